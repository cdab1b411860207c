"""From an estimator's probabilities to a model's answers: their calibration, and the rule that picks a class."""

from dataclasses import dataclass

import numpy as np

from gbcore.learning.probabilities import softmax


@dataclass(frozen=True)
class Calibration:
    """One slope on the log-probabilities, which tempers them, and a shift a class, which restores class shares."""

    slope: float
    shifts: list[float]

    @staticmethod
    def logits(shares: np.ndarray) -> np.ndarray:
        """Return log-probabilities, finite even for the zeros of a tree."""
        return np.log(np.maximum(shares, 1e-6))

    def apply(self, shares: np.ndarray) -> np.ndarray:
        """Return the calibrated probabilities."""
        return softmax(self.slope * self.logits(shares) + self.shifts)


@dataclass(frozen=True)
class Decision:
    """The class with the highest scaled probability, unless the `sought` class is judged by a threshold."""

    rule: str = "most_probable"
    scales: list[float] | None = None
    sought: int | None = None
    threshold: float = 0.5

    def choose(self, shares: np.ndarray) -> np.ndarray:
        """Return the place of each row's class."""
        scaled = shares * (self.scales or 1)
        if self.sought is not None:
            scaled[:, self.sought] = np.where(shares[:, self.sought] >= self.threshold, np.inf, -np.inf)
        return scaled.argmax(axis=1)
