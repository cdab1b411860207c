"""GBABS's selection: the rows of each ball that face a ball of another class along some feature."""

from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np

from gbcore.balls.growing import Balls
from gbcore.balls.partition import group_rows
from gbcore.columns.packed import Matrix
from gbcore.engine.compiled import inlined, kernel
from gbcore.engine.growth import LOW_DENSITY, NOISE, Cover
from gbcore.utils.progress import tracked
from gbcore.utils.seeding import stable_order
from gbcore.utils.threads import thread_map

Ties = Literal["all", "one"]

UP, DOWN = 1, 2
_THREADED_CELLS = 200_000  # of all centres
_BLOCK_ROWS = 8_192  # unpacked at a time, in whole balls
_WIDE, _BLOCK_FEATURES = 32, 8  # of so many features, those that share a line of the cache are fetched together


class Geometry(NamedTuple):
    """What the balls say of each row. Balls are numbered in the order of their centre rows."""

    borderline: np.ndarray
    is_noise: np.ndarray
    is_low_density: np.ndarray
    assignment: np.ndarray  # each row's ball, or -1
    center_indices: np.ndarray
    radii: np.ndarray
    sizes: np.ndarray
    partitions: int

    @classmethod
    def of(cls, cover: Cover, borderline: np.ndarray, partitions: int) -> Self:
        at, assignment = cover.center_indices, cover.assignment.astype(np.min_scalar_type(-len(borderline)))
        is_noise, is_low_density = cover.state == NOISE, cover.state == LOW_DENSITY
        sizes = np.bincount(assignment[assignment >= 0], minlength=len(at))
        return cls(borderline, is_noise, is_low_density, assignment, at, cover.radius[at], sizes, partitions)


def borderline_rows(
    X: Matrix, y: np.ndarray, balls: Balls | Cover, random_key: np.ndarray, ties: Ties, n_jobs: int | None
) -> np.ndarray:
    """Flag the borderline rows. `random_key` settles ties."""
    at = balls.center_indices
    labels, by_key, width = y[at], np.argsort(random_key[at]), X.shape[1]
    step = _BLOCK_FEATURES if isinstance(X, np.ndarray) and width >= _WIDE else 1
    starts, threads = range(0, width, step), n_jobs if len(at) * width > _THREADED_CELLS else 1

    def sides_from(start: int) -> list[np.ndarray]:
        columns = [X[at, start]] if step == 1 else X[at, start : start + step].T
        return [facing(values, labels, by_key) for values in columns]

    blocks = tracked("Finding borders", thread_map(sides_from, starts, threads), len(starts))
    sides = np.column_stack([column for block in blocks for column in block])
    return edge_rows(X, balls.assignment, sides, random_key, ties)


def facing(values: np.ndarray, labels: np.ndarray, by_key: np.ndarray) -> np.ndarray:
    """Return, for centres along one feature, the sides (`UP`, `DOWN`) on which each has another class next to it.

    Centres with one value stand in the order `by_key`. That order is the same for every feature, so many one-hot
    columns repeat the same chance borders instead of adding new ones. A constant feature has no borders.
    """
    values, sides = values[by_key], np.zeros(len(values), np.int8)
    if len(values) and values.min() < values.max():
        order = by_key[stable_order(values)]
        borders = np.flatnonzero(np.diff(labels[order]))
        sides[order[borders]] = UP
        sides[order[borders + 1]] |= DOWN
    return sides


def edge_rows(X: Matrix, assignment: np.ndarray, sides: np.ndarray, random_key: np.ndarray, ties: Ties) -> np.ndarray:
    """Flag the rows at their ball's extreme on each side marked in `sides` (balls, features)."""
    members, starts = group_rows(assignment, len(sides))
    kept = np.zeros(len(X), dtype=bool)
    cuts = np.unique([*np.searchsorted(starts, range(0, len(members), _BLOCK_ROWS)), len(sides)])
    for first, end in pairwise(cuts):
        rows = members[starts[first] : starts[end]]
        found = np.zeros(len(rows), dtype=bool)
        _keep_edges(
            X[rows], starts[first : end + 1] - starts[first], sides[first:end], random_key[rows], ties == "all", found
        )
        kept[rows] = found
    return kept


@kernel
def _keep_edges(
    X: np.ndarray, starts: np.ndarray, sides: np.ndarray, random_key: np.ndarray, all_ties: bool, kept: np.ndarray
) -> None:
    for ball in range(len(sides)):
        rows = slice(starts[ball], starts[ball + 1])
        if starts[ball + 1] - starts[ball] == 1:  # most balls of a wide table; the row is at every extreme
            kept[starts[ball]] = sides[ball].any()
            continue
        for feature in range(sides.shape[1]):
            for side in (UP, DOWN):
                if sides[ball, feature] & side:
                    _keep_extreme(X[rows, feature], 1.0 if side == UP else -1.0, random_key[rows], all_ties, kept[rows])


@inlined
def _keep_extreme(values: np.ndarray, sign: float, random_key: np.ndarray, all_ties: bool, kept: np.ndarray) -> None:
    best = 0
    for row in range(len(values)):
        lead = sign * (values[row] - values[best])
        if lead > 0 or (lead == 0 and random_key[row] < random_key[best]):
            best = row
    kept[best] = True
    if all_ties:
        for row in range(len(values)):
            kept[row] |= values[row] == values[best]
