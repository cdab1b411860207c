"""Time zones. A model reads the local clock, since hours and weekdays matter where the rows were made."""

from datetime import timedelta, timezone
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

NO_ZONE, UTC, MIXED = "none", "UTC", "mixed"
"""What a column's times can have beside one region, such as Europe/Paris, or one offset, such as UTC+09:00."""


class Times(NamedTuple):
    """A column of times, split into what their clocks showed and how far those were ahead of UTC."""

    clocks: pd.Series
    offsets: pd.Series  # missing where a time has no zone
    region: str | None = None

    @classmethod
    def of(cls, times: pd.Series) -> Self:
        """Split times that have a type of pandas."""
        if times.dt.tz is None:
            missing = np.full(len(times), "NaT", "timedelta64[us]")  # pandas 3.0 turns its own NaT into a number here
            return cls(times, pd.Series(missing, index=times.index))
        clocks, region = times.dt.tz_localize(None), getattr(times.dt.tz, "key", "")
        is_region = "/" in region and not region.startswith("Etc/")
        return cls(clocks, clocks - times.dt.tz_convert(None), region if is_region else None)

    @property
    def zone(self) -> str | None:
        """What the times have in common; None if all are missing."""
        offsets = self.offsets.dropna().drop_duplicates()
        if offsets.empty:
            return NO_ZONE if self.clocks.count() else None
        return self.region or (str(timezone(offsets.iloc[0])) if len(offsets) == 1 else MIXED)

    def for_model(self, trained: str | None) -> pd.Series:
        """Return the times, without a zone, for a model whose training times had the zone `trained`.

        A model that learned UTC goes on with it, and so does one that recorded no zone. Any other reads each time's own
        clock. But exports often turn times into UTC, so those go back to the training zone if there was a single one.
        """
        clocks = self.clocks
        if trained in (None, UTC):
            clocks = clocks - self.offsets.fillna(timedelta(0))
        elif trained not in (NO_ZONE, MIXED) and (is_utc := self.offsets == timedelta(0)).any():
            clocks = clocks.mask(is_utc, clocks.dt.tz_localize(UTC).dt.tz_convert(trained).dt.tz_localize(None))
        return clocks.dt.as_unit("us").rename(self.clocks.name)

    def as_text(self) -> pd.Series:
        """Return the times in ISO 8601, each with its offset."""
        unit: Literal["us", "s"] = "us" if (self.clocks.dt.microsecond > 0).any() else "s"
        clocks = pd.Series(np.datetime_as_string(self.clocks.to_numpy(), unit), self.clocks.index, "str")
        codes, distinct = pd.factorize(self.offsets)
        suffixes = np.array([*(str(timezone(each)).removeprefix(UTC) or "Z" for each in distinct), ""])
        return (clocks + suffixes[codes]).where(self.clocks.notna()).rename(self.clocks.name)


def is_local(zone: str | None) -> bool:
    """Whether times of this zone show another clock than UTC."""
    return zone not in (None, NO_ZONE, UTC)


def zone_warnings(column: object, trained: str | None, found: str | None) -> list[str]:
    """Say so if a column's times may show another clock than they did in training."""
    if trained is None or found is None:
        return []
    if trained == NO_ZONE != found:
        change = "have a time zone, and had none in training. Their clock time is used as it is written"
    elif found == NO_ZONE != trained:
        had = "local offsets" if trained == MIXED else trained
        change = f"have no time zone, and had {had} in training. They are taken to show the same clock"
    elif (trained, found) == (MIXED, UTC):
        change = "are in UTC, and had local offsets in training. Their local hour is unknown"
    else:
        return []
    return [f"The times in column {column!r} {change}. If their hours have shifted, write them as in training."]
