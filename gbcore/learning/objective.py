"""Cross-entropy against soft labels, which neither LightGBM nor XGBoost offers for more than two classes.

With a share r of `self_training` above 0, the booster's own probabilities p take part in the labels m, as in
expectation-maximisation: a row is trained on the shares of m * p**r. The loss is then -log(sum(m * p**r)) / r, whose
limit at 0 is the cross-entropy.
"""

from functools import cached_property
from typing import Any

import numpy as np

from gbcore.learning.probabilities import softmax

_LEAST_CURVATURE = 1e-12
_FLATTENING = 0.5  # labels that follow the scores take curvature away: from none of it to all, by row
_LARGEST_EXPONENT = 40  # single precision holds its power times any weight


def scored_masses(masses: np.ndarray) -> np.ndarray:
    """Return the masses in the shape and order of a booster's scores: of two classes, only the second's."""
    return np.asfortranarray(masses[:, 1] if masses.shape[1] == 2 else masses, dtype=np.float32)


def prior_scores(masses: np.ndarray) -> np.ndarray:
    """Return the scores that give every row the classes' shares."""
    logs = np.log(masses.sum(axis=0, dtype=float) / masses.sum(dtype=float) + 1e-9)
    return logs[1:] - logs[0] if len(logs) == 2 else logs


def gradients(
    scores: np.ndarray, masses: np.ndarray, weights: np.ndarray, self_training: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and second derivatives of the loss by the scores, given `scored_masses` and their rows' sums."""
    scores = scores.astype(np.float32)
    if self_training:
        masses = _revised(masses, weights, np.float32(self_training) * scores)
    if scores.ndim == 1:
        proba, scale = 0.5 + 0.5 * np.tanh(scores / 2), 1.0  # the logistic function, at a fifth of expit's time
    else:
        proba, weights = softmax(scores), weights[:, None]
        scale = scores.shape[1] / (scores.shape[1] - 1)  # Friedman's correction, as LightGBM has it
    expected, scale = proba * weights, scale * (1 - _FLATTENING * self_training)
    return expected - masses, np.maximum(scale * expected * (1 - proba), _LEAST_CURVATURE)


def _revised(masses: np.ndarray, weights: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Multiply each class's mass by the exponential of its `pull`, keeping each row's weight."""
    if pull.ndim == 1:
        pulled = masses * np.exp(pull.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return weights * (pulled / (pulled + (weights - masses)))
    pulled = masses * np.exp((pull - pull.max(axis=1, keepdims=True)).clip(-_LARGEST_EXPONENT))
    return pulled * (weights / pulled.sum(axis=1))[:, None]


class Examples:
    """Rows, and for each class the weight with which a row is of it. Two classes have one score a row."""

    def __init__(self, X: Any, masses: np.ndarray, self_training: float) -> None:
        self.X, self.weights, self._self_training = X, masses.sum(axis=1).astype(np.float32), self_training
        self.masses, self._is_binary = masses, masses.shape[1] == 2
        self._masses = scored_masses(masses)
        self._prior = prior_scores(masses)
        self.labels = masses.argmax(axis=1)  # the libraries read only the number of classes from these
        self.labels[: masses.shape[1]] = np.arange(masses.shape[1])[: len(masses)]

    def gradients(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return gradients(scores, self._masses, self.weights, self._self_training)

    def progress(self, scores: np.ndarray) -> float:
        """Return the logarithm of the loss over what has been gained on guessing, which falls as a booster learns.

        A step in it is as telling where little can be gained as where little loss is left.
        """
        loss = self._loss(scores)
        return float(np.log(loss / max(self._blind_loss - loss, 1e-9)))

    @cached_property
    def _blind_loss(self) -> float:
        return self._loss(np.broadcast_to(self._prior, self._masses.shape))

    def _loss(self, scores: np.ndarray) -> float:
        if self._is_binary:
            second = 0.5 + 0.5 * np.tanh(scores / 2)
            by_class = [(self.weights - self._masses, 1 - second), (self._masses, second)]
        else:
            by_class = list(zip(self._masses.T, softmax(scores).T, strict=True))
        if self._self_training:
            fit = sum(masses * proba**self._self_training for masses, proba in by_class) / (self.weights + 1e-15)
            total = -(self.weights * np.log(fit + 1e-15)).sum() / self._self_training
        else:
            total = -sum((masses * np.log(proba + 1e-15)).sum() for masses, proba in by_class)
        return float(max(total / self.weights.sum(), 1e-9))
