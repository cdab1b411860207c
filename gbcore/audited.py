"""The audit, then granular-ball sampling."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbcore.audit.model import audit_rows
from gbcore.balls import grow_balls, make_rule
from gbcore.base import RowSampler
from gbcore.borderline import borderline_rows
from gbcore.floor import floor_warning
from gbcore.inputs import class_positions
from gbcore.partition import PartitionSize
from gbcore.seeding import Seed, lots, resolve_seed
from gbcore.selection import Budget, Geometry, Reason, Rows, audited_reasons, budget_rows, is_kept, set_aside, settle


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
        seed, rule = resolve_seed(self.random_state), make_rule(self.rho, "reference")
        protected = np.isin(y, class_positions(self.protect, self.classes_))
        if self.budget is not None:
            budget_rows(self.budget, y, protected)
        findings = audit_rows(X, y, seed, self.n_jobs)
        rows = Rows(y, findings, lots(np.arange(len(y)), seed), protected, confirmed=np.zeros_like(protected))
        balls = grow_balls(X, y, rule, self.partition_size, seed, self.n_jobs, skip=set_aside(rows))
        geometry = Geometry(
            borderline_rows(X, balls, rows.lot, "one", self.n_jobs), balls.is_noise, balls.is_low_density
        )
        reasons = settle(audited_reasons(rows, geometry), rows, self.budget)
        if (reasons == Reason.CLASS_FLOOR).any():
            warnings.warn(floor_warning(self.classes_[y[reasons == Reason.CLASS_FLOOR]]), stacklevel=3)
        self.is_noise_, self.noise_rate_ = findings.is_noise, findings.noise_rate
        self.n_partitions_ = balls.n_partitions
        return np.flatnonzero(is_kept(reasons))

    def _refill(self, kept: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.empty(0, int)  # the selection has applied the floor, within the budget
