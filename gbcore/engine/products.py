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
_FEWEST_ROWS, _ROWS_A_FEATURE = 5000, 16  # with fewer, finding the principal axes takes longer than they save
_AXIS_ROWS, _PROBES = 2000, 64  # that give the axes, and those of them whose search is tried out
_TRIED_SHARES = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4)  # of the axes
_EXACT_COST = 200  # measuring a row that passes the bound takes about as long as this many places in the product


class Products:
    """The rows that still matter, undivided ones and ball centres, as one factor of that product."""

    def __init__(self, X: np.ndarray, order: np.ndarray) -> None:
        points, unit = normalized(X)
        points = _shortened(points)
        # |a|² + |b|² - 2ab loses digits in single precision; norms shrunk by its worst error leave a lower bound.
        norms = _squared_norms(points) * (1 - (points.shape[1] + 16) * 1.2e-7)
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


def _shortened(points: np.ndarray) -> np.ndarray:
    """Return points in fewer dimensions that are never further apart than the given ones, and seldom much nearer.

    A point becomes its coordinates along the leading principal axes, and the length of the rest. Two rests are at
    least as far apart as their lengths, by the triangle inequality.
    """
    rows, width = points.shape
    if rows < max(_FEWEST_ROWS, _ROWS_A_FEATURE * width):
        return points
    few = points[:: rows // _AXIS_ROWS + 1].astype(np.float64)
    axes = np.linalg.eigh(np.cov(few, rowvar=False))[1][:, ::-1]
    kept = _cheapest_count(few @ axes)
    if kept == width:
        return points
    return _with_rest(points.astype(np.float64) @ axes[:, :kept], _squared_norms(points)).astype(np.float32)


def _cheapest_count(rotated: np.ndarray) -> int:
    """Return how many axes to keep. Fewer make a shorter product, but more rows pass and must be measured."""
    width, norms = rotated.shape[1], _squared_norms(rotated)

    def squared_distances(points: np.ndarray) -> np.ndarray:
        return norms[:_PROBES, None] + norms - 2 * points[:_PROBES] @ points.T

    def cost(count: int) -> float:
        passing = (squared_distances(_with_rest(rotated[:, :count], norms)) <= nearest) & (exact > nearest)
        return count + _EXACT_COST * width * passing.mean()

    exact = squared_distances(rotated)
    nearest = np.partition(exact, 1, axis=1)[:, 1:2]
    return min([width, *(round(share * width) for share in _TRIED_SHARES)], key=cost)


def _with_rest(leading: np.ndarray, norms: np.ndarray) -> np.ndarray:
    return np.column_stack([leading, np.sqrt((norms - _squared_norms(leading)).clip(0))])


def _squared_norms(points: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", points, points, dtype=np.float64)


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
