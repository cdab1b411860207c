"""The audit as an estimator."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from gbcore import steps
from gbcore.audit.checks import Checked
from gbcore.base import encode_for
from gbcore.inputs import checked_rows
from gbcore.seeding import Seed


class NoiseAuditor(BaseEstimator):
    """Find the rows whose label is probably wrong.

    Parameters
    ----------
    n_jobs : int or None, default=None
        Threads; None uses every CPU that the process may.
    random_state : int, RandomState or None, default=0
        Seeds the folds and the learners.

    Attributes
    ----------
    noise_score_ : ndarray
        Each row's chance of a wrong label, with rare classes given the benefit of the doubt.
    is_noise_ : ndarray of bool
        Sure enough to act on unseen: that score is above one half.
    is_suspect_ : ndarray of bool
        Worth a person's look. It includes `is_noise_`.
    suggested_label_ : ndarray
        The likeliest other class for flagged rows, and the given label for the rest.
    noise_rate_ : float
        The estimated share of wrong labels, including those that cannot be singled out.
    noise_rate_interval_ : tuple of float
        Bounds on that share. They are wide until some labels are checked.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X, y = make_blobs(300, centers=[[0, 0], [9, 9]], random_state=0)
    >>> y[:3] = 1 - y[:3]
    >>> NoiseAuditor().fit(X, y).is_noise_.nonzero()[0].tolist()
    [0, 1, 2]
    """

    def __init__(self, *, n_jobs: int | None = None, random_state: Seed = 0) -> None:
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, checked: Mapping[int, Any] | None = None) -> Self:
        """Audit the labels `y` of a table. `checked` maps positions to the labels that a person has confirmed.

        Every result is about `y` as it is given, so a checked row whose label was wrong counts as noise.
        """
        rows = encode_for(self, X, y)
        evidence = steps.audit(rows, checked=Checked(*checked_rows(checked, self.classes_, len(rows.y))))
        for message in steps.blind_warnings(evidence, self.classes_.tolist()):
            warnings.warn(message, stacklevel=2)
        findings = evidence.findings
        self.noise_score_ = findings.noise_score.astype(float)
        self.is_noise_, self.is_suspect_ = findings.is_noise, findings.is_suspect
        self.suggested_label_ = self.classes_[np.where(findings.is_noise, findings.alternative, rows.y)]
        self.noise_rate_, self.noise_rate_interval_ = findings.rate.value, (findings.rate.low, findings.rate.high)
        self._queue = steps.to_check(evidence, rows.seed)[0]
        return self

    def next_to_check(self, n: int) -> np.ndarray:
        """Return the positions of `n` unchecked rows: suspects, in turn with random rows that measure the rate."""
        check_is_fitted(self)
        if n < 0:
            raise ValueError(f"n is a count of rows, not {n}.")
        return self._queue[:n].copy()
