"""Settings for running unattended."""

import re
import zoneinfo
from datetime import timedelta
from typing import Self

from pydantic import field_validator, model_validator

from gbcomponents.errors import did_you_mean
from gbcomponents.settings.base import Section

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


class ScheduleSettings(Section):
    """When `gbflow serve` and `gbflow deploy` run the pipeline. With no cron and no interval, it runs on request."""

    cron: str | None = None
    """A cron expression, such as `0 3 * * *`."""
    interval: timedelta | None = None
    """The time between runs: seconds, or a number with a unit such as `30m`, `6h`, `1d` or `2w`."""
    timezone: str = "UTC"
    """The IANA time zone of the schedule, such as `Europe/Berlin`."""

    @field_validator("interval", mode="before")
    @classmethod
    def _read_unit(cls, value: object) -> object:
        if not isinstance(value, str) or value.startswith("P"):  # stored settings hold ISO 8601 durations
            return value
        if match := re.fullmatch(r"(\d+(?:\.\d+)?) *([smhdw]?)", value.strip()):
            return float(match[1]) * _SECONDS[match[2]]
        raise ValueError(f"{value!r} is not an interval. Give seconds, or a number with a unit: 30m, 6h, 1d, 2w")

    @field_validator("interval")
    @classmethod
    def _check_length(cls, value: timedelta | None) -> timedelta | None:
        if value is not None and value < timedelta(seconds=1):
            raise ValueError("the interval must be at least one second")
        return value

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, value: str) -> str:
        if value != "UTC" and value not in (zones := zoneinfo.available_timezones()):
            raise ValueError(f"{value!r} is not an IANA time zone.{did_you_mean(value, sorted(zones))}")
        return value

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if self.cron is not None and self.interval is not None:
            raise ValueError("set cron or interval, not both")
        return self
