"""Encoded training rows that stay on the workers.

Whatever is learned from the features (encoding, audit, partitions) comes from the pilot rows, here as on one machine.
The workers apply it, and keep what it says about each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from typing import Any, Self

import numpy as np
from distributed import Client

from gbcomponents.cluster.arrays import RemoteArray
from gbcomponents.cluster.balls import cover_on_workers
from gbcomponents.cluster.connection import naming_faults, share_text_model
from gbcomponents.cluster.folder import Folder, Part
from gbcomponents.errors import InputError
from gbcomponents.splitting.groups import sketch_rows
from gbcomponents.tables import conform
from gbcomponents.tables.table import PART_ROWS
from gbcore.balls.borderline import Geometry
from gbcore.columns.encoder import Encoder, View, Views
from gbcore.columns.packed import Packed
from gbcore.data.rows import CHUNK_ROWS, LocalRows, Work
from gbcore.groups.copies import find_groups
from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import Groups
from gbcore.text.model import TextModel
from gbcore.utils.per_row import fetched
from gbcore.utils.seeding import pilot_positions


@dataclass(frozen=True, eq=False)
class RemoteRows:
    """`Rows` on a cluster. The workers keep the trees' view, and encode the space anew whenever it is needed."""

    encoder: Encoder
    pilot: Views
    y: np.ndarray
    groups: Groups
    classes: int
    seed: int
    n_jobs: int | None
    matrices: dict[View, RemoteArray] = field(repr=False)
    votes: None = None
    """A table with votes is read in one process."""

    @classmethod
    def encode(
        cls,
        folder: Folder,
        y: Any,
        classes: int,
        seed: int,
        n_jobs: int | None,
        named_groups: np.ndarray | None = None,
        text_model: TextModel | None = None,
    ) -> Self:
        """Find the rows' groups, learn an encoding from the pilot rows, and have the workers apply it."""
        client, at, features = folder.client, pilot_positions(len(y)), conform(folder.pilot.frame, folder.schema)
        groups = find_groups(sketch_rows(folder), y, named_groups)
        folds = assign_folds(y, groups.ids, seed)
        if text_model:
            text_model = share_text_model(client, text_model)
            for name in (name for name in features if folder.schema.roles[name] == "text"):
                text_model.embed(features[name].dropna().unique().tolist(), partial(_spread, client))  # now cached
        encoder = Encoder.fit(features, folder.schema.roles, y[at], groups.ids[at], folds[at], text_model)
        pilot = encoder.views(features, folds[at])
        with naming_faults():
            unencoded = y.submit(partial(_Unencoded, encoder), [y.spread([part for part, _ in folder.spans()]), folds])
            # LightGBM bins each feature from one worker's rows, so each worker must hold some of every stretch.
            trees = [
                client.submit(_Unencoded.view, part, "trees", workers=[worker], allow_other_workers=True, pure=False)
                for part, worker in zip(unencoded, cycle(list(client.nthreads()) or [""]), strict=False)
            ]
        matrices: dict[View, RemoteArray] = {
            "trees": RemoteArray(client, trees, y.lengths, pilot.trees[:0]),
            "space": RemoteArray(client, unencoded, y.lengths, pilot.space[:0]),
        }
        return cls(encoder, pilot, y, groups, classes, seed, n_jobs, matrices)

    def matrix(self, view: View) -> RemoteArray:
        return self.matrices[view]

    def apply(self, label: str, view: View, work: Work, keys: np.ndarray) -> Any:
        matrix = self.matrices[view]
        return matrix.map(partial(_in_chunks, work), [matrix, keys], label)

    def cover(self, y: np.ndarray, skip: np.ndarray, plan: Any, rule: Any, ties: Any) -> Geometry:
        with naming_faults():
            return cover_on_workers(self.matrices["space"], self.pilot.space, y, skip, plan, rule, ties, self.seed)


@dataclass(frozen=True, kw_only=True)
class LocalRowsOnWorkers(LocalRows):
    """Rows in this process that are sent to the workers for their balls."""

    client: Client

    def cover(self, y: np.ndarray, skip: np.ndarray, plan: Any, rule: Any, ties: Any) -> Geometry:
        space = self.views.space
        parts = [space.take(slice(first, first + PART_ROWS)) for first in range(0, len(y), PART_ROWS)]
        with naming_faults():
            sent = [self.client.submit(partial(_Encoded, part), pure=False) for part in parts]
            remote = RemoteArray(self.client, sent, [len(part) for part in parts], space[:0])
            return fetched(cover_on_workers(remote, space, y, skip, plan, rule, ties, self.seed))


@dataclass(frozen=True, eq=False)
class _Encoded:
    space: Packed

    def view(self, _view: View) -> Packed:
        return self.space


@dataclass(frozen=True, eq=False)
class _Unencoded:
    """A part of the rows, with all that it takes to encode them. Indexing it gives rows of the space."""

    encoder: Encoder
    part: Part
    folds: np.ndarray

    def view(self, view: View) -> Any:
        features = conform(self.part.read().frame, self.part.schema)
        try:
            return getattr(self.encoder.views(features, self.folds), view)
        except ValueError as error:
            raise InputError(str(error)) from None

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self.view("space")[rows]


def _spread(client: Client, work: Any, items: list[Any]) -> Iterator[Any]:
    with naming_faults():
        for future in client.map(work, items, pure=False):
            yield future.result()


def _in_chunks(work: Work, part: Any, keys: np.ndarray) -> np.ndarray:
    matrix = part.view("space") if isinstance(part, _Unencoded) else part
    chunks = (slice(first, first + CHUNK_ROWS) for first in range(0, len(matrix), CHUNK_ROWS))
    return np.concatenate([work(matrix[rows], keys[rows]) for rows in chunks])
