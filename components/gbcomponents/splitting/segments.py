"""A table's rows divided by the values of one column, such as a region, a labeller or a month."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.splitting.times import column_of
from gbcomponents.tables import AnyTable, Table
from gbcomponents.tables.columns.text import as_text

FEWEST_ROWS = 30  # of a segment that is tested on its own
MOST_SEGMENTS = 50  # of a column; the smaller ones are pooled
_NUMERIC_LEVELS, _RANGES = 20, 5  # numbers with more values are cut into this many ranges of equal size
_MISSING, _OTHER = "(missing)", "(other)"


@dataclass(frozen=True)
class Segmenter:
    """The segments of one column: its values, the months of its dates, or ranges of its numbers."""

    column: str
    edges: tuple[float, ...]
    names: tuple[str, ...]

    @classmethod
    def fit(cls, pilot: Table, name: str) -> Self:
        cells, edges = column_of(pilot, name, "segments"), list[float]()
        if pilot.schema.roles.get(str(cells.name)) == "embedding":
            raise InputError(f"segments: the column {name!r} holds embeddings, which have no values to divide by.")
        if cells.dtype.kind in "iuf" and cells.nunique() > _NUMERIC_LEVELS:
            edges = cells.quantile(np.arange(1, _RANGES) / _RANGES, interpolation="lower").unique().tolist()
        largest = _names(cells, edges).value_counts().index[:MOST_SEGMENTS]
        return cls(str(cells.name), tuple(edges), (*sorted(largest), _OTHER))

    def rows_by_segment(self, table: AnyTable) -> dict[str, np.ndarray]:
        """Return the ascending positions of each segment's rows, for the segments that have any."""
        codes = table.collect("Reading segments", self._codes)
        return {self.names[code]: np.flatnonzero(codes == code) for code in np.flatnonzero(np.bincount(codes))}

    def _codes(self, part: Table) -> np.ndarray:
        names = _names(column_of(part, self.column, "segments"), self.edges)
        return (pd.Index(self.names[:-1]).get_indexer(names) % len(self.names)).astype(np.int8)


def segmenters_of(table: AnyTable, columns: Sequence[str]) -> list[Segmenter]:
    pilot = table.pilot if columns else None
    return [Segmenter.fit(pilot, name) for name in dict.fromkeys(columns) if pilot is not None]


def _names(cells: pd.Series, edges: Sequence[float]) -> pd.Series:
    if edges:
        names = [f"up to {edges[0]:g}", *(f"{low:g} to {high:g}" for low, high in pairwise(edges))]
        cells = pd.cut(
            cells.astype(float), [-np.inf, *edges, np.inf], labels=[*names, f"over {edges[-1]:g}"], ordered=False
        )
    elif cells.dtype.kind == "M":
        codes, months = pd.factorize(cells.dt.year * 100 + cells.dt.month, use_na_sentinel=False)
        spelt = [_MISSING if pd.isna(month) else f"{month // 100:.0f}-{month % 100:02.0f}" for month in months]
        return pd.Series(np.array(spelt, dtype=object)[codes], dtype="str")
    return as_text(cells).fillna(_MISSING)
