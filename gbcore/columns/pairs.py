"""Pairs of many-level codes, such as a manager and a resource, which can say what neither code says alone."""

from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from gbcore.columns.base import Array
from gbcore.columns.scores import Scores

MOST_PAIRED = 10  # columns, whose pairs grow with the square of this
_CODE_BITS = 24  # a key is the pair's number and its two codes


class Pairs(BaseModel):
    """In how many groups each pair of levels occurs, and class scores from all levels and pairs together."""

    model_config = ConfigDict(frozen=True)

    sources: tuple[int, ...]
    """The places of the `Codes` transformers."""
    known: Array
    """The ascending keys of the pairs."""
    counts: Array
    scores: Scores

    @classmethod
    def fit(
        cls, sources: tuple[int, ...], codes: np.ndarray, y: np.ndarray, groups: np.ndarray, folds: np.ndarray
    ) -> Self:
        """Learn from a column of `codes` for each source. A pair of one group counts as unseen."""
        of_rows = _keys(codes)
        seen = pd.DataFrame({"key": of_rows.ravel(), "group": groups.repeat(of_rows.shape[1])}).drop_duplicates()
        keys, counts = np.unique(seen["key"], return_counts=True)
        keys, counts = keys[counts > 1], counts[counts > 1].astype(np.float32)
        terms = _indicators(_places(keys, of_rows), len(keys), len(sources))
        return cls(sources=sources, known=keys, counts=counts, scores=Scores.fit(sources, terms, y, folds))

    @property
    def feature_sources(self) -> list[tuple[int, ...]]:
        """For each feature, the places of the transformers that it comes from."""
        pairs = [pair for pair in combinations_with_replacement(self.sources, 2) if pair[0] != pair[1]]
        return [*pairs, *[self.sources] * self.scores.weights.shape[1]]

    def encode(self, codes: np.ndarray, fold: np.ndarray | None) -> np.ndarray:
        """Encode new rows, or training rows given their folds."""
        places, (first, second) = _places(self.known, _keys(codes)), np.triu_indices(len(self.sources))
        counts = np.where(places < 0, 1, self.counts[places] if len(self.known) else 1)[:, first != second]
        terms = _indicators(places, len(self.known), len(self.sources))
        return np.hstack([counts, self.scores.encode(terms, fold)])


def _keys(codes: np.ndarray) -> np.ndarray:
    """Return a key for each row and pair of columns. A column paired with itself stands for its own level."""
    codes, (first, second) = codes.astype(np.int64), np.triu_indices(codes.shape[1])
    return (np.arange(len(first)) << 2 * _CODE_BITS) | (codes[:, first] << _CODE_BITS) | codes[:, second]


def _places(known: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return where each key is among the known ones, or -1."""
    if not len(known):
        return np.full(keys.shape, -1)
    places = np.searchsorted(known, keys).clip(max=len(known) - 1)
    return np.where(known[places] == keys, places, -1)


def _indicators(places: np.ndarray, known: int, columns: int) -> Any:
    """A row's terms get about the length that `Scores` expects. There is one more column, so that none is empty."""
    from scipy import sparse

    is_known = places >= 0
    ends, values = np.r_[0, is_known.sum(axis=1).cumsum()], np.full(is_known.sum(), columns**-0.5, np.float32)
    return sparse.csr_array((values, places[is_known], ends), shape=(len(places), known + 1))
