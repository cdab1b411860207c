"""The learner of texts and embeddings: softmax regression on all their terms, which trees see only in summary."""

from typing import Any

import numpy as np

from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import first_positions
from gbcore.learning.probabilities import softmax
from gbcore.learning.regression import PENALTIES, Design, log_prior, regression_path
from gbcore.learning.stacking import fit_softmax

_FACTOR_PRECISION = 0.25  # of the normal priors of the calibration


def term_regression(terms: Any, targets: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Return out-of-fold probabilities. The first fold chooses the penalty, and all together calibrate the scores."""
    folds, scores = assign_folds(targets.argmax(axis=1), first_positions(groups), seed + 6), np.zeros(targets.shape)
    penalty, scores[folds == 0] = _best_penalty(terms, targets, folds == 0)
    scale = np.float32((PENALTIES[0] / penalty) ** 0.5)  # on larger features, the path's first penalty acts as this one
    for fold in np.unique(folds)[1:]:
        is_held = folds == fold
        weights = next(regression_path(_design(scale * terms[~is_held]), targets[~is_held]))
        scores[is_held] = _design(scale * terms[is_held]).times(weights)
    return _calibrated(scores, targets, log_prior(targets))


def _best_penalty(terms: Any, targets: np.ndarray, is_held: np.ndarray) -> tuple[float, np.ndarray]:
    """Follow the path while the calibrated loss on the held-out rows falls. Return their scores too."""
    path, held_out = regression_path(_design(terms[~is_held]), targets[~is_held]), _design(terms[is_held])
    best, least = (PENALTIES[0], np.empty(0)), np.inf
    for penalty, weights in zip(PENALTIES, path, strict=True):
        proba = _calibrated(scores := held_out.times(weights), targets[is_held], log_prior(targets))
        if (loss := -np.log(proba[targets[is_held] > 0] + 1e-12).sum()) > least:
            break
        best, least = (penalty, scores), loss
    return best


def _design(terms: Any) -> Design:
    return Design(np.ones((terms.shape[0], 1), np.float32), terms)


def _calibrated(scores: np.ndarray, targets: np.ndarray, prior: np.ndarray) -> np.ndarray:
    parts = np.array([scores, np.broadcast_to(prior, scores.shape)], dtype=float)
    factors, _ = fit_softmax(parts, targets, np.ones(2), (_FACTOR_PRECISION, None))
    return softmax(np.tensordot(factors, parts, 1))
