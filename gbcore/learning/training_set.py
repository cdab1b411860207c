"""What a model is trained on."""

from typing import NamedTuple, Self

import numpy as np

from gbcore.utils.per_row import look_up, row_numbers

_SMALLEST_COPY = 0.05  # of a row's weight; smaller shares cost as much time as large ones, and add little


class TrainingSet(NamedTuple):
    """Some rows of a table, each with a weight and a soft label: a share for every class."""

    positions: np.ndarray
    soft_labels: np.ndarray
    weights: np.ndarray
    validation_labels: np.ndarray  # for every row of the table: the soft label by which it scores a learner
    is_smooth: bool = False  # random splits predicted the labels better than greedy ones
    priors: np.ndarray | None = None  # for every row of the table: the probabilities that the labels contain
    self_training: float = 0.0  # how far a booster replaces those with its own, from 0 to 1

    @classmethod
    def as_given(
        cls, y: np.ndarray, classes: int, positions: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> Self:
        """Return the labels as they are, by default of all rows."""
        validation_labels = look_up(np.eye(classes, dtype=np.uint8), y)
        soft_labels = validation_labels if positions is None else validation_labels[positions]
        positions = row_numbers(y) if positions is None else positions
        weights = np.ones_like(positions, np.float32) if weights is None else weights
        return cls(positions, soft_labels, weights, validation_labels)

    def only(self, rows: np.ndarray) -> "TrainingSet":
        """Keep the rows of the table that are flagged."""
        kept = rows[self.positions]
        return self._replace(
            positions=self.positions[kept], soft_labels=self.soft_labels[kept], weights=self.weights[kept]
        )


def hard_copies(
    masses: np.ndarray, seed: int, *, every_class: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rows, classes and weights that say in hard labels what the `masses` of each row and class say.

    A small share is dropped or raised at random, keeping its mean (Russian roulette). A row's likeliest class always
    has a copy, and with `every_class` so has the likeliest row of each class.
    """
    least = _SMALLEST_COPY * masses.sum(axis=1, keepdims=True)
    is_drawn = np.random.default_rng(seed).random(masses.shape) * least < masses
    is_drawn[np.arange(len(masses)), masses.argmax(axis=1)] = True
    is_drawn[masses.argmax(axis=0), np.arange(masses.shape[1])] |= every_class
    rows, codes = np.nonzero(is_drawn)
    return rows, codes, np.maximum(masses, least)[rows, codes]
