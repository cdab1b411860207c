"""Encoded training rows: what the steps ask of them, and how rows in this process answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from gbcore.balls.borderline import Geometry, Ties, borderline_rows
from gbcore.balls.growing import cover_partitions
from gbcore.balls.partition import Partitions
from gbcore.columns.encoder import Encoder, View, Views
from gbcore.columns.kinds import Kind
from gbcore.data.votes import Votes
from gbcore.engine.growth import Rule
from gbcore.groups.copies import find_groups
from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import Groups
from gbcore.groups.sketch import Sketcher
from gbcore.text.model import TextModel
from gbcore.utils.progress import tracked
from gbcore.utils.seeding import PILOT_ROWS, pilot_positions, random_keys
from gbcore.utils.threads import thread_map

Work = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Is given a view of some rows and a key for each of them, and returns an array to be joined with the others'."""

CHUNK_ROWS = 20_000


class Rows(Protocol):
    """Rows with classes numbered from 0, here or on a cluster. The two differ only in how they spread the work."""

    @property
    def encoder(self) -> Encoder: ...
    @property
    def y(self) -> np.ndarray: ...
    @property
    def groups(self) -> Groups: ...
    @property
    def votes(self) -> Votes | None: ...
    @property
    def classes(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def n_jobs(self) -> int | None: ...

    @property
    def pilot(self) -> Views:
        """The rows at `pilot_positions`."""

    def matrix(self, view: View) -> Any:
        """Return something with a `shape` that, indexed by positions, gives those rows as an array."""

    def apply(self, label: str, view: View, work: Work, keys: np.ndarray) -> np.ndarray:
        """Do the work on all rows, `CHUNK_ROWS` at a time. `keys` has a value for each row, such as its fold."""

    def cover(self, y: np.ndarray, skip: np.ndarray, plan: Partitions, rule: Rule, ties: Ties) -> Geometry:
        """Grow balls over the rows but for those flagged in `skip`, and find their borders."""


@dataclass(frozen=True)
class LocalRows:
    """`Rows` in this process."""

    encoder: Encoder
    views: Views
    y: np.ndarray
    groups: Groups
    classes: int
    seed: int
    n_jobs: int | None
    votes: Votes | None = None

    @classmethod
    def encode(
        cls,
        frame: pd.DataFrame,
        kinds: Mapping[str, Kind],
        y: np.ndarray,
        classes: int,
        seed: int,
        n_jobs: int | None,
        named_groups: np.ndarray | None = None,
        text_model: TextModel | None = None,
    ) -> Self:
        """Find the rows' groups, learn an encoding (from a large table's pilot rows), and apply it."""
        pilot = pilot_positions(len(y))
        sketcher = Sketcher.fit(frame.iloc[pilot], kinds, len(y))
        chunks = (frame.iloc[start : start + PILOT_ROWS] for start in range(0, len(y), PILOT_ROWS))
        groups = find_groups(np.concatenate(list(thread_map(sketcher, chunks, n_jobs))), y, named_groups)
        folds = assign_folds(y, groups.ids, seed)
        encoder = Encoder.fit(frame.iloc[pilot], kinds, y[pilot], groups.ids[pilot], folds[pilot], text_model)
        return cls(encoder, encoder.views(frame, folds), y, groups, classes, seed, n_jobs)

    @property
    def pilot(self) -> Views:
        positions = pilot_positions(len(self.y))
        return self.views if len(positions) == len(self.y) else self.views.take(positions)

    def matrix(self, view: View) -> Any:
        return getattr(self.views, view)

    def apply(self, label: str, view: View, work: Work, keys: np.ndarray) -> np.ndarray:
        chunks = [slice(start, start + CHUNK_ROWS) for start in range(0, len(self.y), CHUNK_ROWS)]
        matrix = self.matrix(view)
        done = thread_map(lambda rows: work(matrix[rows], keys[rows]), chunks, self.n_jobs)
        return np.concatenate(list(tracked(label, done, len(chunks))))

    def cover(self, y: np.ndarray, skip: np.ndarray, plan: Partitions, rule: Rule, ties: Ties) -> Geometry:
        X, positions = self.views.space, np.arange(len(y))
        cover = cover_partitions(X, y, positions, plan, rule, self.seed, self.n_jobs, skip=skip)
        borderline = borderline_rows(X, y, cover, random_keys(positions, self.seed), ties, self.n_jobs)
        return Geometry.of(cover, borderline, plan.total)
