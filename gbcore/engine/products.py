"""Neighbour search for many features: one matrix product bounds the distances from a batch of candidates."""

import numpy as np

from gbcore.engine.compiled import inner
from gbcore.engine.survey import (
    ABSENT,
    BLOCK,
    Query,
    Slots,
    Survey,
    lay_out,
    measure_block,
    normalized,
    search_radius,
    slots_within,
)

BATCH = 256  # candidates; fewer make a slower product, and more are divided before their turn


class Products:
    """The rows that still matter, undivided ones and ball centres, as one factor of that product."""

    def __init__(self, X: np.ndarray, order: np.ndarray) -> None:
        points, unit = normalized(X)
        # |a|² + |b|² - 2ab loses digits in single precision; norms shrunk by its worst error leave a lower bound.
        norms = np.einsum("ij,ij->i", points, points, dtype=np.float64) * (1 - (X.shape[1] + 8) * 1.2e-7)
        self._terms = np.column_stack([points, norms.astype(np.float32), np.ones(len(X), np.float32)])
        self.slots = lay_out(order, len(X), unit)
        self._columns = self._terms[self.slots.rows.ravel()]
        self._space = np.empty(BATCH * len(self._columns), np.float32)

    def bounds(self, candidates: np.ndarray) -> np.ndarray:
        """Return lower bounds on the squared distances from each candidate to each slot. May renew `slots`."""
        self._drop_divided()
        terms = self._terms[candidates]
        terms[:, :-2] *= -2
        terms[:, -2:] = terms[:, :-3:-1].copy()
        out = self._space[: len(candidates) * len(self._columns)].reshape(len(candidates), -1)
        return np.matmul(terms, self._columns.T, out=out).reshape(len(candidates), -1, BLOCK)

    def _drop_divided(self) -> None:
        reach = self.slots.reach.reshape(2, -1)
        needed = np.flatnonzero(reach.max(axis=0) > ABSENT)
        if len(needed) < 0.85 * reach.shape[1] - BLOCK:
            self.slots = lay_out(self.slots.rows.ravel()[needed], len(self._terms), self.slots.unit)
            self.slots.reach.reshape(2, -1)[:, : len(needed)] = reach[:, needed]
            self._columns = self._terms[self.slots.rows.ravel()]


@inner
def search_products(bounds: np.ndarray, survey: Survey, slots: Slots, query: Query, limit: float) -> float:
    """Survey the slots whose bound, in one candidate's `bounds`, is within `limit`, and return the narrowed limit."""
    radius = search_radius(limit, slots.unit, 0.0)
    for block in range(len(bounds)):
        if slots_within(bounds[block], slots.reach[query.kind, block], radius):
            limit = measure_block(survey, slots, query, block, bounds[block], 0.0, limit)
            if limit < query.enough:
                break
            radius = search_radius(limit, slots.unit, 0.0)
    return limit
