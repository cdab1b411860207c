"""How true classes become given labels."""

from typing import NamedTuple

import numpy as np


class Channel(NamedTuple):
    """Flip chances."""

    flips: np.ndarray

    def true_class(self, evidence: np.ndarray) -> np.ndarray:
        """Return class chances from the features alone."""
        chances = np.maximum(evidence.mean(axis=0) - self.flips[0, 1], 1e-3)
        return chances / chances.sum(axis=1, keepdims=True)


def fit_channel(evidence: np.ndarray, y: np.ndarray) -> Channel:
    """Estimate a uniform flip rate from the most confident rows."""
    chances = evidence.mean(axis=0)
    sure = np.argsort(-chances.max(axis=1), kind="stable")[: len(y) // 4 + 1]
    classes = chances.shape[1]
    rate = min(np.mean(chances[sure].argmax(axis=1) != y[sure]), 0.45)
    return Channel(np.where(np.eye(classes), 1 - rate, rate / (classes - 1)))
