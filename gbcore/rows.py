"""Encoded training rows, in this process or on a cluster. The two differ only in how they spread the work."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gbcore.balls.borderline import Geometry, Ties, borderline_rows
from gbcore.balls.buckets import find_geometry
from gbcore.balls.growing import grow_balls
from gbcore.balls.partition import PartitionSize, plan_partitions
from gbcore.columns.encoder import Encoder, Views
from gbcore.columns.kinds import Kind
from gbcore.engine.growth import Rule
from gbcore.progress import tracked
from gbcore.seeding import lots, pilot_positions
from gbcore.threads import Workers, thread_map

Work = Callable[[Views, np.ndarray], np.ndarray]
"""Is given some rows and their positions in the table, and returns an array to be joined with the others'."""

_CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class LocalRows:
    """Rows with classes numbered from 0. An `executor` grows the balls in the place of threads."""

    encoder: Encoder
    views: Views
    y: np.ndarray
    classes: int
    seed: int
    n_jobs: int | None
    executor: Executor | None = None

    @classmethod
    def encode(
        cls, frame: pd.DataFrame, kinds: Mapping[str, Kind], y: np.ndarray, classes: int, seed: int, n_jobs: int | None
    ) -> Self:
        """Learn an encoding from the rows (from a large table's pilot rows), and apply it."""
        pilot = pilot_positions(len(y))
        encoder = Encoder.fit(frame.iloc[pilot], kinds, y[pilot], pilot)
        return cls(encoder, encoder.views(frame, np.arange(len(y))), y, classes, seed, n_jobs)

    @property
    def pilot(self) -> Views:
        positions = pilot_positions(len(self.y))
        return self.views if len(positions) == len(self.y) else self.views.take(positions)

    def apply(self, label: str, work: Work) -> np.ndarray:
        chunks = [slice(start, start + _CHUNK_ROWS) for start in range(0, len(self.y), _CHUNK_ROWS)]
        positions = np.arange(len(self.y))
        done = thread_map(lambda rows: work(self.views.take(rows), positions[rows]), chunks, self.n_jobs)
        return np.concatenate(list(tracked(label, done, len(chunks))))

    def cover(self, y: np.ndarray, skip: np.ndarray, rule: Rule, ties: Ties, size: PartitionSize) -> Geometry:
        X = self.views.space
        balls = grow_balls(X, y, rule, size, self.seed, self.n_jobs, skip=skip, executor=self.executor)
        borderline = borderline_rows(X, balls, lots(np.arange(len(y)), self.seed), ties, self.n_jobs)
        return Geometry(borderline, balls.is_noise, balls.is_low_density, len(balls), balls.n_partitions, balls)


@dataclass(frozen=True)
class RemoteRows:
    """Rows that stay on the workers. This process holds the pilot rows, and the class of every row."""

    workers: Workers
    encoder: Encoder
    pilot: Views
    y: np.ndarray
    classes: int
    seed: int
    n_jobs: int | None

    def apply(self, label: str, work: Work) -> np.ndarray:
        return np.concatenate(list(self.workers.results(label, self.workers.submit_parts(_on_part, (work,)))))

    def cover(self, y: np.ndarray, skip: np.ndarray, rule: Rule, ties: Ties, size: PartitionSize) -> Geometry:
        plan = plan_partitions(self.pilot.space, len(y), size)
        return find_geometry(self.workers, y, self.pilot.space.shape[1], plan, skip, rule, ties, self.seed)


def _on_part(work: Work, views: Views, start: int) -> np.ndarray:
    return work(views, start + np.arange(len(views.space)))
