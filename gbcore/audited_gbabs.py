"""The audit, then granular-ball sampling."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbcore import steps
from gbcore.balls.partition import PartitionSize
from gbcore.base import RowSampler
from gbcore.inputs import class_positions
from gbcore.seeding import Seed, resolve_seed
from gbcore.selection.reasons import Budget


class AuditedGBABS(RowSampler):
    """Drop the rows whose label is probably wrong, then keep the borderline rows of the rest.

    Parameters
    ----------
    budget : float, int or None, default=None
        The most rows to keep, as a share in (0, 1] or a count. The most useful go first, and every class is present.
    protect : sequence, default=()
        Classes that lose no row.
    rho, partition_size, n_jobs, random_state
        As for `GBABS`.

    Attributes
    ----------
    sample_indices_ : ndarray
        Ascending positions of the kept rows.
    is_noise_ : ndarray of bool
        The rows that the audit flagged.
    noise_rate_ : float
        The estimated share of wrong labels.
    n_partitions_ : int
        1 when the balls are exact.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> X_kept, y_kept = AuditedGBABS(budget=100).fit_resample(X, y)
    >>> len(X_kept)
    100
    """

    def __init__(
        self,
        *,
        budget: Budget = None,
        protect: Sequence[Any] = (),
        rho: int = 5,
        partition_size: PartitionSize = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.budget = budget
        self.protect = protect
        self.rho = rho
        self.partition_size = partition_size
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _select(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        rows = steps.LocalRows(X, y, resolve_seed(self.random_state), self.n_jobs)
        recipe = steps.Recipe(rho=self.rho, partition_size=self.partition_size, budget=self.budget)
        protected = np.isin(y, class_positions(self.protect, self.classes_))
        if self.budget is not None:
            steps.budget_rows(self.budget, y, protected)
        evidence = steps.audit(rows, protected)
        geometry = steps.granulate(rows, evidence, recipe)
        reasons = steps.select(evidence, geometry, recipe)
        for message in steps.floor_warnings(reasons, y, self.classes_.tolist()):
            warnings.warn(message, stacklevel=3)
        self.is_noise_, self.noise_rate_ = evidence.findings.is_noise, evidence.findings.noise_rate
        self.n_partitions_ = geometry.partitions
        return np.flatnonzero(steps.is_kept(reasons))

    def _refill(self, kept: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.empty(0, int)  # the selection has applied the floor, within the budget
