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
_OTHER_BINS = 10  # for the levels beyond those, so that a change among them shows too
_KNOWN_LEVELS = 2000  # keeps a profile small; rarer levels count as unseen, and are expected to
_COMMON_VALUE = 0.05  # a number with half a decile's rows gets a bin of its own
_BUCKETS = 32
_BUCKETED_ROWS = 2000  # enough to fill the buckets


class Histogram(BaseModel):
    """Rows between `edges`, or at each of `levels` and at other levels. The last count is of missing cells."""

    model_config = ConfigDict(frozen=True)

    edges: list[float] | None = None
    """A bin includes its upper edge. An edge that stands twice encloses a bin for that one value."""
    levels: list[str] | None = None
    other_bins: int = 1
    """The other levels are spread over this many bins by their hash."""
    known: list[int] | None = None
    """The hashes of the levels that were seen."""
    expected_unseen: float = 0.0
    """The share of later cells that will have another level, if nothing changes."""
    hashed: Literal["text", "embedding"] | None = None
    """Instead, words by their hash, or vectors by the nearest of some fixed directions. Neither shows a cell."""
    counts: list[int] = []

    @classmethod
    def bins_for(cls, column: pd.Series, role: str) -> "Histogram":
        """Bin numbers at their deciles, and text by its most frequent levels. The bins have no counts yet."""
        if role == "numeric":
            return cls(edges=_edges(_numbers(column)))
        if role in ("text", "embedding"):
            return cls.model_validate({"hashed": role})
        counts = level_counts(column)
        return cls(
            levels=list(counts)[:_LEVELS],
            other_bins=_OTHER_BINS if len(counts) > _LEVELS else 1,
            known=_hashes(list(counts)[:_KNOWN_LEVELS]).tolist(),
            expected_unseen=_expected_unseen(np.array(list(counts.values()))),
        )

    def count(self, column: pd.Series) -> np.ndarray:
        """Count a column's cells in these bins."""
        if self.hashed:
            few = column.iloc[:: len(column) // _BUCKETED_ROWS + 1]
            return np.append(np.bincount(_buckets(few.dropna(), self.hashed), minlength=_BUCKETS), few.isna().sum())
        missing = int(column.isna().sum())
        if self.edges is not None:
            values = _numbers(column)
            values = values[~np.isnan(values)]
            bins = (np.searchsorted(self.edges, values, "left") + np.searchsorted(self.edges, values, "right")) // 2
            return np.append(np.bincount(bins, minlength=len(self.edges) + 1), missing)
        found = level_counts(column)
        frequent = [found.pop(level, 0) for level in self.levels or []]
        others = np.bincount(_hashes(list(found)) % self.other_bins, list(found.values()), self.other_bins)
        return np.array([*frequent, *others, missing], dtype=int)

    def unseen(self, column: pd.Series) -> dict[str, int]:
        """Count the levels that were not seen before, the most frequent first."""
        if self.known is None:
            return {}
        found = level_counts(column)
        is_known = np.isin(_hashes(list(found)), self.known)
        return {level: rows for (level, rows), known in zip(found.items(), is_known, strict=True) if not known}


def _edges(values: np.ndarray) -> list[float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return []
    deciles = np.unique(np.quantile(values, np.linspace(0.1, 0.9, 9), method="lower"))
    common = [value for value in deciles if np.mean(values == value) >= _COMMON_VALUE]
    return np.sort([*deciles, *common]).tolist()


def _expected_unseen(counts: np.ndarray) -> float:
    """The share of the rows whose level would be unknown without them (Good, Biometrika 40, 1953)."""
    rarest_known = counts[_KNOWN_LEVELS] + 1 if len(counts) > _KNOWN_LEVELS else 1
    return float(counts[counts <= rarest_known].sum() / max(1, counts.sum()))


def _hashes(levels: list[str]) -> np.ndarray:
    return (pd.util.hash_array(np.array(levels, dtype=object)) >> 32).astype(np.int64)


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
