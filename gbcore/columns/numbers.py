"""Numbers and durations."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Features, Transformer

_FENCE = 3.0  # a value is an outlier when it lies this many spans beyond the middle 98% of its column
_OVERSHOOT = 0.25  # how far beyond [0, 1] outliers reach
_MISSING_MARK = 0.5**0.5  # as a level's indicator
_LARGEST = 1e30  # fits single precision


class Numbers(Transformer):
    """Min-max scaling, with outliers squashed in their order. Times count as seconds."""

    kind: Literal["scale"] = "scale"
    low: float
    high: float
    fill: float
    marks_missing: bool

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        values = as_floats(cells)
        known = values[~np.isnan(values)]
        low, high = _ordinary_range(known) if len(known) else (0.0, 0.0)
        return cls(
            column=str(cells.name),
            usual_gaps=1 - len(known) / len(values),
            low=low,
            high=high,
            fill=np.quantile(known, 0.5, method="lower") if len(known) else 0.0,
            marks_missing=0 < len(known) < len(values),
        )

    @property
    def names(self) -> list[str]:
        return [self.column, f"{self.column} is missing"] if self.marks_missing else [self.column]

    @property
    def half_span(self) -> float:
        return self.high / 2 - self.low / 2  # halves always fit a float

    def for_trees(self, cells: pd.Series) -> np.ndarray:
        return centred(as_floats(cells), self.fill, self.half_span)[:, None]

    def share_far_outside(self, cells: pd.Series) -> float:
        """Return the share of the cells that lie beyond the ordinary training values by half their range or more."""
        values = as_floats(cells)
        return float(((values < self.low - self.half_span) | (values > self.high + self.half_span)).mean())

    def encode(self, cells: pd.Series) -> Features:
        values = as_floats(cells)
        missing = np.isnan(values)
        space, half_span = np.zeros((len(values), len(self.names))), self.half_span
        with np.errstate(over="ignore"):
            if half_span > 0:
                space[:, 0] = _squash((np.where(missing, self.fill, values) / 2 - self.low / 2) / half_span)
        if self.marks_missing:
            space[:, 1] = missing * _MISSING_MARK
        return Features(space, centred(values, self.fill, half_span)[:, None], missing)


def centred(values: np.ndarray, fill: Any, half_span: Any) -> np.ndarray:
    """Return the values for boosters, in whose single precision a large offset would blur them. Arguments broadcast."""
    with np.errstate(over="ignore"):
        return ((values / 2 - fill / 2) / (half_span + (half_span == 0))).clip(-_LARGEST, _LARGEST)


def seconds_of(times: np.ndarray) -> np.ndarray:
    """Return the seconds since 1970 of times in microseconds."""
    return np.where(np.isnat(times), np.nan, times.view(np.int64) / 1e6)


def as_floats(cells: pd.Series) -> np.ndarray:
    values = cells.to_numpy()
    return seconds_of(values) if values.dtype.kind == "M" else values


def _squash(scaled: np.ndarray) -> np.ndarray:
    inside = np.clip(scaled, 0, 1)
    beyond = np.flatnonzero(scaled != inside)
    excess = scaled[beyond] - inside[beyond]
    inside[beyond] += np.sign(excess) * _OVERSHOOT * (1 - 1 / (1 + np.log1p(np.abs(excess) / _OVERSHOOT)))
    return inside


def _ordinary_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and greatest value that is no outlier."""
    low, high = _middle(values)
    if low == high:  # nearly constant, so the few other values set the scale
        ends = (low, *_middle(np.unique(values)))
        low, high = min(ends), max(ends)
    if low < high:
        with np.errstate(over="ignore"):
            reach = _FENCE * (high - low)
            values = values[(values >= low - reach) & (values <= high + reach)]
    return float(values.min()), float(values.max())


def _middle(values: np.ndarray) -> tuple[float, float]:
    """Return the 1st and 99th percentile, rounded inwards so that even a short column leaves out its extremes."""
    if len(values) < 3:
        return values.min(), values.max()
    return np.quantile(values, 0.01, method="higher"), np.quantile(values, 0.99, method="lower")
