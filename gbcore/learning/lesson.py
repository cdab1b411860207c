"""What a model is trained on."""

from typing import NamedTuple, Self

import numpy as np

_SMALLEST_COPY = 0.05  # of a row's weight; smaller shares cost as much time as large ones, and teach little


class Lesson(NamedTuple):
    """Some rows of a table, each with a weight and a soft label: a share for every class."""

    positions: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    answers: np.ndarray  # for every row of the table: the soft label by which a held-out row scores the learner

    @classmethod
    def as_given(
        cls, y: np.ndarray, classes: int, positions: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> Self:
        """Return a lesson of the labels as they are, by default of all rows."""
        positions = np.arange(len(y)) if positions is None else positions
        answers = np.eye(classes, dtype=np.float32)[y]
        return cls(positions, answers[positions], np.ones(len(positions)) if weights is None else weights, answers)

    def only(self, rows: np.ndarray) -> "Lesson":
        """Keep the rows of the table that are flagged."""
        kept = rows[self.positions]
        return Lesson(self.positions[kept], self.targets[kept], self.weights[kept], self.answers)

    def copies(self, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return positions, classes and weights that say the same in hard labels: a copy of a row for each class.

        A small share is dropped or raised at random, keeping its mean (Russian roulette). A row's likeliest class
        always has a copy.
        """
        is_drawn = np.random.default_rng(seed).random(self.targets.shape, np.float32) * _SMALLEST_COPY < self.targets
        is_drawn[np.arange(len(is_drawn)), self.targets.argmax(axis=1)] = True
        rows, codes = np.nonzero(is_drawn & (self.weights > 0)[:, None])
        return self.positions[rows], codes, self.weights[rows] * np.maximum(self.targets[rows, codes], _SMALLEST_COPY)
