"""Exact measurement of the rows that a search could not rule out. Searches hand them over a block at a time."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gbcore.engine.compiled import inlined

BLOCK = 64  # slots, whose flags fill one word
TIE = 1e-10  # distances that differ by less than this share are equal: rounding must not decide ties on a grid
MARGIN = 1 + 1e-5  # covers single-precision error in a search's bounds
UNDIVIDED, BALLS = 0, 1  # what a search looks for
ABSENT = np.float32(-1e9)  # the reach of a slot that holds nothing of the kind


class Slots(NamedTuple):
    """Rows laid out in blocks for searching. Lengths are in units of the data's extent."""

    rows: np.ndarray  # (blocks, BLOCK): the row in each slot
    place: np.ndarray  # each row's slot
    reach: np.ndarray  # (2, blocks, BLOCK): 0 for an undivided row, the radius for a ball's centre, else ABSENT
    unit: float


class Survey(NamedTuple):
    """The data, and what one search around a candidate has found."""

    X: np.ndarray
    y: np.ndarray
    radius: np.ndarray  # of the ball centred on each row
    own: np.ndarray  # the least distances to the candidate's class, ascending
    other: np.ndarray  # the same for other classes
    rows: np.ndarray  # every undivided row measured
    distances: np.ndarray
    measured: np.ndarray  # one number: how many


class Query(NamedTuple):
    """A search around `row`, which narrows to the `own`-th row of its class or the `other`-th of another (0: never)."""

    row: int
    kind: int
    own: int
    other: int
    enough: float  # the search ends once its limit is below this


def new_survey(X: np.ndarray, y: np.ndarray, radius: np.ndarray, depth: int) -> Survey:
    """Make room for searches that keep up to `depth` least distances."""
    found = np.empty(len(X), np.int64), np.empty(len(X)), np.zeros(1, np.int64)
    return Survey(X, y, radius, np.empty(depth), np.empty(depth), *found)


def lay_out(rows: np.ndarray, total: int, unit: float) -> Slots:
    """Put the rows into slots in the given order, all undivided."""
    blocks = -(-len(rows) // BLOCK)
    padded, place = np.zeros(blocks * BLOCK, np.int64), np.zeros(total, np.int64)
    padded[: len(rows)], place[rows] = rows, np.arange(len(rows))
    reach = np.full((2, blocks * BLOCK), ABSENT)
    reach[UNDIVIDED, : len(rows)] = 0
    return Slots(padded.reshape(blocks, BLOCK), place, reach.reshape(2, blocks, BLOCK), unit)


def normalized(X: np.ndarray) -> tuple[np.ndarray, float]:
    """Return single-precision coordinates within [-1, 1] around a typical row, and the length of their unit."""
    centred = X - np.median(X[:: len(X) // 64 + 1], axis=0)
    unit = max(centred.max(), -centred.min()) or 1.0
    return np.divide(centred, unit, out=np.empty(X.shape, np.float32), casting="same_kind"), float(unit)


@inlined
def nearer(a: float, b: float) -> bool:
    """Whether distance `a` is less than `b` by more than rounding."""
    return a < b * (1 - TIE)


@inlined
def search_radius(limit: float, unit: float, slack: float) -> np.float32:
    """Widen an exact limit into a finite one for single-precision bounds."""
    return np.float32(min(limit / unit * MARGIN + slack + 1e-18, 1e6))


@inlined
def within(bound: float, radius: float) -> bool:
    """Whether a lower bound on a squared distance allows it to be at most `radius`."""
    return (radius >= 0) & (bound <= radius * radius)


@inlined
def slots_within(bounds: np.ndarray, reach: np.ndarray, radius: np.float32) -> np.uint64:
    """Return a bit for each slot of a block, set if it needs measuring. This is the vectorised test."""
    flags = np.uint64(0)
    for slot in range(BLOCK):
        flags |= np.uint64(within(bounds[slot], radius + reach[slot])) << np.uint64(slot)
    return flags


@inlined
def lowest_flag(flags: np.uint64) -> tuple[int, np.uint64]:
    """Return the place of the lowest bit that is set, and the other bits."""
    place: np.uint64 = trailing_zeros(flags)  # type: ignore[call-arg]
    return int(place), flags & (flags - np.uint64(1))


@inlined
def measure_block(
    survey: Survey, slots: Slots, query: Query, block: int, bounds: np.ndarray, slack: float, limit: float
) -> float:
    """Measure the slots of a block that may lie within `limit`, and return the narrowed limit."""
    radius, reach = search_radius(limit, slots.unit, slack), slots.reach[query.kind, block]
    near = slots_within(bounds, reach, radius)
    while near:
        slot, near = lowest_flag(near)
        found = _measure(survey, query, slots.rows[block, slot])
        if found < limit:
            limit = found
            near &= slots_within(bounds, reach, search_radius(limit, slots.unit, slack))
    return limit


@inlined
def _measure(survey: Survey, query: Query, row: int) -> float:
    """Record one row, and return the limit that follows from it."""
    if row == query.row:
        return np.inf
    squared = 0.0
    for feature in range(survey.X.shape[1]):
        squared += (survey.X[row, feature] - survey.X[query.row, feature]) ** 2
    distance = np.sqrt(squared)
    if query.kind == BALLS:
        return distance * (1 + TIE) - survey.radius[row]
    survey.rows[survey.measured[0]], survey.distances[survey.measured[0]] = row, distance
    survey.measured[0] += 1
    if survey.y[row] == survey.y[query.row]:
        return _insert(survey.own, query.own, distance)
    return _insert(survey.other, query.other, distance)


@inlined
def _insert(least: np.ndarray, length: int, distance: float) -> float:
    """Merge a distance into the `length` least so far, and return the largest of them."""
    for place in range(length):
        least[place], distance = min(least[place], distance), max(least[place], distance)
    return least[length - 1] if length else np.inf
