"""Settings for deleting old versions, models and recorded predictions."""

import re
from datetime import timedelta

from pydantic import Field, field_validator

from gbcomponents.settings.base import Section

# No bare number and no `m`: 90 days read as seconds, or six months as minutes, would delete nearly everything.
_UNITS = {"s": timedelta(seconds=1), "h": timedelta(hours=1), "d": timedelta(days=1), "w": timedelta(weeks=1)}


class RetentionSettings(Section):
    """Which old versions, models and recorded predictions a run deletes when it ends. By default all stay."""

    keep: int | None = Field(None, ge=1)
    """Keep this many of the newest versions, models and batches of predictions, and delete the others."""
    older_than: timedelta | None = Field(None, ge=timedelta(0))
    """Delete only what is older than this, such as `36h`, `90d` or `8w`."""

    @property
    def is_set(self) -> bool:
        return self.keep is not None or self.older_than is not None

    @field_validator("older_than", mode="before")
    @classmethod
    def _read_unit(cls, value: object) -> object:
        is_stored = isinstance(value, str) and value.startswith("P")  # stored settings hold ISO 8601 durations
        if value is None or isinstance(value, timedelta) or is_stored:
            return value
        return parse_age(str(value))


def parse_age(text: str) -> timedelta:
    """Read an age such as `90d`."""
    match = re.fullmatch(r"(\d{1,5}(?:\.\d+)?) *([shdw])", text.strip())
    if match is None:
        raise ValueError(f"{text!r} is not an age. Give hours, days or weeks: 36h, 90d, 8w")
    return float(match[1]) * _UNITS[match[2]]
