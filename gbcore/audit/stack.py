"""One probability of each true class, from the out-of-fold probabilities q of several learners (stacking).

    p(k | x) = softmax over k of  bias[k] + sum over learners m of  (a[m] * q[m, k] + b[m] * log q[m, k])

It is fitted with forward correction (Patrini and others, 2017): it maximises the sum over rows of
log(sum over k of p(k | x) * P(the row's labels | k)).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gbcore.learning.stacking import fit_softmax

_FIT_CELLS, _FIT_ROWS = 60_000, 5_000  # enough for so few weights; whichever is more
_LINEAR_SCALE = 4  # the slope of the log-odds at one half, which makes the two terms of a learner comparable
_LOG_OFFSET = 0.02  # so that no learner can rule a class out
_BIAS_PRECISION = 0.25  # of the normal prior; that of the weights is 1


class Stack(NamedTuple):
    """The weights a and b, which are never negative, and the biases."""

    weights: np.ndarray
    bias: np.ndarray

    def __call__(self, oof_proba: np.ndarray) -> np.ndarray:
        """Turn probabilities shaped (learners, rows, classes) into those of each row's true class."""
        return softmax(np.einsum("m,mrc->rc", self.weights, _terms(oof_proba)) + self.bias, axis=1)


def fit_stack(oof_proba: np.ndarray, likelihood: np.ndarray, prior_weight: float, design_effect: float) -> Stack:
    """Return the stack of the highest posterior density. `likelihood` is P(a row's labels | true class).

    The prior shares `prior_weight` out by the learners' `_credit`, and decides where the labels cannot.
    """
    _, rows, classes = oof_proba.shape
    means = np.tile(prior_weight / 2 * _credit(oof_proba, likelihood.argmax(axis=1)), 2)
    step = max(1, min(rows * classes // _FIT_CELLS, rows // _FIT_ROWS))
    precision = max(1, design_effect / step)
    terms, precisions = _terms(oof_proba[:, ::step]), (precision, _BIAS_PRECISION * precision)
    return Stack(*fit_softmax(terms, likelihood[::step], means, precisions, forward=True))


def _credit(oof_proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return shares that grow with how much of a learner's confidence the labels bear out: its calibration slope."""
    claims = oof_proba - oof_proba.mean(axis=1, keepdims=True)
    slopes = claims[:, np.arange(len(y)), y].sum(axis=1) / ((claims**2).sum(axis=(1, 2)) + 1e-9)
    credit = np.clip(slopes, 0.02, 1.5) ** 2
    return credit / credit.sum()


def _terms(oof_proba: np.ndarray) -> np.ndarray:
    return np.concatenate([_LINEAR_SCALE * oof_proba, np.log(oof_proba + _LOG_OFFSET)])
