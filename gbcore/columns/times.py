"""Dates and times of day."""

from typing import Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Features, Transformer

_PERIODS = {"hour": 24, "weekday": 7, "day of month": 31, "day of year": 366}
_MINUTE, _DAY = np.timedelta64(1, "m"), np.timedelta64(1, "D")
_FIRST_WEEKDAY = 3  # 1970 began on a Thursday
_RADIUS = 0.35  # a cycle then varies about as much as a number that is spread evenly over [0, 1]


class Calendar(Transformer):
    """Where a time falls in the day, the week, the month and the year. `Numbers` adds its trend."""

    kind: Literal["calendar"] = "calendar"
    cycles: tuple[str, ...]

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        cycles = tuple(name for name in _PERIODS if pd.Series(_places(cells.to_numpy(), name)).nunique() > 1)
        return cls(column=str(cells.name), usual_gaps=cells.isna().mean(), cycles=cycles)

    @property
    def names(self) -> list[str]:
        return [f"{self.column} ({cycle}, {axis})" for axis in ("sine", "cosine") for cycle in self.cycles]

    @property
    def tree_width(self) -> int:
        return len(self.cycles)

    def places(self, times: np.ndarray) -> np.ndarray:
        """Return each time's place in each of the cycles."""
        return np.array([_places(times, cycle) for cycle in self.cycles]).reshape(len(self.cycles), len(times)).T

    def for_trees(self, cells: pd.Series) -> np.ndarray:
        return self.places(cells.to_numpy())

    def encode(self, cells: pd.Series) -> Features:
        places = self.for_trees(cells)
        angles = 2 * np.pi * places / np.array([_PERIODS[cycle] for cycle in self.cycles])
        circles = np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles)]))
        return Features(0.5 + _RADIUS * circles, places, cells.isna().to_numpy())


def _places(times: np.ndarray, cycle: str) -> np.ndarray:
    """A missing time gives NaN."""
    days = times.astype("datetime64[D]")
    if cycle == "hour":
        minutes = (times.astype("datetime64[m]") - days) / _MINUTE
        return np.floor(minutes / 60) + np.fmod(minutes, 60) / 60
    if cycle == "weekday":
        return np.where(np.isnat(days), np.nan, (days.view(np.int64) + _FIRST_WEEKDAY) % 7)
    return (days - days.astype("datetime64[M]" if cycle == "day of month" else "datetime64[Y]")) / _DAY + 1
