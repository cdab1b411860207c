"""The audit as an estimator."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from gbcore import steps
from gbcore.base import encode_for
from gbcore.checked import checked_rows
from gbcore.inputs import valid_proba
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
        Each row's probability of a wrong label, with rare classes given the benefit of the doubt.
    is_noise_ : ndarray of bool
        The label is likelier wrong than right: that score is above one half.
    is_suspect_ : ndarray of bool
        Worth a person's look. It includes `is_noise_`.
    suggested_label_ : ndarray
        The likeliest other class for flagged rows, and the given label for the rest.
    noise_rate_ : float
        The share of wrong labels that the features can see. Real mistakes often follow the features, so the whole
        share is usually higher. With ten or more `checked` rows it estimates the whole share.
    noise_rate_interval_ : tuple of float
        Bounds on the whole share. They are wide until some labels are checked.
    transition_matrix_ : ndarray of shape (n_classes, n_classes)
        P(given label | true class), with true classes as rows, in the order of `classes_`.
    label_proba_ : ndarray of shape (n_samples, n_classes)
        Each row's probability of each true class, given its features and its label.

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

    def fit(self, X: Any, y: Any, checked: Any = None, groups: Any = None, pred_probs: Any = None) -> Self:
        """Audit the labels `y` of a table. `checked` is as for `AuditedClassifier.fit`.

        Every result is about `y` as it is given, so a checked row whose label was wrong counts as noise.
        `groups` holds a key for each row, such as a customer's id; copies of a row are found without it.
        `pred_probs` adds your own model to the learners, by its out-of-fold probabilities of each class.
        """
        rows = encode_for(self, X, y, groups)
        confirmed = checked_rows(checked, self.classes_, len(rows.y))
        evidence = steps.audit(rows, None, confirmed, valid_proba(pred_probs, len(rows.y), self.classes_))
        for message in steps.blind_warnings(evidence, self.classes_.tolist()):
            warnings.warn(message, stacklevel=2)
        findings = evidence.findings
        self.noise_score_ = findings.noise_score.astype(float)
        self.is_noise_, self.is_suspect_ = findings.is_noise, findings.is_suspect
        self.suggested_label_ = self.classes_[np.where(findings.is_noise, findings.alternative, rows.y)]
        self.noise_rate_, self.noise_rate_interval_ = findings.rate.value, (findings.rate.low, findings.rate.high)
        self.transition_matrix_, self.label_proba_ = findings.transition_matrix, findings.posterior.astype(float)
        self.label_proba_ /= self.label_proba_.sum(axis=1, keepdims=True)
        self._queue = steps.to_check(evidence, rows.seed)[0]
        return self

    def next_to_check(self, n: int) -> np.ndarray:
        """Return the positions of `n` unchecked rows: suspects, in turn with random rows that measure the rate."""
        check_is_fitted(self)
        if n < 0:
            raise ValueError(f"n is a count of rows, not {n}.")
        return self._queue[:n].copy()
