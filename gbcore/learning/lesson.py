"""What a model is trained on."""

from typing import NamedTuple, Self

import numpy as np

from gbcore.seeding import positions_of

_SMALLEST_COPY = 0.05  # of a row's weight; smaller shares cost as much time as large ones, and teach little


class Lesson(NamedTuple):
    """Some rows of a table, each with a weight and a soft label: a share for every class."""

    positions: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    answers: np.ndarray  # for every row of the table: the soft label by which a held-out row scores the learner
    is_smooth: bool = False  # random splits predicted the labels better than greedy ones
    priors: np.ndarray | None = None  # for every row of the table: the audit's chances, which are part of the labels
    reliance: float = 0.0  # how far a booster replaces those with its own, from 0 to 1

    @classmethod
    def as_given(
        cls, y: np.ndarray, classes: int, positions: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> Self:
        """Return a lesson of the labels as they are, by default of all rows."""
        answers = np.eye(classes, dtype=np.uint8)[y]
        targets = answers if positions is None else answers[positions]
        positions = positions_of(np.ones(len(y), dtype=bool)) if positions is None else positions
        weights = np.broadcast_to(np.float32(1), len(positions)) if weights is None else weights
        return cls(positions, targets, weights, answers)

    def only(self, rows: np.ndarray) -> "Lesson":
        """Keep the rows of the table that are flagged."""
        kept = rows[self.positions]
        return self._replace(positions=self.positions[kept], targets=self.targets[kept], weights=self.weights[kept])


def hard_copies(masses: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rows, classes and weights that say in hard labels what the `masses` of each row and class say.

    A small share is dropped or raised at random, keeping its mean (Russian roulette). A row's likeliest class always
    has a copy.
    """
    least = _SMALLEST_COPY * masses.sum(axis=1, keepdims=True)
    is_drawn = np.random.default_rng(seed).random(masses.shape) * least < masses
    is_drawn[np.arange(len(masses)), masses.argmax(axis=1)] = True
    rows, codes = np.nonzero(is_drawn)
    return rows, codes, np.maximum(masses, least)[rows, codes]
