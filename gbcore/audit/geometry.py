"""Witnesses that go by distances: nearest neighbours, class means, and linear and kernel ridge regression.

Each leaves a row out of its own prediction exactly, without being fitted again.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from scipy.stats import rankdata
from sklearn.metrics.pairwise import euclidean_distances

from gbcore.engine.neighbours import nearest_rows
from gbcore.progress import tracked
from gbcore.threads import thread_map

_NEIGHBOURS = 32
_REACHES = (2, 12)  # ranks at which a neighbour's vote has fallen to 1/e: the very nearest rows, and a wider circle
_BLOCK_FACTOR = 1.5  # for levels and texts, which then count as much as one quantity each
_LANDMARKS = 500  # of the Nyström approximation
_SHARPNESSES = (0.5, 2, 8)  # of the Gaussian kernel, against the mean squared distance
_TRYING_ROWS = 3000  # on which the sharpness is chosen
_PENALTIES = 10 ** np.arange(-1.5, 4.6, 0.5)
_MOST_LINEAR_FEATURES = 1000  # of more, the kernel's features serve alone


class Scaling(NamedTuple):
    """Gives quantities equal spread, but for nearly constant ones, and pulls their outliers in."""

    centre: np.ndarray
    factor: np.ndarray

    @classmethod
    def fit(cls, space: np.ndarray, is_quantity: np.ndarray) -> Self:
        few = space[:: len(space) // 2000 + 1]
        variety = np.minimum(1, 3.6 * rankdata(few, axis=0).std(axis=0) / len(few))
        spread = np.maximum(space.std(axis=0), 1e-12)
        return cls(space.mean(axis=0), np.where(is_quantity, variety / spread, _BLOCK_FACTOR))

    def __call__(self, space: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.arcsinh((space - self.centre) * self.factor))


def geometric_chances(X: np.ndarray, y: np.ndarray, classes: int, seed: int, n_jobs: int | None) -> list[np.ndarray]:
    """Return the chances of each witness. The first two are those of the nearest rows and of the wider circle."""
    targets = np.eye(classes)[y]
    witnesses: list[Callable[[], list[np.ndarray]]] = [
        partial(_neighbours, X, y, targets.mean(axis=0)),
        lambda: [_kernel_ridge(X, targets, seed), _nearest_mean(X, targets)],
    ]
    if X.shape[1] <= _MOST_LINEAR_FEATURES:
        witnesses.append(lambda: [_as_chances(_ridge(X - X.mean(axis=0), targets))])
    heard = thread_map(lambda witness: witness(), witnesses, n_jobs)
    return [proba for found in tracked("Comparing rows", heard, len(witnesses)) for proba in found]


def _neighbours(X: np.ndarray, y: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    neighbours = y[nearest_rows(X, min(_NEIGHBOURS, len(X) - 1))]
    return [_votes(neighbours, shares, reach) for reach in _REACHES]


def _votes(neighbours: np.ndarray, shares: np.ndarray, reach: float) -> np.ndarray:
    votes = np.tile(0.1 * shares, (len(neighbours), 1))
    for rank, labels in enumerate(neighbours.T):
        votes[np.arange(len(votes)), labels] += np.exp(-rank / reach)
    return votes / votes.sum(axis=1, keepdims=True)


def _nearest_mean(X: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return chances from a row's distance to the mean of each class's other rows, drawn a little towards the centre.

    On a small table, such a mean outlasts an amount of noise that drowns every finer witness.
    """
    X = X - X.mean(axis=0)
    sums, own, sizes = targets.T @ X, (X**2).sum(axis=1, keepdims=True), targets.sum(axis=0) - targets + 3
    products = X @ sums.T
    squares = (sums**2).sum(axis=1) - targets * (2 * products - own)
    closeness = (products - targets * own) / sizes - squares / sizes**2 / 2
    closeness /= (closeness - closeness.mean(axis=1, keepdims=True)).std() + 1e-12
    prior = np.log(targets.mean(axis=0) + 1e-12)

    def proba(log_sharpness: float) -> np.ndarray:
        return softmax(np.exp(log_sharpness) * closeness + prior, axis=1)

    best = minimize_scalar(lambda tried: -np.log(proba(tried)[targets > 0] + 1e-3).sum(), bounds=(-3, 4))
    return proba(best.x)


def _kernel_ridge(X: np.ndarray, targets: np.ndarray, seed: int) -> np.ndarray:
    """Least squares averages wrong labels away where a likelihood would chase them."""
    order = np.random.default_rng(seed).permutation(len(X))
    landmarks, few = order[:_LANDMARKS], order[:_TRYING_ROWS]
    squared = euclidean_distances(X, X[landmarks], squared=True).astype(np.float32)
    squared /= max(squared[landmarks].mean(), 1e-12)

    def fit(sharpness: float, rows: np.ndarray | slice) -> np.ndarray:
        strength, directions = np.linalg.eigh(np.exp(-sharpness * squared[landmarks].astype(float)))
        firm = strength > 1e-4  # weaker directions are rounding errors in single precision
        whitening = (directions[:, firm] / np.sqrt(strength[firm])).astype(np.float32)
        return _ridge(np.exp(-sharpness * squared[rows]) @ whitening, targets[rows])

    best = min(_SHARPNESSES, key=lambda sharpness: ((fit(sharpness, few) - targets[few]) ** 2).sum())
    return _as_chances(fit(best, slice(None)))


def _ridge(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the leave-one-out fits under the penalty that makes them best."""
    shares = targets.mean(axis=0)
    centred = (targets - shares).astype(features.dtype)
    strength, directions = np.linalg.eigh(features.T @ features)
    basis = features @ directions
    projected, shrinking = basis.T @ centred, (1 / (strength.clip(0) + _PENALTIES[:, None])).astype(features.dtype)
    leverages = np.minimum(shrinking @ (basis**2).T, 0.999)[:, :, None]
    fits = (
        (basis @ (projected * shrink[:, None]) - leverage * centred) / (1 - leverage)
        for shrink, leverage in zip(shrinking, leverages, strict=True)
    )
    return min(fits, key=lambda fit: ((fit - centred) ** 2).sum()) + shares


def _as_chances(fits: np.ndarray) -> np.ndarray:
    proba = np.maximum(fits, 0) + 1e-3
    return proba / proba.sum(axis=1, keepdims=True)
