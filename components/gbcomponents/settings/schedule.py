"""Settings for running unattended."""

import re
import zoneinfo
from datetime import datetime, timedelta
from typing import Self

from pydantic import field_validator, model_validator

from gbcomponents.errors import did_you_mean
from gbcomponents.settings.base import Section

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_NAMED_CRONS = ("@hourly", "@daily", "@midnight", "@weekly", "@monthly", "@yearly", "@annually")
_CRON_ADVICE = "Give minute, hour, day, month and weekday, as in '0 3 * * *'"


class ScheduleSettings(Section):
    """When `gbflow serve` and `gbflow deploy` run the pipeline. With no cron and no interval, it runs on request."""

    cron: str | None = None
    """A cron expression, such as `0 3 * * *`."""
    interval: timedelta | None = None
    """The time between runs: seconds, or a number with a unit such as `30m`, `6h`, `1d` or `2w`."""
    timezone: str = "UTC"
    """The IANA time zone of the schedule, such as `Europe/Berlin`."""

    @field_validator("cron")
    @classmethod
    def _check_cron(cls, value: str | None) -> str | None:
        if value is None or value.lower() in _NAMED_CRONS:
            return value
        fields = value.split()
        if len(fields) > 5:
            raise ValueError(f"{value!r} has {len(fields)} fields, and a sixth would mean seconds. {_CRON_ADVICE}")
        if len(fields) == 5 and _fires(fields):
            return value
        if len(fields) == 5 and _fires([*fields[:3], "*", fields[4]]) and _fires([*fields[:2], "*", *fields[3:]]):
            raise ValueError(f"{value!r} never fires, since that month has no such day. L stands for its last day")
        raise ValueError(f"{value!r} is not a cron expression. {_CRON_ADVICE}")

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


def _fires(fields: list[str]) -> bool:
    """Whether five cron fields are valid and name a time that comes."""
    from cronsim import CronSim, CronSimError  # saved models import this module, and need no schedule

    # Prefect also reads `?`, `L5` for the last Friday, and ranges that wrap, such as `22-2`: their ends must be valid.
    expression = re.sub(r"(?i)\bL(\d)", r"\1L", " ".join(fields).replace("?", "*"))
    try:
        return next(CronSim(expression.replace("-", ","), datetime(2024, 1, 1)), None) is not None
    except CronSimError:
        return False
