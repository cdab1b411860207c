"""A model's accuracy on true labels, estimated from test rows whose labels are partly wrong."""

from typing import NamedTuple

import numpy as np

from gbcore.audit.checks import Checked
from gbcore.audit.findings import bayes_rule
from gbcore.audit.measuring import Labels, Sample, random_sample, share_interval
from gbcore.audit.stack import fit_stack
from gbcore.audit.transition import Transitions
from gbcore.metrics.comparison import FEWEST_GROUPS, NO_INTERVAL, mean_score, wilson_interval

_LOW_CONFIDENCE = 1 / 3  # of the rows whose label a model agrees with, and of the others
_CLEARLY_IDENTIFIED = 0.5  # from this share of the transition matrix on, all of it is assumed
_SAMPLING_RATES = np.array([1, 2.5, 3, 4])  # by stratum, about as the spread of its errors (Neyman's allocation)
_RATE_MARGIN = 0.25  # by this share of itself, the audit's rate of random mistakes may be off either way
_Z = 1.96


class TrueAccuracy(NamedTuple):
    """An estimate with its interval."""

    value: float
    interval: tuple[float, float]
    is_measured: bool  # by checked rows; otherwise it assumes that the audit's transition matrix is right
    sampled: int = 0  # the checks that measure it


class ScoredRows(NamedTuple):
    """A model's answers for the test rows, with their labels."""

    proba: np.ndarray
    predicted: np.ndarray
    given: np.ndarray  # the labels as they came
    checked: np.ndarray  # the label that a person confirmed, or -1
    groups: np.ndarray | None = None
    origins: np.ndarray | None = None  # of the checked rows, in their order


def estimate_accuracy(answers: ScoredRows, transitions: Transitions, most_wrong: float = 0) -> TrueAccuracy:
    """Use the checked rows if they hold a random sample, and else the noise model.

    `most_wrong` is the upper end of a noise rate that checks of other rows have measured. Each wrong label beyond
    those of the noise model can turn one answer from right to wrong or back, so their share widens the interval.
    """
    identity = np.eye(len(transitions.matrix))
    errors = transitions.matrix - identity
    share = np.trace(transitions.identified - identity) / min(np.trace(errors), -1e-12)
    assumed = identity + min(1, share / _CLEARLY_IDENTIFIED) * errors
    guess = _probability_right(answers, assumed)
    if (sample := _sample_of(answers, transitions.matrix)) is not None:
        return _stratified_estimate(answers, guess, sample)

    measured = mean_score(answers.predicted == answers.given, answers.groups)
    if measured.support < FEWEST_GROUPS:
        return TrueAccuracy(float(guess.mean()), NO_INTERVAL, False)
    most = min(1 + _RATE_MARGIN, 0.9 / max(-errors.diagonal().min(), 1e-12))
    scales = share * (1 - _RATE_MARGIN), most
    ends = [guess.mean(), *(_probability_right(answers, identity + scale * errors).mean() for scale in scales)]
    decided = np.where(answers.checked >= 0, answers.checked, answers.given)
    if (decided != answers.given).any():  # corrections that somebody picked may have left no wrong label
        ends.append((answers.predicted == decided).mean())
    low = wilson_interval(min(ends), measured.error, _Z, measured.support)[0]
    high = wilson_interval(max(ends), measured.error, _Z, measured.support)[1]
    unexplained = max(0.0, most_wrong - float(1 - assumed.diagonal()[answers.given].mean()))
    return TrueAccuracy(float(guess.mean()), (max(0.0, low - unexplained), min(1.0, high + unexplained)), False)


def testing_order(proba: np.ndarray, given: np.ndarray, random_key: np.ndarray) -> np.ndarray:
    """Return an order of the rows, any start of which is a random sample of each stratum, at `_SAMPLING_RATES`."""
    return np.argsort(random_key / _SAMPLING_RATES[strata_of(proba, proba.argmax(axis=1), given)])


def strata_of(proba: np.ndarray, predicted: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Number the strata: 0 and 1 where the model agrees with the label, 2 and 3 where not; odd where it is unsure."""
    strata, confidence = 2 * (predicted != given), proba.max(axis=1)
    for rows in (strata == 0, strata == 2):
        if rows.any():
            strata[rows] += confidence[rows] < np.quantile(confidence[rows], _LOW_CONFIDENCE)
    return strata


def _probability_right(answers: ScoredRows, matrix: np.ndarray) -> np.ndarray:
    """Calibrate the model to true classes through the matrix, and return the posterior of each row's prediction."""
    proba = answers.proba[None]
    prior = fit_stack(proba, matrix.T[answers.given], 1.0, 1.0)(proba)
    return np.take_along_axis(bayes_rule(prior, answers.given, matrix), answers.predicted[:, None], axis=1)[:, 0]


def _sample_of(answers: ScoredRows, matrix: np.ndarray) -> Sample | None:
    """Rank the rows from sure agreement of model and label to sure disagreement, and cut where `strata_of` does."""
    at, is_disputed = np.flatnonzero(answers.checked >= 0), answers.predicted != answers.given
    confidence, strata = answers.proba.max(axis=1), strata_of(*answers[:3])
    labels = Labels(answers.given, np.where(is_disputed, confidence, -confidence), is_disputed)
    cuts = [0.0, *(labels.suspicion[strata == lower].max() for lower in (0, 3) if (strata == lower).any())]
    checked = Checked(at, answers.checked[at], answers.origins)
    return random_sample(checked, labels.only(at), labels.only(answers.checked < 0), matrix, cuts)


def _stratified_estimate(answers: ScoredRows, guess: np.ndarray, sample: Sample) -> TrueAccuracy:
    """Count the checked rows, and correct the guesses for the others by their mean error on the sample.

    This is stratified prediction-powered inference (Fisch and others, 2024), with the variance of two-phase sampling.
    A wrong guess widens the interval, and does not move the estimate.
    """
    is_checked, is_right = answers.checked >= 0, answers.predicted == answers.checked
    others, rows = int((~is_checked).sum()), len(guess)
    error, variance = sample.mean((is_right - guess)[is_checked], others)
    right_of_others = np.clip(guess[~is_checked].sum() + others * error, 0, others)
    value = float((is_right.sum() + right_of_others) / rows)
    hits = answers.predicted == answers.given
    design_effect = max(1, (mean_score(hits, answers.groups).error / max(mean_score(hits).error, 1e-12)) ** 2)
    variance = variance * (others / rows) ** 2 + design_effect * value * (1 - value) / rows
    sampled = len(sample.members) if others else rows
    return TrueAccuracy(value, share_interval(value, variance, sampled), True, sampled)
