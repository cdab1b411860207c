"""The audit as an estimator."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from gbcore import steps
from gbcore.inputs import class_codes, require_two_classes, scaled_matrix
from gbcore.seeding import Seed, resolve_seed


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
        Whether that score is above one half.
    suggested_label_ : ndarray
        The likeliest other class for flagged rows, and the given label for the rest.
    noise_rate_ : float
        The estimated share of wrong labels, including those that cannot be singled out.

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

    def fit(self, X: Any, y: Any) -> Self:
        """Audit the labels `y` of an array or DataFrame, which may have text columns and missing cells."""
        matrix = scaled_matrix(X)
        codes, self.classes_ = class_codes(y, len(matrix))
        require_two_classes(self.classes_)
        validate_data(self, X, skip_check_array=True)
        findings = steps.audit(steps.LocalRows(matrix, codes, resolve_seed(self.random_state), self.n_jobs)).findings
        self.noise_score_ = findings.noise_score.astype(float)
        self.is_noise_ = findings.is_noise
        self.suggested_label_ = self.classes_[findings.suggested]
        self.noise_rate_ = findings.noise_rate
        return self
