"""A column in a few counts, by which later inputs are compared with it."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from gbcomponents.tables import AnyTable, Table
from gbcore.columns.kinds import UNSPACED

_LEVELS = 20
_BUCKETS = 32
_BUCKETED_ROWS = 2000  # enough to fill the buckets


class Histogram(BaseModel):
    """Rows between `edges`, or at each of `levels` and at any other level. The last count is of missing cells."""

    model_config = ConfigDict(frozen=True)

    edges: list[float] | None = None
    levels: list[str] | None = None
    hashed: Literal["text", "embedding"] | None = None
    """Instead, words by their hash, or vectors by the nearest of some fixed directions. Neither shows a cell."""
    counts: list[int] = []

    @classmethod
    def bins_for(cls, column: pd.Series, role: str) -> "Histogram":
        """Bin numbers at their deciles, and text by its most frequent levels. The bins have no counts yet."""
        if role == "numeric":
            values = _numbers(column)
            values = values[np.isfinite(values)]
            deciles = np.quantile(values, np.linspace(0.1, 0.9, 9), method="lower") if len(values) else []
            return cls(edges=np.unique(deciles).tolist())
        if role in ("text", "embedding"):
            return cls.model_validate({"hashed": role})
        return cls(levels=list(level_counts(column))[:_LEVELS])

    def count(self, column: pd.Series) -> np.ndarray:
        """Count a column's cells in these bins."""
        if self.hashed:
            few = column.iloc[:: len(column) // _BUCKETED_ROWS + 1]
            return np.append(np.bincount(_buckets(few.dropna(), self.hashed), minlength=_BUCKETS), few.isna().sum())
        missing = int(column.isna().sum())
        if self.edges is not None:
            values = _numbers(column)
            counts = np.bincount(np.searchsorted(self.edges, values[~np.isnan(values)]), minlength=len(self.edges) + 1)
            return np.append(counts, missing)
        found = level_counts(column)
        known = [found.get(level, 0) for level in self.levels or []]
        return np.array([*known, len(column) - missing - sum(known), missing])


def count_cells(table: AnyTable, histograms: Mapping[str, Histogram]) -> dict[str, np.ndarray]:
    """Count all of a table's cells in the bins of each named column."""
    parts = list(table.map("Counting cells", partial(_count_part, histograms)))
    return {name: np.sum([part[name] for part in parts], axis=0) for name in histograms}


def _count_part(histograms: Mapping[str, Histogram], part: Table) -> dict[str, np.ndarray]:
    return {name: bins.count(part.frame[name]) for name, bins in histograms.items()}


def _buckets(cells: pd.Series, role: str) -> np.ndarray:
    if cells.empty:
        return np.empty(0, np.intp)
    if role == "text":
        words = cells.str.lower().str.slice(0, 1000).str.findall(rf"[{UNSPACED}]|[^\s\d{UNSPACED}]+").explode().dropna()
        return (pd.util.hash_array(words.to_numpy(object)) % _BUCKETS).astype(np.intp)
    vectors = np.nan_to_num(np.array(cells.tolist(), dtype=float))
    return (vectors @ np.random.RandomState(0).normal(size=(vectors.shape[1], _BUCKETS))).argmax(axis=1)


def _numbers(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float, na_value=np.nan)


def level_counts(column: pd.Series) -> dict[str, int]:
    """Count each level, most frequent first, under a name that is the same for 1 and 1.0."""
    counts = column.value_counts()
    return {
        str(int(level) if isinstance(level, float) and level.is_integer() else level): int(count)
        for level, count in counts[counts > 0].items()
    }
