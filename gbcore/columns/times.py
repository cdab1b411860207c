"""Dates and times of day."""

from typing import Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Features, Transformer

_PERIODS = {"hour": 24, "weekday": 7, "day of month": 31, "day of year": 366}
_RADIUS = 0.35  # a cycle then varies about as much as a number that is spread evenly over [0, 1]


class Calendar(Transformer):
    """Where a time falls in the day, the week, the month and the year. `Numbers` adds its trend."""

    kind: Literal["calendar"] = "calendar"
    cycles: tuple[str, ...]

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        cycles = tuple(name for name, places in _places(cells).items() if places.nunique() > 1)
        return cls(column=str(cells.name), usual_gaps=cells.isna().mean(), cycles=cycles)

    @property
    def names(self) -> list[str]:
        return [f"{self.column} ({cycle}, {axis})" for axis in ("sine", "cosine") for cycle in self.cycles]

    @property
    def tree_width(self) -> int:
        return len(self.cycles)

    def encode(self, cells: pd.Series) -> Features:
        places = _places(cells)[list(self.cycles)].to_numpy(dtype=float, na_value=np.nan)
        angles = 2 * np.pi * places / np.array([_PERIODS[cycle] for cycle in self.cycles])
        circles = np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles)]))
        return Features(0.5 + _RADIUS * circles, places, cells.isna().to_numpy())


def _places(cells: pd.Series) -> pd.DataFrame:
    times = cells.dt
    places = times.hour + times.minute / 60, times.day_of_week, times.day, times.day_of_year
    return pd.DataFrame(dict(zip(_PERIODS, places, strict=True)))
