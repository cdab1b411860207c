"""GBABS's selection: the rows of each ball that face a ball of another class along some feature."""

from typing import Literal, NamedTuple

import numpy as np

from gbcore.balls.growing import Balls
from gbcore.balls.partition import group_rows
from gbcore.compiled import inlined, kernel
from gbcore.progress import tracked
from gbcore.threads import thread_map

Ties = Literal["all", "one"]

UP, DOWN = 1, 2


class Geometry(NamedTuple):
    """What the balls say of each row."""

    borderline: np.ndarray
    is_noise: np.ndarray
    is_low_density: np.ndarray
    ball_count: int
    partitions: int
    balls: Balls | None = None  # None where they stay on a cluster's workers


def borderline_rows(X: np.ndarray, balls: Balls, lot: np.ndarray, ties: Ties, n_jobs: int | None) -> np.ndarray:
    """Flag the borderline rows. The balls' labels are class codes; `lot` settles ties."""
    by_lot = np.argsort(lot[balls.center_indices])
    columns = thread_map(
        lambda values: facing(values, balls.labels, by_lot), balls.centers.T, n_jobs if len(balls) > 20_000 else 1
    )
    sides = np.column_stack(list(tracked("Finding borders", columns, X.shape[1])))
    return edge_rows(X, balls.assignment, sides, lot, ties)


def facing(values: np.ndarray, labels: np.ndarray, by_lot: np.ndarray) -> np.ndarray:
    """Return, for centres along one feature, the sides (`UP`, `DOWN`) on which each has another class next to it.

    Centres with one value stand in the order `by_lot`. That order is the same for every feature, so many one-hot
    columns repeat the same chance borders instead of adding new ones. A constant feature has no borders.
    """
    values, sides = values[by_lot], np.zeros(len(values), np.int8)
    if len(values) and values.min() < values.max():
        order = by_lot[np.argsort(values, kind="stable")]
        borders = np.flatnonzero(np.diff(labels[order]))
        sides[order[borders]] = UP
        sides[order[borders + 1]] |= DOWN
    return sides


def edge_rows(X: np.ndarray, assignment: np.ndarray, sides: np.ndarray, lot: np.ndarray, ties: Ties) -> np.ndarray:
    """Flag the rows at their ball's extreme on each side marked in `sides` (balls, features)."""
    members, starts = group_rows(assignment, len(sides))
    kept = np.zeros(len(X), dtype=bool)
    _keep_edges(X, members, starts, sides, lot, ties == "all", kept)
    return kept


@kernel
def _keep_edges(
    X: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    sides: np.ndarray,
    lot: np.ndarray,
    all_ties: bool,
    kept: np.ndarray,
) -> None:
    for ball in range(len(sides)):
        rows = members[starts[ball] : starts[ball + 1]]
        for feature in range(sides.shape[1]):
            for side in (UP, DOWN):
                if sides[ball, feature] & side:
                    _keep_extreme(X[:, feature], rows, 1.0 if side == UP else -1.0, lot, all_ties, kept)


@inlined
def _keep_extreme(
    values: np.ndarray, rows: np.ndarray, sign: float, lot: np.ndarray, all_ties: bool, kept: np.ndarray
) -> None:
    best = rows[0]
    for row in rows:
        lead = sign * (values[row] - values[best])
        if lead > 0 or (lead == 0 and lot[row] < lot[best]):
            best = row
    kept[best] = True
    if all_ties:
        for row in rows:
            kept[row] |= values[row] == values[best]
