"""Granular balls by k-division, the top-down method on which GGBS and IGBS build."""

from collections.abc import Iterator

import numpy as np


def divide(X: np.ndarray, y: np.ndarray, purity: float, rng: np.random.RandomState) -> Iterator[np.ndarray]:
    """Yield the row positions of each ball: one that is small, or pure enough, or whose rows are all identical."""
    pending = [np.arange(len(y))]
    while pending:
        ball = pending.pop()
        if is_small(ball, X) or np.bincount(y[ball]).max() / len(ball) >= purity:
            yield ball
            continue
        part = _split(X[ball], y[ball], rng)
        if part.min() == part.max():
            yield ball
        else:
            pending.extend(ball[part == number] for number in np.flatnonzero(np.bincount(part)))


def is_small(ball: np.ndarray, X: np.ndarray) -> bool:
    """Tell whether the ball has at most two rows for each feature."""
    return len(ball) <= 2 * X.shape[1]


def majority_class(ball: np.ndarray, y: np.ndarray) -> int:
    """Return the ball's label."""
    return int(np.bincount(y[ball]).argmax())


def axis_rows(ball: np.ndarray, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the rows of the ball's class that are nearest to the 2p points where its axes cross its surface.

    The centre is the mean of the rows, and the radius their mean distance from it. A row may be nearest to several.
    """
    offsets = X[ball] - X[ball].mean(axis=0)
    squared = _squared_lengths(offsets)
    radius = np.sqrt(squared).mean()
    own = y[ball] == majority_class(ball, y)
    # The squared distance to centre ± radius along axis j is squared ∓ 2 * radius * offsets[j], plus a constant.
    pull, squared = 2 * radius * offsets[own], squared[own, None]
    return ball[own][np.union1d((squared - pull).argmin(axis=0), (squared + pull).argmin(axis=0))]


def _split(X: np.ndarray, y: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """Draw one row of each of the k classes, and return for every row the number of the nearest of those."""
    order = rng.permutation(len(y))
    seeds = order[np.unique(y[order], return_index=True)[1]]
    distances = [_squared_lengths(X - X[seed]) for seed in seeds]
    if not distances[0][seeds].any():  # the drawn rows coincide, so the farthest row has to lead a part
        distances.append(_squared_lengths(X - X[distances[0].argmax()]))
    return np.argmin(distances, axis=0)


def _squared_lengths(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", vectors, vectors)
