"""Encoded training rows, in this process or on a cluster. The two differ only in how they spread the work."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from gbcore.audit.model import AuditModel, Findings
from gbcore.balls.borderline import Geometry, Ties, borderline_rows
from gbcore.balls.buckets import find_geometry
from gbcore.balls.growing import grow_balls
from gbcore.balls.partition import PartitionSize, plan_partitions
from gbcore.engine.growth import Rule
from gbcore.progress import tracked
from gbcore.seeding import lots, pilot_positions
from gbcore.threads import Workers, thread_map

_CHUNK_CELLS = 100_000


@dataclass(frozen=True)
class LocalRows:
    """A scaled matrix with classes numbered from 0. An `executor` grows the balls in the place of threads."""

    X: np.ndarray
    y: np.ndarray
    seed: int
    n_jobs: int | None
    executor: Executor | None = None

    @property
    def pilot(self) -> np.ndarray:
        return self.X[pilot_positions(len(self.y))]

    def judge(self, model: AuditModel) -> list[Findings]:
        X, y = self.X, self.y
        chunks = np.array_split(np.arange(len(y)), min(len(y), len(y) * len(model.flips) // _CHUNK_CELLS + 1))
        judged = thread_map(lambda rows: model.judge(X[rows], y[rows], rows), chunks, self.n_jobs)
        return list(tracked("Scoring labels", judged, len(chunks)))

    def cover(self, skip: np.ndarray, rule: Rule, ties: Ties, size: PartitionSize) -> Geometry:
        balls = grow_balls(self.X, self.y, rule, size, self.seed, self.n_jobs, skip=skip, executor=self.executor)
        borderline = borderline_rows(self.X, balls, lots(np.arange(len(self.y)), self.seed), ties, self.n_jobs)
        return Geometry(borderline, balls.is_noise, balls.is_low_density, len(balls), balls.n_partitions, balls)


@dataclass(frozen=True)
class RemoteRows:
    """A matrix that stays on the workers. This process holds its pilot rows and the class of every row."""

    workers: Workers
    pilot: np.ndarray
    y: np.ndarray
    seed: int
    n_jobs: int | None

    def judge(self, model: AuditModel) -> list[Findings]:
        return list(self.workers.results("Scoring labels", self.workers.submit_parts(_judge, (model,), self.y)))

    def cover(self, skip: np.ndarray, rule: Rule, ties: Ties, size: PartitionSize) -> Geometry:
        plan = plan_partitions(self.pilot, len(self.y), size)
        return find_geometry(self.workers, self.y, self.pilot.shape[1], plan, skip, rule, ties, self.seed)


def _judge(model: AuditModel, X: np.ndarray, start: int, y: np.ndarray) -> Findings:
    return model.judge(X, y, start + np.arange(len(y)))
