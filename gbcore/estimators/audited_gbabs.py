"""The audit, then granular-ball sampling."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gbcore import steps
from gbcore.balls.partition import PartitionSize
from gbcore.estimators.base import RowSampler, encode_for
from gbcore.selection.budget import Budget, budget_rows
from gbcore.utils.inputs import class_positions
from gbcore.utils.seeding import Seed


class AuditedGBABS(RowSampler):
    """Drop the rows whose label is probably wrong, and draw from the rest, most densely at the borders.

    Parameters
    ----------
    budget : float, int or None, default=None
        The most rows to keep, as a share in (0, 1] or a count. The most useful go first, and every class is present.
    protect : sequence, default=()
        Classes that lose no row.
    rho, partition_size, n_jobs, random_state
        As for `GBABS`.
    text_model : str or None, default=None
        A pretrained ONNX model that embeds the text columns: a name on the Hugging Face hub, or a folder.

    Attributes
    ----------
    sample_indices_ : ndarray
        Ascending positions of the kept rows.
    sample_weight_ : ndarray
        For each kept row, the inverse of its chance to be kept. With these the sample stands for the whole table.
    is_noise_ : ndarray of bool
        The rows that the audit flagged.
    noise_rate_ : float
        The share of wrong labels that the features can see; the whole share is usually higher.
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

    text_model: str | None = None  # for estimators that were pickled without it

    def __init__(
        self,
        *,
        budget: Budget = None,
        protect: Sequence[Any] = (),
        rho: int = 5,
        partition_size: PartitionSize = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        text_model: str | None = None,
    ) -> None:
        self.budget = budget
        self.protect = protect
        self.rho = rho
        self.partition_size = partition_size
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.text_model = text_model

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Choose the rows and their weights. `groups` holds a key for each row, such as a customer's id."""
        rows = encode_for(self, X, y, groups)
        options = steps.SamplingOptions(rho=self.rho, partition_size=self.partition_size, budget=self.budget)
        protected = np.isin(rows.y, class_positions(self.protect, self.classes_))
        if self.budget is not None:
            budget_rows(self.budget, rows.y, protected)
        evidence = steps.audit(rows, protected)
        geometry = steps.granulate(rows, evidence, options)
        selection = steps.select(evidence, geometry, options)
        for message in steps.floor_warnings(selection.reasons, rows.y, self.classes_.tolist()):
            warnings.warn(message, stacklevel=2)
        self.sample_indices_ = np.flatnonzero(selection.weights)
        self.sample_weight_ = selection.weights[self.sample_indices_].astype(float)
        self.is_noise_, self.noise_rate_ = evidence.findings.is_noise, evidence.findings.rate.value
        self.n_partitions_, self.sampling_strategy_ = geometry.partitions, "auto"
        return self

    def fit_resample(self, X: Any, y: Any, groups: Any = None) -> tuple[Any, Any]:
        """Return the chosen rows of `X` and `y`, in their order and as the types that came in."""
        return self.fit(X, y, groups)._chosen(X, y)
