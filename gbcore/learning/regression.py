"""Softmax regression on soft labels, along a path of ever smaller penalties.

    loss = - sum over rows i and classes k of  mass[i, k] * log softmax(prior + x[i] W)[k]  +  penalty / 2 * |W|²

Each fit starts from the last. It uses L-BFGS (Nocedal, 1980) in single precision, since SciPy's, in double precision,
would spend most of its time on the million weights that a text with many classes has.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

PENALTIES = tuple(10 / 3**step for step in range(9))  # for rows of a length of about 1
_MOST_STEPS, _REMEMBERED_STEPS = 50, 6
_LEAST_GAIN = 1e-3  # share of the loss that a step must remove for the search to go on
_LEAST_STEP = 1e-4


class Design(NamedTuple):
    """The features of some rows: a dense matrix, and beside it a sparse one if there is any.

    It multiplies matrices that have a column for each class, and whose rows add up to zero.
    """

    dense: np.ndarray
    sparse: Any = None

    @property
    def width(self) -> int:
        return self.dense.shape[1] + (0 if self.sparse is None else self.sparse.shape[1])

    def times(self, weights: np.ndarray) -> np.ndarray:
        scores = self.dense @ weights[: self.dense.shape[1]]
        return scores if self.sparse is None else scores + _product(self.sparse, weights[self.dense.shape[1] :])

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        summed = self.dense.T @ values
        return summed if self.sparse is None else np.concatenate([summed, _product(self.sparse.T, values)])


def _product(sparse: Any, by_class: np.ndarray) -> np.ndarray:
    """The columns of two classes are opposite, and one of them takes a third of the time of both."""
    if by_class.shape[1] != 2:
        return sparse @ by_class
    second = sparse @ np.ascontiguousarray(by_class[:, 1])
    return np.column_stack([-second, second])


def log_prior(masses: np.ndarray) -> np.ndarray:
    """Return the scores that give every row the classes' shares."""
    logs = np.log(masses.sum(axis=0, dtype=float) / masses.sum(dtype=float) + 1e-9)
    return (logs - logs.mean()).astype(np.float32)


def regression_path(design: Design, masses: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the weights W for each of `PENALTIES`. A row's scores are `log_prior(masses) + design.times(W)`."""
    by_class = np.ascontiguousarray(
        (masses / masses.sum(axis=1).mean()).T, np.float32
    )  # sums over few classes are slow
    prior, row_weights = log_prior(masses)[:, None], by_class.sum(axis=0)
    weights = np.zeros((design.width, len(by_class)), np.float32)
    for penalty in PENALTIES:

        def loss(weights: np.ndarray, penalty: float = penalty) -> tuple[float, np.ndarray]:
            scores = np.ascontiguousarray(design.times(weights).T) + prior
            scores -= scores.max(axis=0)
            powers = np.exp(scores)
            total = powers.sum(axis=0)
            value = row_weights @ np.log(total) - np.vdot(by_class, scores) + penalty / 2 * np.vdot(weights, weights)
            excess = powers * (row_weights / total) - by_class
            return float(value), design.transposed_times(np.ascontiguousarray(excess.T)) + penalty * weights

        weights = _minimise(loss, weights)
        yield weights


def _minimise(loss: Callable[[np.ndarray], tuple[float, np.ndarray]], point: np.ndarray) -> np.ndarray:
    value, gradient = loss(point)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_REMEMBERED_STEPS)
    for done in range(_MOST_STEPS):
        direction, length = _direction(gradient, history), 1.0
        while (trial := loss(point + length * direction))[0] > value:
            if (length := length / 3) < _LEAST_STEP:
                return point
        step, change = length * direction, trial[1] - gradient
        if (curvature := float(np.vdot(step, change))) > 0:
            history.append((step, change, curvature))
        gain, point, (value, gradient) = value - trial[0], point + step, trial
        if gain <= _LEAST_GAIN * value and done > 2:  # the first steps only find the scale
            break
    return point


def _direction(gradient: np.ndarray, history: deque[tuple[np.ndarray, np.ndarray, float]]) -> np.ndarray:
    """Return minus the gradient times the estimated inverse Hessian, by the two-loop recursion."""
    if not history:
        return -gradient / max(float(np.linalg.norm(gradient)), 1e-12)
    direction, amounts = -gradient, []
    for step, change, curvature in reversed(history):
        amounts.append(float(np.vdot(step, direction)) / curvature)
        direction -= amounts[-1] * change
    _, change, curvature = history[-1]
    direction *= curvature / max(float(np.vdot(change, change)), 1e-30)
    for (step, change, curvature), amount in zip(history, reversed(amounts), strict=True):
        direction += (amount - float(np.vdot(change, direction)) / curvature) * step
    return direction
