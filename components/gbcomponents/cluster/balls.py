"""Balls and borders of a table that stays on the workers.

Dask shuffles the rows into buckets of whole partitions, and each bucket is granulated where it lies. Borders run across
all centres, so Dask rechunks those from buckets to columns, and the sides that they face back again.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask import delayed
from distributed import Client, Future

from gbcomponents.cluster.connection import gather, result_of
from gbcore.balls.borderline import Geometry, Ties, edge_rows, facing
from gbcore.balls.growing import cover_partitions
from gbcore.balls.partition import Partitions
from gbcore.columns.packed import Packed
from gbcore.engine.growth import Cover, Rule
from gbcore.progress import tracked
from gbcore.seeding import random_keys

_TASK_CELLS = 4_000_000  # packed cells in a bucket, or in some columns of all centres: 32 MB


class Bucket(NamedTuple):
    """Rows in the order of their positions in the table, and their balls."""

    X: Packed
    positions: np.ndarray
    cover: Cover

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return sum(array.nbytes for array in (self.X.stored, self.positions, *self.cover))


def cover_on_workers(
    client: Client,
    parts: list[tuple[Any, slice]],
    like: Packed,
    y: np.ndarray,
    skip: np.ndarray,
    plan: Partitions,
    rule: Rule,
    ties: Ties,
    seed: int,
) -> Geometry:
    """Return what the balls say of each row, given the delayed space of each part and its positions."""
    frames = [delayed(partial(_as_frame, plan, span.start, y[span], skip[span]))(part) for part, span in parts]
    empty = _as_frame(plan, 0, y[:0], skip[:0], like.take(slice(0)))
    count = min(plan.total, -(-len(y) * like.stored.shape[1] // _TASK_CELLS))
    with client.as_current():
        shuffled = dd.from_delayed(frames, empty, verify_meta=False).shuffle(
            "partition", ignore_index=True, npartitions=count, shuffle_method="p2p"
        )
        grow = delayed(partial(_grow, like.tables, plan, rule, seed))
        buckets = client.compute([grow(frame) for frame in shuffled.to_delayed()])

    cover, centres = _join_covers(client, buckets, len(y))
    grown = {bucket: len(at) for bucket, at in zip(buckets, centres, strict=True) if len(at)}
    borderline, at = np.zeros(len(y), dtype=bool), np.concatenate(centres)
    if grown:
        with client.as_current():
            sides = _sides_by_bucket(grown, like, y[at], np.argsort(random_keys(at, seed)))
            edges = delayed(partial(_edges, ties, seed))
            found = client.compute([edges(bucket, own) for bucket, own in zip(grown, sides, strict=True)])
        borderline[np.concatenate(gather("Finding borders", found))] = True
    return Geometry.of(cover, borderline, plan.total)


def _join_covers(client: Client, buckets: list[Future], rows: int) -> tuple[Cover, list[np.ndarray]]:
    """Return the cover of the whole table, and the positions of each bucket's centres."""
    whole, centres = Cover.empty(rows), []
    covers = [client.submit(_cover_of, bucket, pure=False) for bucket in buckets]
    for positions, cover in tracked("Growing balls", map(result_of, covers), len(covers)):
        whole.include(positions, cover)
        centres.append(positions[cover.center_indices])
    return whole, centres


def _sides_by_bucket(balls_in: Mapping[Future, int], like: Packed, labels: np.ndarray, by_key: np.ndarray) -> list[Any]:
    """Return, delayed, the sides on which each bucket's balls face another class."""
    width, step = like.stored.shape[1], max(1, _TASK_CELLS // len(labels))
    blocks = [da.from_delayed(delayed(_centres)(bucket), (balls, width), float) for bucket, balls in balls_in.items()]
    columns = da.concatenate(blocks).rechunk((-1, step)).to_delayed().ravel()
    roster, sides = delayed((labels, by_key), traverse=False), []
    for first, block in zip(range(0, width, step), columns, strict=True):
        last = min(first + step, width)
        tables = {place - first: table for place, table in like.tables.items() if first <= place < last}
        shape = len(labels), int(like.starts[last] - like.starts[first])
        sides.append(da.from_delayed(delayed(partial(_sides, tables))(block, roster), shape, np.int8))
    return list(da.concatenate(sides, axis=1).rechunk((tuple(balls_in.values()), -1)).to_delayed().ravel())


def _as_frame(plan: Partitions, start: int, y: np.ndarray, skip: np.ndarray, X: Packed) -> pd.DataFrame:
    frame = pd.DataFrame(X.stored).add_prefix("x")
    return frame.assign(y=y, position=start + np.arange(len(y)), partition=plan.locate(X)[0])[~skip]


def _grow(tables: Mapping[int, np.ndarray], plan: Partitions, rule: Rule, seed: int, frame: pd.DataFrame) -> Bucket:
    frame = frame.sort_values("position")
    X = Packed(np.array(frame.drop(columns=["y", "position", "partition"]), order="C"), tables)
    y, positions = np.array(frame["y"]), np.array(frame["position"])
    return Bucket(X, positions, cover_partitions(X, y, positions, plan, rule, seed, n_jobs=1))


def _cover_of(bucket: Bucket) -> tuple[np.ndarray, Cover]:
    return bucket.positions, bucket.cover


def _centres(bucket: Bucket) -> np.ndarray:
    return bucket.X.stored[bucket.cover.center_indices]


def _sides(tables: Mapping[int, np.ndarray], stored: np.ndarray, roster: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    centres = Packed(stored, tables)
    return np.column_stack([facing(centres[:, feature], *roster) for feature in range(centres.shape[1])])


def _edges(ties: Ties, seed: int, bucket: Bucket, sides: np.ndarray) -> np.ndarray:
    X, positions, cover = bucket
    return positions[edge_rows(X, cover.assignment, np.array(sides, order="C"), random_keys(positions, seed), ties)]
