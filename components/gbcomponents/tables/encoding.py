"""Turns rows into the one matrix that distances and learners use. Imports only NumPy, pandas and pydantic."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from gbcomponents.errors import DataRejected
from gbcomponents.tables.schema import Schema, conform

_FENCE = 3.0
"""A value is an outlier when it lies this many spans beyond the middle 98% of its column."""
_OVERSHOOT = 0.25
"""How far beyond [0, 1] outliers reach."""
_MAX_INDICATORS, _MAX_LEVELS = 32, 2000
_INDICATOR = 0.5**0.5
"""Two different levels are then 1 apart, like the ends of a numeric column."""
_RARE_SPAN = 0.1
_BLOCK_CELLS = 4_000_000


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class _Scale(_Frozen):
    """Min-max scaling of a numeric or datetime column, with outliers squashed in their order."""

    kind: Literal["scale"] = "scale"
    column: str
    low: float
    high: float
    fill: float
    marks_missing: bool

    @classmethod
    def fit(cls, cells: pd.Series) -> "_Scale":
        values = _as_floats(cells)
        known = values[~np.isnan(values)]
        low, high = _ordinary_range(known) if len(known) else (0.0, 0.0)
        fill = np.quantile(known, 0.5, method="lower") if len(known) else 0.0
        return cls(column=str(cells.name), low=low, high=high, fill=fill, marks_missing=0 < len(known) < len(values))

    @property
    def names(self) -> list[str]:
        return [self.column, f"{self.column} is missing"] if self.marks_missing else [self.column]

    def write(self, cells: pd.Series, out: np.ndarray) -> None:
        values = _as_floats(cells)
        missing = np.isnan(values)
        half_span = self.high / 2 - self.low / 2  # halves cannot overflow
        if half_span > 0:
            with np.errstate(over="ignore"):
                scaled = (np.where(missing, self.fill, values) / 2 - self.low / 2) / half_span
                inside = np.clip(scaled, 0, 1)
                beyond = np.flatnonzero(scaled != inside)
                excess = scaled[beyond] - inside[beyond]
                inside[beyond] += np.sign(excess) * _OVERSHOOT * (1 - 1 / (1 + np.log1p(np.abs(excess) / _OVERSHOOT)))
            out[:, 0] = inside
        if self.marks_missing:
            out[:, 1] = missing * _INDICATOR


class _Levels(_Frozen):
    """One indicator for each frequent level. Rarer levels share a narrow column, where trees can tell them apart."""

    kind: Literal["levels"] = "levels"
    column: str
    frequent: tuple[str, ...]
    """A missing cell is the level ''."""
    rare: tuple[str, ...] = ()

    @classmethod
    def fit(cls, cells: pd.Series) -> "_Levels":
        counts = cells.fillna("").value_counts().sort_index().sort_values(ascending=False, kind="stable")
        frequent, rest = counts.iloc[:_MAX_INDICATORS], counts.iloc[_MAX_INDICATORS:_MAX_LEVELS]
        return cls(column=str(cells.name), frequent=tuple(sorted(frequent.index)), rare=tuple(rest.index[rest > 1]))

    @property
    def names(self) -> list[str]:
        shown = self.frequent[1:] if len(self.frequent) == 2 else self.frequent
        return [f"{self.column}={level}" for level in shown] + [f"{self.column} (rare levels)"] * bool(self.rare)

    def write(self, cells: pd.Series, out: np.ndarray) -> None:
        found, distinct = pd.factorize(cells.fillna(""))
        codes = self._positions(distinct)[found]
        if len(self.frequent) == 2:
            out[:, 0] = np.where(codes < 0, 0.5, codes)
            return
        rows = np.flatnonzero((codes >= 0) & (codes < len(self.frequent)))
        out[rows, codes[rows]] = _INDICATOR
        if self.rare:
            out[:, -1] = np.maximum(codes - len(self.frequent) + 1, 0) * (_RARE_SPAN / len(self.rare))

    def _positions(self, cells: pd.Index) -> np.ndarray:
        """Find each cell's level, or else the one level that it spells loosely, or else -1."""
        levels = pd.Index([*self.frequent, *self.rare], dtype="str")
        positions = levels.get_indexer(cells)
        if (unseen := positions < 0).any():
            loose = pd.Series(range(len(levels)), index=_loosely(levels))
            loose = loose[~loose.index.duplicated(keep=False)]
            positions[unseen] = loose.reindex(_loosely(cells[unseen]), fill_value=-1)
        return positions


class Encoder(_Frozen):
    """The scaling and the levels learned from training rows. Each row is encoded without regard to the others."""

    format_version: Literal[1] = 1
    table_schema: Schema
    columns: tuple[Annotated[_Scale | _Levels, Field(discriminator="kind")], ...]

    @classmethod
    def fit(cls, frame: pd.DataFrame, schema: Schema) -> "Encoder":
        if not schema.features:
            raise DataRejected("No column can be a feature: all are ids, constants or free text. See read.roles.")
        columns = [
            (_Levels if schema.roles[name] == "categorical" else _Scale).fit(cells)
            for name, cells in conform(frame, schema).items()
        ]
        return cls(table_schema=schema, columns=tuple(columns))

    @property
    def names(self) -> list[str]:
        """A name for each column of the matrix."""
        return [name for column in self.columns for name in column.names]

    def transform(self, frame: pd.DataFrame) -> np.ndarray:
        """Return finite float64 in C order, within [0, 1] but for outliers. An unseen level matches no level."""
        features = conform(frame, self.table_schema)
        edges = np.cumsum([0, *(len(column.names) for column in self.columns)])
        matrix = np.zeros((len(frame), edges[-1]))
        step = max(4096, _BLOCK_CELLS // max(1, edges[-1]))
        for start in range(0, len(frame), step):
            rows = slice(start, start + step)
            for column, left, right in zip(self.columns, edges, edges[1:], strict=False):
                column.write(features[column.column].iloc[rows], matrix[rows, left:right])
        return matrix


def _loosely(levels: pd.Index) -> pd.Index:
    """Remove what a trip through a spreadsheet or pandas changes: letter case, leading zeros, true for 1."""
    levels = levels.str.lower().str.replace("\u00a0", " ").str.replace(r"^0+(\d+)$", r"\1", regex=True)
    return levels.where(levels != "true", "1").where(levels != "false", "0")


def _as_floats(cells: pd.Series) -> np.ndarray:
    values = cells.to_numpy()
    return np.where(np.isnat(values), np.nan, values.view(np.int64) / 1e6) if values.dtype.kind == "M" else values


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
