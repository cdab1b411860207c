"""The transition matrix: T[k, j] is the probability that a row of true class k has the label j.

Labels alone do not identify it, since wrong labels and overlapping classes look alike. The estimate rests on anchor
points (Liu and Tao, 2016): where the learners are surest the classes do not overlap, so any other label is wrong there.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from gbcore.audit.rank_curve import RankCurve

# The anchor rows are at least this share of a table, and at least this many of a small one (but at most half of it).
# Fewer make the rate depend on the seed.
_ANCHOR_SHARE, _ANCHOR_ROWS = 0.15, 350
_ANCHOR_STANDARD_ERRORS = 5  # of the upper confidence bound by which their number is chosen
_POOLING_ERRORS = 3  # standard errors by which the rate of all rows may exceed that of the anchor rows
_HIGHEST_RATE = 0.7  # of one class
# No real table follows a logistic curve exactly, so a class's rows count as at most this many: in the test of whether
# it has a rate of its own, and in the estimate of that rate.
_TESTING_ROWS, _ESTIMATING_ROWS = 100, 1000
_OWN_RATE = (0.5, 0.75)  # posterior probabilities between which that rate replaces the common one, without a jump
_TESTED_CLASSES = 8  # the largest ones decide the identified share
_SHARES = np.linspace(0, 1, 6)
_SHARE_PRIOR = np.array([0.5, 0.05, 0.05, 0.1, 0.15, 0.15])  # clean labels are as likely as any amount of noise
# Clean tables often show a rate of `_MARGIN`, so that much is never taken as identified. The margin fades to nothing at
# `_PLAIN_RATE`, which no clean table shows.
_MARGIN, _PLAIN_RATE = 0.03, 0.4
_LEAST_RATE = 1e-6  # no label is impossible


class Transitions(NamedTuple):
    """Two estimates, with true classes as rows."""

    matrix: np.ndarray  # under the anchor assumption; it scores the labels
    identified: np.ndarray  # the part of it that overlap cannot explain as well; a model is corrected only for this


def estimate_transitions(
    label_proba: np.ndarray, y: np.ndarray, is_predictable: np.ndarray, design_effect: float
) -> Transitions:
    """Estimate from each row's out-of-fold probability of each label."""
    classes = label_proba.shape[1]
    surest_first = np.argsort(-label_proba.max(axis=1), kind="stable")
    predicted, given = label_proba.argmax(axis=1)[surest_first], y[surest_first]
    common = min(_anchor_rate(predicted != given, design_effect), 0.9 * (1 - 1 / classes))

    curves = {code: RankCurve.of(label_proba[:, code], y == code) for code in np.flatnonzero(is_predictable).tolist()}
    rates = np.full(classes, common)
    for code, curve in curves.items():
        rates[code] = _class_rate(curve, common, design_effect)
    labels = (given[predicted == code] for code in range(classes))
    counts = np.array([np.bincount(each[: len(each) // 2], minlength=classes) for each in labels])
    errors = rates[:, None] * _destinations(counts / design_effect)
    share = _identified_share(curves, errors, np.bincount(y, minlength=classes), design_effect)

    # A class that the features cannot predict looks like noise whether it is or not. It may take in only as many wrong
    # labels as the other classes are shown to.
    into_predictable = errors[:, is_predictable].sum() / max(1, (classes - 1) * len(curves))
    errors[:, ~is_predictable] = np.minimum(errors[:, ~is_predictable], share * into_predictable)
    return Transitions(_with_diagonal(errors), _with_diagonal(share * errors))


def _anchor_rate(disagrees: np.ndarray, design_effect: float) -> float:
    """Return the rate among as many of the first rows as give the lowest upper confidence bound.

    This is best bin estimation (Garg and others, 2021). The lowest of many rates is too low by chance, so where all
    rows together have hardly a higher one, the classes do not overlap, and that rate is taken.
    """
    taken = np.arange(1, len(disagrees) + 1)
    rate, independent = (np.cumsum(disagrees) + 0.25) / (taken + 0.5), taken / design_effect
    error = np.sqrt((rate * (1 - rate) + 1 / independent) / independent)
    least = int(np.clip(_ANCHOR_ROWS * design_effect, _ANCHOR_SHARE * len(taken), len(taken) / 2))
    best = least + (rate + _ANCHOR_STANDARD_ERRORS * error)[least:].argmin()
    return float(rate[-1] if rate[-1] <= rate[best] + _POOLING_ERRORS * error[best] else rate[best])


def _class_rate(curve: RankCurve, common: float, design_effect: float) -> float:
    """Return the common rate, moved towards the curve's gap as far as the curve shows that it has a gap of its own.

    The prior has half its mass on the common rate. A gap above `_HIGHEST_RATE` shows only that the class is hard to
    predict, and so counts for the common rate too.
    """
    gaps = common + (0.98 - common) * np.linspace(0, 1, 28) ** 2
    is_own = (gaps > common) & (gaps <= _HIGHEST_RATE)
    is_low = curve.rows.cumsum() - curve.rows < (curve.rows - curve.hits).sum() / 2
    floors = np.array([0, 0.5, 1]) * curve.hits[is_low].sum() / max(1, curve.rows[is_low].sum())

    def log_evidence(tried: np.ndarray, most_rows: int) -> np.ndarray:
        weight = min(1 / design_effect, most_rows / curve.hits.sum())
        return np.array([curve.log_evidence(floors, gap, weight) for gap in tried])

    log_prior = np.where(gaps > common, -np.log(len(gaps) - 1), 0)
    has_own = softmax(log_prior + log_evidence(gaps, _TESTING_ROWS))[is_own].sum()
    if has_own <= _OWN_RATE[0]:
        return common
    own = softmax(log_evidence(gaps[is_own], _ESTIMATING_ROWS)) @ gaps[is_own]
    return float(np.interp(has_own, _OWN_RATE, [common, own]))


def _destinations(counts: np.ndarray) -> np.ndarray:
    """Return which labels each class's wrong ones are: the counts, with the likeliest symmetric Dirichlet prior."""
    others = 1 - np.eye(len(counts))
    counts = counts * others

    def log_evidence(pseudo_count: float) -> float:
        total = pseudo_count * (len(counts) - 1)
        cells = gammaln(counts + pseudo_count) - gammaln(pseudo_count)
        return cells.sum() + (gammaln(total) - gammaln(total + counts.sum(axis=1))).sum()

    smoothed = (counts + max(np.geomspace(0.1, 1e4, 11), key=log_evidence)) * others
    return smoothed / smoothed.sum(axis=1, keepdims=True)


def _identified_share(
    curves: dict[int, RankCurve], errors: np.ndarray, sizes: np.ndarray, design_effect: float
) -> float:
    """Return the posterior mean of the share of the error rates that the curves' floors and gaps show."""
    if not curves:
        return 0.0
    log_posterior = np.log(_SHARE_PRIOR)
    for code in sorted(curves, key=lambda code: -sizes[code])[: 1 if len(sizes) == 2 else _TESTED_CLASSES]:
        floor, gap = sizes @ errors[:, code] / (sizes.sum() - sizes[code]), errors[code].sum()
        for place, share in enumerate(_SHARES):
            log_posterior[place] += curves[code].log_evidence(np.array([share * floor]), share * gap, 1 / design_effect)
    rate = sizes @ errors.sum(axis=1) / sizes.sum()
    margin = _MARGIN * max(0, 1 - rate / _PLAIN_RATE)
    return max(0.0, float(softmax(log_posterior) @ _SHARES - margin / rate))


def _with_diagonal(errors: np.ndarray) -> np.ndarray:
    errors = np.maximum(errors, _LEAST_RATE) * (1 - np.eye(len(errors)))
    return errors + np.diag(1 - errors.sum(axis=1))
