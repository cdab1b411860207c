"""The audit as an estimator."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from gbcore import steps
from gbcore.audit.annotators import likeliest
from gbcore.columns.frames import as_frame
from gbcore.estimators.base import encode_votes_for
from gbcore.estimators.checked import among_labelled, checked_rows
from gbcore.utils.inputs import valid_proba
from gbcore.utils.seeding import Seed


class NoiseAuditor(BaseEstimator):
    """Find the rows whose label is probably wrong.

    Parameters
    ----------
    n_jobs : int or None, default=None
        Threads; None uses every CPU that the process may.
    random_state : int, RandomState or None, default=0
        Seeds the folds and the learners.
    text_model : str or None, default=None
        A pretrained ONNX model that embeds the text columns: a name on the Hugging Face hub, or a folder.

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
        Each row's probability of each true class, given its features and its labels.
    consensus_ : ndarray
        Each row's likeliest class. For a row without any vote, it goes by the features alone.
    annotators_ : DataFrame or None
        With `votes`, by annotator: `votes`, `accuracy`, and its 95% interval as `accuracy_low` and `accuracy_high`.
        `basis` is "checks" if random checks measure that, and else "agreement": the figure is then only the
        annotator's `agreement` with the others and the features. `errs_with` names those who share its mistakes.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X, y = make_blobs(300, centers=[[0, 0], [9, 9]], random_state=0)
    >>> y[:3] = 1 - y[:3]
    >>> NoiseAuditor().fit(X, y).is_noise_.nonzero()[0].tolist()
    [0, 1, 2]
    """

    text_model: str | None = None  # for estimators that were pickled without it

    def __init__(self, *, n_jobs: int | None = None, random_state: Seed = 0, text_model: str | None = None) -> None:
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.text_model = text_model

    def fit(
        self, X: Any, y: Any = None, checked: Any = None, groups: Any = None, pred_probs: Any = None, votes: Any = None
    ) -> Self:
        """Audit the labels `y` of a table. `checked`, `groups` and `votes` are as for `AuditedClassifier.fit`.

        Every result is about `y` as it is given, so a checked row whose label was wrong counts as noise. Without `y`,
        they are about the consensus of the votes alone. `pred_probs` adds your own model to the learners, by its
        out-of-fold probabilities of each class.
        """
        (rows, labelled), frame = encode_votes_for(self, X, y, groups, votes), as_frame(X)
        confirmed = among_labelled(checked_rows(checked, self.classes_, len(frame)), labelled)
        pred_probs = valid_proba(pred_probs, len(frame), self.classes_)
        evidence = steps.audit(rows, None, confirmed, None if pred_probs is None else pred_probs[labelled])
        for message in steps.blind_warnings(evidence, self.classes_.tolist()):
            warnings.warn(message, stacklevel=2)
        findings, unlabelled = evidence.findings, np.setdiff1d(np.arange(len(frame)), labelled)

        def for_all_rows(values: np.ndarray) -> np.ndarray:
            filled = np.zeros((len(frame), *values.shape[1:]), values.dtype)
            filled[labelled] = values
            return filled

        self.label_proba_ = for_all_rows(findings.posterior.astype(float))
        if len(unlabelled):
            self.label_proba_[unlabelled] = steps.predict_unlabelled(rows, evidence, frame.iloc[unlabelled])
        self.label_proba_ /= self.label_proba_.sum(axis=1, keepdims=True)
        suggested = likeliest(self.label_proba_)
        self.consensus_ = self.classes_[suggested]
        suggested[labelled] = np.where(findings.is_noise, findings.alternative, rows.y)
        self.suggested_label_, self.noise_score_ = (
            self.classes_[suggested],
            for_all_rows(findings.noise_score.astype(float)),
        )
        self.is_noise_, self.is_suspect_ = for_all_rows(findings.is_noise), for_all_rows(findings.is_suspect)
        self.noise_rate_, self.noise_rate_interval_ = findings.rate.value, (findings.rate.low, findings.rate.high)
        self.transition_matrix_, self.annotators_ = findings.transition_matrix, findings.annotators
        self._queue = labelled[steps.to_check(evidence, rows.seed)[0]]
        return self

    def next_to_check(self, n: int) -> np.ndarray:
        """Return the positions of `n` unchecked rows: suspects, in turn with random rows that measure the rate."""
        check_is_fitted(self)
        if n < 0:
            raise ValueError(f"n is a count of rows, not {n}.")
        return self._queue[:n].copy()
