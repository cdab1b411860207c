"""The wide view of rows: the trees' view, and beside it the many terms of texts and embeddings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

_KEPT_ROWS = 100_000  # the terms of more rows are made anew whenever they are asked for


@dataclass(frozen=True, eq=False)
class Terms:
    """Indexed by rows, it gives their terms as a sparse matrix. They are made only when they are asked for."""

    encode: Callable[[np.ndarray], Any]
    """Gives the terms of the rows at some positions."""
    rows: int
    widths: tuple[int, ...]
    """Of each column's terms."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, sum(self.widths)

    def __getitem__(self, rows: Any) -> Any:
        return self._whole[self._at(rows)] if self.rows <= _KEPT_ROWS else self.encode(self._at(rows))

    def take(self, rows: Any) -> "Terms":
        positions = self._at(rows)
        return Terms(partial(_among, self, positions), len(positions), self.widths)

    def _at(self, rows: Any) -> np.ndarray:
        if isinstance(rows, slice):
            return np.arange(*rows.indices(self.rows))
        rows = np.asarray(rows)
        return np.flatnonzero(rows) if rows.dtype == bool else rows

    @cached_property
    def _whole(self) -> Any:
        return self.encode(np.arange(self.rows))


def _among(terms: Terms, positions: np.ndarray, some: np.ndarray) -> Any:
    return terms[positions[some]]


@dataclass(frozen=True, eq=False)
class Wide:
    """Index it by rows. Without `terms`, the table has no text and no embedding."""

    trees: Any
    terms: Terms | None
    numbers: list[int]
    """The features of `trees` that are quantities, but for those which only sum the terms up."""
    levels: list[int]
    """Those that are codes of levels."""

    @classmethod
    def of(cls, X: Any) -> "Wide":
        """Return a wide view as it is, and a plain matrix as one whose features are all numbers."""
        return X if isinstance(X, Wide) else cls(X, None, list(range(X.shape[1])), [])

    @property
    def shape(self) -> tuple[int, int]:
        """The terms of a column count as one feature."""
        return len(self.trees), self.trees.shape[1] + (len(self.terms.widths) if self.terms else 0)

    def __len__(self) -> int:
        return len(self.trees)

    def __getitem__(self, rows: Any) -> "Wide":
        return replace(self, trees=self.trees[rows], terms=self.terms and self.terms.take(rows))
