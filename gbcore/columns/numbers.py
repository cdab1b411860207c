"""Numbers and durations."""

from typing import Literal, Self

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

    def encode(self, cells: pd.Series) -> Features:
        values = as_floats(cells)
        missing = np.isnan(values)
        space, half_span = np.zeros((len(values), len(self.names))), self.high / 2 - self.low / 2  # halves fit a float
        with np.errstate(over="ignore"):
            if half_span > 0:
                space[:, 0] = _squash((np.where(missing, self.fill, values) / 2 - self.low / 2) / half_span)
            centred = (values / 2 - self.fill / 2) / (half_span or 1)  # single precision would blur a large offset
        if self.marks_missing:
            space[:, 1] = missing * _MISSING_MARK
        return Features(space, centred.clip(-_LARGEST, _LARGEST)[:, None], missing)


def as_floats(cells: pd.Series) -> np.ndarray:
    values = cells.to_numpy()
    return np.where(np.isnat(values), np.nan, values.view(np.int64) / 1e6) if values.dtype.kind == "M" else values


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
