"""Balls and borders of a table that stays on the workers.

Rows are regrouped from parts into buckets of whole partitions. Each bucket is granulated where it lies. Borders
are then found across all centres, one feature a task, so no task holds more than a bucket or one column of centres.
"""

from operator import getitem
from typing import NamedTuple

import numpy as np

from gbcore.balls.borderline import Geometry, Ties, edge_rows, facing
from gbcore.balls.growing import cover_partitions
from gbcore.balls.partition import Partitions
from gbcore.columns.encoder import Views
from gbcore.engine.growth import LOW_DENSITY, NOISE, Cover, Rule
from gbcore.seeding import lots
from gbcore.threads import Workers

_BUCKET_CELLS = 2_500_000


class Bucket(NamedTuple):
    """Encoded rows, in the order of their positions in the table."""

    X: np.ndarray
    y: np.ndarray
    positions: np.ndarray


def find_geometry(
    workers: Workers, y: np.ndarray, width: int, plan: Partitions, skip: np.ndarray, rule: Rule, ties: Ties, seed: int
) -> Geometry:
    """Return what the balls say of each row of a matrix of `width` columns."""
    submit, features = workers.submit, range(width)
    count = min(plan.total, -(-len(y) * width // _BUCKET_CELLS))
    dealt = workers.submit_parts(_deal, (plan, count), y, skip)
    buckets = [submit(_join, *(submit(getitem, hands, number) for hands in dealt)) for number in range(count)]
    del dealt  # Dask frees a result when no future refers to it
    covers = [submit(_cover, bucket, plan, rule, seed) for bucket in buckets]
    pairs = list(zip(buckets, covers, strict=True))
    roster = submit(_join_rosters, [submit(_roster, *pair, seed) for pair in pairs])
    sides = [submit(_sides, [submit(_centers, *pair, feature) for pair in pairs], roster) for feature in features]
    verdicts = [submit(_verdicts, *pair, sides, number, ties, seed) for number, pair in enumerate(pairs)]
    flags, balls = np.zeros((3, len(y)), dtype=bool), 0
    for positions, found, grown in workers.results("Growing balls", verdicts):
        flags[:, positions] = found
        balls += grown
    return Geometry(flags[0], flags[1], flags[2], balls, plan.total)


def _deal(plan: Partitions, count: int, views: Views, start: int, y: np.ndarray, skip: np.ndarray) -> list[Bucket]:
    X = views.space
    bucket = np.where(skip, -1, plan.locate(X)[0].astype(np.int64) * count // plan.total)
    return [Bucket(X[rows], y[rows], start + rows) for rows in (np.flatnonzero(bucket == n) for n in range(count))]


def _join(*hands: Bucket) -> Bucket:
    return Bucket(*(np.concatenate(arrays) for arrays in zip(*hands, strict=True)))


def _cover(bucket: Bucket, plan: Partitions, rule: Rule, seed: int) -> Cover:
    return cover_partitions(bucket.X, bucket.y, bucket.positions, plan, rule, seed, n_jobs=1)


def _roster(bucket: Bucket, cover: Cover, seed: int) -> tuple[np.ndarray, np.ndarray]:
    return bucket.y[cover.center_indices], lots(bucket.positions[cover.center_indices], seed)


def _join_rosters(rosters: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes of all the centres, and their order by lot, in the narrowest types that hold them."""
    labels, lot = (np.concatenate(arrays) for arrays in zip(*rosters, strict=True))
    narrowest = np.min_scalar_type
    return labels.astype(narrowest(labels.max(initial=0))), np.argsort(lot).astype(narrowest(len(lot)))


def _centers(bucket: Bucket, cover: Cover, feature: int) -> np.ndarray:
    return bucket.X[cover.center_indices, feature]


def _sides(values: list[np.ndarray], roster: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
    labels, by_lot = roster
    sides = facing(np.concatenate(values), labels, by_lot)
    return np.split(sides, np.cumsum([len(part) for part in values[:-1]], dtype=int))


def _verdicts(
    bucket: Bucket, cover: Cover, sides: list[list[np.ndarray]], number: int, ties: Ties, seed: int
) -> tuple[np.ndarray, np.ndarray, int]:
    own = np.column_stack([feature[number] for feature in sides])
    borderline = edge_rows(bucket.X, cover.assignment, own, lots(bucket.positions, seed), ties)
    return bucket.positions, np.array([borderline, cover.state == NOISE, cover.state == LOW_DENSITY]), len(own)
