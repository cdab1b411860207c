"""Encoded training rows that stay on the workers.

Whatever is learned from the features (encoding, audit, partitions) comes from the pilot rows, here as on one machine.
The workers apply it, and the calling process decides from a few numbers for each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle, pairwise, starmap
from typing import Any, Self

import numpy as np
from dask import delayed
from distributed import Client

from gbcomponents.cluster.balls import cover_on_workers
from gbcomponents.cluster.connection import gather, naming_faults, share_text_model
from gbcomponents.cluster.folder import Folder, Part
from gbcomponents.errors import InputError
from gbcomponents.splitting.groups import sketch_rows
from gbcomponents.tables import conform
from gbcore.balls.borderline import Geometry
from gbcore.columns.encoder import Encoder, View, Views
from gbcore.groups.copies import find_groups
from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import Groups
from gbcore.rows import CHUNK_ROWS, Work
from gbcore.seeding import pilot_positions
from gbcore.text.model import TextModel


@dataclass(frozen=True, eq=False)
class RemoteMatrix:
    """A view of the rows, in parts that are futures or delayed."""

    client: Client
    parts: list[Any]
    spans: list[slice]
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.spans[-1].stop, self.width

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        """Fetch the rows at some ascending positions."""
        found = [rows for rows, _ in self.select(positions)]
        return np.concatenate([np.empty((0, self.width), np.float32), *self.compute("Fetching rows", found)])

    def select(self, positions: np.ndarray) -> Iterator[tuple[Any, slice]]:
        """Yield each part's share of the rows at some ascending positions, delayed, and where among those it lies."""
        ends = np.searchsorted(positions, [0, *(span.stop for span in self.spans)]).tolist()
        for part, span, share in zip(self.parts, self.spans, starmap(slice, pairwise(ends)), strict=True):
            if share.stop > share.start:
                yield delayed(partial(_take, (positions[share] - span.start).astype(np.int32)))(part), share

    def compute(self, label: str, tasks: list[Any]) -> list[Any]:
        with naming_faults():
            return gather(label, self.client.compute(tasks)) if tasks else []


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
    matrices: dict[View, RemoteMatrix] = field(repr=False)
    votes: None = None
    """A table with votes is read in one process."""

    @classmethod
    def encode(
        cls,
        folder: Folder,
        y: np.ndarray,
        classes: int,
        seed: int,
        n_jobs: int | None,
        named_groups: np.ndarray | None = None,
        text_model: TextModel | None = None,
    ) -> Self:
        """Find the rows' groups, learn an encoding from the pilot rows, and have the workers apply it."""
        client, at, features = folder.client, pilot_positions(len(y)), conform(folder.pilot.frame, folder.schema)
        groups = find_groups(sketch_rows(folder), y, named_groups)
        folds, spans = assign_folds(y, groups.ids, seed), folder.spans()
        if text_model:
            text_model = share_text_model(client, text_model)
            for name in (name for name in features if folder.schema.roles[name] == "text"):
                text_model.embed(features[name].dropna().unique().tolist(), partial(_spread, client))  # now cached
        encoder = Encoder.fit(features, folder.schema.roles, y[at], groups.ids[at], folds[at], text_model)
        pilot, positions = encoder.views(features, folds[at]), [span for _, span in spans]
        jobs = [partial(_encode, encoder, part, folds[span]) for part, span in spans]
        # LightGBM bins each feature from one worker's rows, so every worker must hold some of each stretch of a table.
        with naming_faults():
            trees = [
                client.submit(job, "trees", workers=[worker], allow_other_workers=True, pure=False)
                for job, worker in zip(jobs, cycle(list(client.nthreads()) or [""]), strict=False)
            ]
        matrices: dict[View, RemoteMatrix] = {
            "trees": RemoteMatrix(client, trees, positions, pilot.trees.shape[1]),
            "space": RemoteMatrix(client, [delayed(job)("space") for job in jobs], positions, pilot.space.shape[1]),
        }
        return cls(encoder, pilot, y, groups, classes, seed, n_jobs, matrices)

    def matrix(self, view: View) -> RemoteMatrix:
        return self.matrices[view]

    def apply(self, label: str, view: View, work: Work, keys: np.ndarray) -> np.ndarray:
        matrix = self.matrices[view]
        pairs = zip(matrix.parts, matrix.spans, strict=True)
        tasks = [delayed(partial(_in_chunks, work, keys[span]))(part) for part, span in pairs]
        return np.concatenate(matrix.compute(label, tasks))

    def cover(self, y: np.ndarray, skip: np.ndarray, plan: Any, rule: Any, ties: Any) -> Geometry:
        space = self.matrices["space"]
        parts = list(zip(space.parts, space.spans, strict=True))
        with naming_faults():
            return cover_on_workers(space.client, parts, self.pilot.space, y, skip, plan, rule, ties, self.seed)


def _encode(encoder: Encoder, part: Part, folds: np.ndarray, view: View) -> Any:
    features = conform(part.read().frame, part.schema)
    try:
        return getattr(encoder.views(features, folds), view)
    except ValueError as error:
        raise InputError(str(error)) from None


def _spread(client: Client, work: Any, items: list[Any]) -> Iterator[Any]:
    with naming_faults():
        for future in client.map(work, items, pure=False):
            yield future.result()


def _take(rows: np.ndarray, matrix: Any) -> np.ndarray:
    return matrix[rows]


def _in_chunks(work: Work, keys: np.ndarray, matrix: Any) -> np.ndarray:
    chunks = (slice(first, first + CHUNK_ROWS) for first in range(0, len(matrix), CHUNK_ROWS))
    return np.concatenate([work(matrix[rows], keys[rows]) for rows in chunks])
