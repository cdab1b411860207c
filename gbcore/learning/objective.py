"""Cross-entropy against soft labels, which neither LightGBM nor XGBoost offers for more than two classes."""

from typing import Any

import numpy as np

from gbcore.learning.probabilities import softmax

_LEAST_CURVATURE = 1e-12


def scored_masses(masses: np.ndarray) -> np.ndarray:
    """Return the masses in the shape of a booster's scores: of two classes, only the second's."""
    return np.ascontiguousarray(masses[:, 1] if masses.shape[1] == 2 else masses, dtype=np.float32)


def prior_scores(masses: np.ndarray) -> np.ndarray:
    """Return the scores that give every row the classes' shares."""
    logs = np.log(masses.sum(axis=0, dtype=float) / masses.sum(dtype=float) + 1e-9)
    return logs[1:] - logs[0] if len(logs) == 2 else logs


def gradients(scores: np.ndarray, masses: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and second derivatives of the loss by the scores, given `scored_masses` and their rows' sums."""
    scores = scores.astype(np.float32)
    if scores.ndim == 1:
        chances, scale = 0.5 + 0.5 * np.tanh(scores / 2), 1.0  # the logistic function, at a fifth of expit's time
    else:
        chances, weights = softmax(scores), weights[:, None]
        scale = scores.shape[1] / (scores.shape[1] - 1)  # Friedman's correction, as LightGBM has it
    expected = chances * weights
    return expected - masses, np.maximum(scale * expected * (1 - chances), _LEAST_CURVATURE)


class Examples:
    """Rows, and for each class the weight with which a row is of it. Two classes have one score a row."""

    def __init__(self, X: Any, masses: np.ndarray) -> None:
        self.X, self.weights = X, masses.sum(axis=1).astype(np.float32)
        self._is_binary = masses.shape[1] == 2
        self._masses = scored_masses(masses)
        shares = masses.sum(axis=0, dtype=float) / masses.sum(dtype=float) + 1e-9
        self._blind_loss = float(-shares @ np.log(shares))
        self.labels = masses.argmax(axis=1)  # the libraries read only the number of classes from these
        self.labels[: masses.shape[1]] = np.arange(masses.shape[1])[: len(masses)]

    def gradients(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return gradients(scores, self._masses, self.weights)

    def progress(self, scores: np.ndarray) -> float:
        """Return the logarithm of the loss over what has been gained on guessing, which falls as a booster learns.

        A step in it is as telling where little can be gained as where little loss is left.
        """
        loss = self._loss(scores)
        return float(np.log(loss / max(self._blind_loss - loss, 1e-9)))

    def _loss(self, scores: np.ndarray) -> float:
        if self._is_binary:
            total = self.weights @ np.logaddexp(0, scores) - self._masses @ scores
        else:
            total = -(self._masses * np.log(softmax(scores) + 1e-15)).sum()
        return float(max(total / self.weights.sum(), 1e-9))
