"""RD-GBG: covering labelled rows with pure balls that do not overlap."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from gbcore.balls.partition import Partitions, PartitionSize, group_rows, plan_partitions
from gbcore.columns.packed import Matrix
from gbcore.engine.growth import LOW_DENSITY, NOISE, Cover, Rule, cover_rows
from gbcore.utils.inputs import class_codes
from gbcore.utils.progress import tracked
from gbcore.utils.seeding import Seed, pilot_positions, random_keys, resolve_seed
from gbcore.utils.threads import thread_budget, thread_map

Variant = Literal["reference", "printed"]


@dataclass(frozen=True, eq=False)
class Balls:
    """The balls that cover a table, in the order of their centre rows. Orphans have radius 0."""

    centers: np.ndarray
    radii: np.ndarray
    labels: np.ndarray
    center_indices: np.ndarray
    """The position of the row at each ball's centre."""
    assignment: np.ndarray
    """Each row's ball, or -1."""
    is_noise: np.ndarray
    """Rows whose neighbours were all of other classes."""
    is_low_density: np.ndarray
    """Rows with a mixed neighbourhood that no grown ball took in."""
    n_partitions: int
    """How many spatial partitions were granulated apart; 1 means that the result is exact."""

    def __len__(self) -> int:
        return len(self.radii)


def granulate(
    X: ArrayLike,
    y: ArrayLike,
    *,
    rho: int = 5,
    variant: Variant = "reference",
    partition_size: PartitionSize = "auto",
    n_jobs: int | None = None,
    random_state: Seed = 0,
) -> Balls:
    """Cover the rows with granular balls. `X` is numeric, finite and used as given: scale it first.

    The arguments are those of `GBABS`.

    >>> balls = granulate([[0], [1], [2], [10], [11], [12]], ["a", "a", "a", "b", "b", "b"])
    >>> balls.labels.tolist(), balls.assignment.tolist()
    (['a', 'b'], [0, 0, 0, 1, 1, 1])
    """
    matrix = check_array(X, dtype=np.float64, order="C", force_writeable=True, input_name="X")
    if max(matrix.max(), -matrix.min()) > 1e150:
        raise ValueError("X holds values beyond 1e150, whose distances overflow. Scale it first.")
    codes, classes = class_codes(y, len(matrix))
    rule, seed = make_rule(rho, variant), resolve_seed(random_state)
    balls = grow_balls(matrix, codes, rule, partition_size, seed, n_jobs)
    return replace(balls, labels=classes[balls.labels])


def make_rule(rho: int, variant: str) -> Rule:
    """Check the method's parameters."""
    if not isinstance(rho, Integral) or rho < 2:
        raise ValueError(f"rho must be a whole number of at least 2, not {rho!r}.")
    if variant not in ("reference", "printed"):
        raise ValueError(f"variant must be 'reference' or 'printed', not {variant!r}.")
    return Rule(int(rho), variant == "printed")


def grow_balls(
    X: np.ndarray, y: np.ndarray, rule: Rule, partition_size: PartitionSize, seed: int, n_jobs: int | None
) -> Balls:
    """Granulate checked arrays."""
    plan = plan_partitions(X[pilot_positions(len(X))], len(X), partition_size)
    cover = cover_partitions(X, y, np.arange(len(X)), plan, rule, seed, n_jobs)
    at, noise, low_density = cover.center_indices, cover.state == NOISE, cover.state == LOW_DENSITY
    return Balls(X[at], cover.radius[at], y[at], at, cover.assignment, noise, low_density, plan.total)


def cover_partitions(
    X: Matrix,
    y: np.ndarray,
    positions: np.ndarray,
    plan: Partitions,
    rule: Rule,
    seed: int,
    n_jobs: int | None,
    *,
    skip: np.ndarray | None = None,
) -> Cover:
    """Granulate whole partitions, given their rows and those rows' ascending positions in the table.

    Rows flagged in `skip` are left out.
    """
    partition, room = plan.locate(X)
    if skip is not None:
        partition[skip] = -1
    order, starts = group_rows(partition, plan.total)
    parts = [rows for rows in np.split(order, starts[1:-1]) if len(rows)]

    def cover_part(rows: np.ndarray) -> Cover:
        points = X[:] if len(rows) == len(X) else X[rows]
        return cover_rows(points, y[rows], random_keys(positions[rows], seed), room[rows], rule, len(parts) == 1)

    covers = thread_map(cover_part, parts, n_jobs if len(parts) > 1 else 1)
    whole = Cover.empty(len(X))
    with thread_budget(n_jobs if len(parts) == 1 else 1):
        for rows, cover in zip(parts, tracked("Growing balls", covers, len(parts)), strict=True):
            whole.include(rows, cover)
    return whole
