"""What the workers do in each round of either booster: the objective and the stopping rule of one machine."""

from typing import Any

import numpy as np
from distributed import get_worker

from gbcore.learning.families.boosting import LEAST_GAIN
from gbcore.learning.objective import Examples, gradients


class Objective:
    """The libraries hand an objective nothing but labels and scores, so the masses travel as the initial scores."""

    def __init__(self, start: np.ndarray, self_training: float) -> None:
        self._start, self._self_training, self._masses = start, self_training, np.empty(0)

    def __call__(self, weights: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(self._masses):
            self._masses = scores.astype(np.float32)
        return gradients(scores - self._masses + self._start, self._masses, weights, self._self_training)

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self._start, self._self_training)


class Stopping:
    """Early stopping. Every worker scores the same rows with the same trees, so all of them stop in the same round."""

    def __init__(self, held_out: Examples, start: np.ndarray, patience: int) -> None:
        self.X, self.best_round = held_out.X, 0
        self._held_out, self._scores, self._patience, self._best_loss = held_out, start, patience, np.inf

    def is_due(self, number: int, added_scores: np.ndarray | float) -> bool:
        """Take what the round of this number, from 0, adds to the scores of `X`."""
        self._scores = self._scores + added_scores
        if (loss := self._held_out.progress(self._scores)) < self._best_loss - LEAST_GAIN:
            self._best_loss, self.best_round = loss, number
        return number - self.best_round >= self._patience


def announce(topic: str, number: int) -> None:
    """Tell the calling process that the round of this number, from 0, is done."""
    get_worker().log_event(topic, number + 1)
