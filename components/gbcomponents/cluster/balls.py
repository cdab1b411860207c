"""Balls and borders of a table that stays on the workers.

Dask shuffles the rows into buckets of whole partitions, and each bucket is granulated where it lies. Borders run across
all centres, so Dask rechunks those from buckets to columns, and the sides that they face back again. A last shuffle
takes what the balls say of each row back to that row's part.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
from dask import delayed
from distributed import Future

from gbcomponents.cluster.arrays import RemoteArray
from gbcomponents.cluster.connection import gather
from gbcomponents.cluster.shuffling import divide_by_key, divide_by_position
from gbcore.balls.borderline import Geometry, Ties, edge_rows, facing
from gbcore.balls.growing import cover_partitions
from gbcore.balls.partition import Partitions
from gbcore.columns.packed import Packed
from gbcore.engine.growth import LOW_DENSITY, NOISE, Cover, Rule
from gbcore.utils.per_row import row_numbers
from gbcore.utils.seeding import random_keys

_TASK_CELLS = 4_000_000  # packed cells in a bucket, or in some columns of all centres: 32 MB
_FINDING = np.dtype(
    [("borderline", bool), ("state", np.int8), ("ball", np.int64), ("radius", float), ("size", np.int64)]
)


class Bucket(NamedTuple):
    """Rows in the order of their positions in the table, and their balls."""

    X: Packed
    y: np.ndarray
    positions: np.ndarray
    cover: Cover

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return sum(array.nbytes for array in (self.X.stored, self.y, self.positions, *self.cover))


def cover_on_workers(
    space: RemoteArray,
    like: Packed,
    y: np.ndarray,
    skip: np.ndarray,
    plan: Partitions,
    rule: Rule,
    ties: Ties,
    seed: int,
) -> Geometry:
    """Return what the balls say of each row, in arrays that stay on the workers."""
    client, positions, none = space.client, row_numbers(space), np.arange(0)
    count = min(plan.total, -(-len(y) * like.stored.shape[1] // _TASK_CELLS))
    empty = _as_frame(plan, like.take(slice(0)), positions[:0], y[:0], none.astype(bool))
    frames = space.submit(partial(_encoded_frame, plan), [space, positions, y, skip])
    grow = partial(_grow, like.tables, plan, rule, seed)
    buckets = client.map(grow, divide_by_key(client, frames, empty, "partition", count), pure=False)
    del frames  # which lets the workers free them
    balls = gather("Growing balls", client.map(_count_balls, buckets, pure=False))

    centres = client.map(_centre_rows, buckets, pure=False)
    with client.as_current():
        sides = _sides_by_bucket(buckets, balls, like, client.submit(_roster, centres, seed, pure=False))
        judge, numbers = delayed(partial(_findings, ties, seed)), client.submit(_ball_numbers, centres, pure=False)
        frames = client.compute(
            [judge(bucket, sides[place], delayed(numbers)[place]) for place, bucket in enumerate(buckets)]
        )
    gather("Finding borders", client.map(len, frames, pure=False))
    by_part = client.map(_of_all_rows, divide_by_position(client, frames, space.spans), space.spans, pure=False)
    found = RemoteArray.of(client, by_part)
    state, is_centre = found["state"], found["size"] > 0
    of_balls = np.flatnonzero(is_centre), found["radius"][is_centre], found["size"][is_centre]
    return Geometry(found["borderline"], state == NOISE, state == LOW_DENSITY, found["ball"], *of_balls, plan.total)


def _sides_by_bucket(buckets: list[Future], balls: list[int], like: Packed, roster: Future) -> list[Any]:
    """Return, delayed, the sides on which each bucket's balls face another class."""
    grown = {bucket: count for bucket, count in zip(buckets, balls, strict=True) if count}
    no_sides = np.zeros((0, like.shape[1]), np.int8)
    if not grown:
        return [no_sides] * len(buckets)
    width, step = like.stored.shape[1], max(1, _TASK_CELLS // sum(balls))
    blocks = [da.from_delayed(delayed(_centres)(bucket), (count, width), float) for bucket, count in grown.items()]
    columns, sides = da.concatenate(blocks).rechunk((-1, step)).to_delayed().ravel(), []
    for first, block in zip(range(0, width, step), columns, strict=True):
        last = min(first + step, width)
        tables = {place - first: table for place, table in like.tables.items() if first <= place < last}
        shape = sum(balls), int(like.starts[last] - like.starts[first])
        sides.append(da.from_delayed(delayed(partial(_sides, tables))(block, roster), shape, np.int8))
    of_grown = iter(da.concatenate(sides, axis=1).rechunk((tuple(grown.values()), -1)).to_delayed().ravel())
    return [next(of_grown) if count else no_sides for count in balls]


def _encoded_frame(plan: Partitions, rows: Any, *arrays: np.ndarray) -> pd.DataFrame:
    return _as_frame(plan, rows.view("space"), *arrays)


def _as_frame(plan: Partitions, X: Packed, positions: np.ndarray, y: np.ndarray, skip: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(X.stored).add_prefix("x")
    return frame.assign(y=y, position=positions.astype(np.int64), partition=plan.locate(X)[0])[~skip]


def _grow(tables: Mapping[int, np.ndarray], plan: Partitions, rule: Rule, seed: int, frame: pd.DataFrame) -> Bucket:
    frame = frame.sort_values("position")
    X = Packed(np.array(frame.drop(columns=["y", "position", "partition"]), order="C"), tables)
    y, positions = np.array(frame["y"]), np.array(frame["position"])
    return Bucket(X, y, positions, cover_partitions(X, y, positions, plan, rule, seed, n_jobs=1))


def _count_balls(bucket: Bucket) -> int:
    return len(bucket.cover.center_indices)


def _centre_rows(bucket: Bucket) -> np.ndarray:
    """Return the positions of the centres, and their labels."""
    return np.array([bucket.positions, bucket.y])[:, bucket.cover.center_indices]


def _roster(centres: list[np.ndarray], seed: int) -> tuple[np.ndarray, np.ndarray]:
    positions, labels = np.concatenate(centres, axis=1)
    return labels.astype(np.int32), np.argsort(random_keys(positions, seed))


def _ball_numbers(centres: list[np.ndarray]) -> list[np.ndarray]:
    """Number each bucket's balls by the order of all centre rows."""
    ascending = np.sort(np.concatenate([positions for positions, _ in centres]))
    return [np.searchsorted(ascending, rows[0]) for rows in centres]


def _centres(bucket: Bucket) -> np.ndarray:
    return bucket.X.stored[bucket.cover.center_indices]


def _sides(tables: Mapping[int, np.ndarray], stored: np.ndarray, roster: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    centres = Packed(stored, tables)
    return np.column_stack([facing(centres[:, feature], *roster) for feature in range(centres.shape[1])])


def _findings(ties: Ties, seed: int, bucket: Bucket, sides: np.ndarray, numbers: np.ndarray) -> pd.DataFrame:
    X, _, positions, cover = bucket
    found, assignment = np.zeros(len(positions), _FINDING), cover.assignment
    found["borderline"] = edge_rows(X, assignment, np.array(sides, order="C"), random_keys(positions, seed), ties)
    found["state"], found["ball"], found["radius"] = cover.state, np.r_[numbers, -1][assignment], cover.radius
    found["size"][cover.center_indices] = np.bincount(assignment[assignment >= 0])
    return pd.DataFrame(found).assign(position=positions)


def _of_all_rows(frame: pd.DataFrame, span: slice) -> np.ndarray:
    """Add the rows that took no part, and so are in no ball."""
    found = np.zeros(span.stop - span.start, _FINDING)
    found["ball"] = -1
    for name, column in frame.items():
        found[name][frame.index - span.start] = column
    return found
