"""Learners that go by distances: nearest neighbours, class means, and linear and kernel ridge regression.

Each leaves a row's whole group out of its prediction exactly, without being fitted again.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from scipy.stats import rankdata
from sklearn.metrics.pairwise import euclidean_distances

from gbcore.engine.neighbours import nearest_rows
from gbcore.groups.joining import blocks_by_size

_NEIGHBOURS = 32
_REACHES = (2, 12)  # ranks at which a neighbour's vote has fallen to 1/e: the very nearest rows, and a wider circle
_BLOCK_FACTOR = 1.5  # for levels and texts, which then count as much as one quantity each
_LANDMARKS = 500  # of the Nyström approximation
_SHARPNESSES = (0.5, 2, 8)  # of the Gaussian kernel, against the mean squared distance
_TRYING_ROWS = 3000  # on which the sharpness is chosen
_PENALTIES = 10 ** np.arange(-1.5, 4.6, 0.5)
_BELOW_ONE = 0.9999  # keeps I - H from being singular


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


def neighbour_votes(X: np.ndarray, targets: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """Return the vote of the nearest rows of other groups, once for each of `_REACHES`. `targets` are one-hot."""
    nearest = nearest_rows(X, groups, _NEIGHBOURS)
    targets_or_none = np.vstack([targets, np.zeros(targets.shape[1])])  # -1 marks a missing neighbour
    found = []
    for reach in _REACHES:
        votes = np.tile(0.1 * targets.mean(axis=0), (len(X), 1))
        for rank, rows in enumerate(nearest.T):
            votes += np.exp(-rank / reach) * targets_or_none[rows]
        found.append(votes / votes.sum(axis=1, keepdims=True))
    return found


def nearest_mean(X: np.ndarray, targets: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return probabilities from a row's distance to each class's mean, which is drawn a little towards the centre.

    On a small table, such a mean outlasts an amount of noise that defeats every finer learner.
    """
    X = X - X.mean(axis=0)
    sums = targets.T @ X
    closeness = np.empty(targets.shape)
    for block in blocks_by_size(groups):
        own, products = targets[block], X[block] @ sums.T
        own_products = X[block] @ X[block].transpose(0, 2, 1) @ own
        sizes = targets.sum(axis=0) - own.sum(axis=1, keepdims=True) + 3
        squares = (sums**2).sum(axis=1) - (own * (2 * products - own_products)).sum(axis=1, keepdims=True)
        closeness[block] = (products - own_products) / sizes - squares / sizes**2 / 2
    closeness /= (closeness - closeness.mean(axis=1, keepdims=True)).std() + 1e-12
    prior = np.log(targets.mean(axis=0) + 1e-12)

    def proba(log_sharpness: float) -> np.ndarray:
        return softmax(np.exp(log_sharpness) * closeness + prior, axis=1)

    best = minimize_scalar(lambda tried: -np.log(proba(tried)[targets > 0] + 1e-3).sum(), bounds=(-3, 4))
    return proba(best.x)


def linear_ridge(X: np.ndarray, targets: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return _as_proba(_ridge(X - X.mean(axis=0), targets, groups))


def kernel_ridge(X: np.ndarray, targets: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Least squares averages wrong labels away, where a likelihood would fit them."""
    order = np.random.default_rng(seed).permutation(len(X))
    landmarks, few = order[:_LANDMARKS], order[:_TRYING_ROWS]
    squared = euclidean_distances(X, X[landmarks], squared=True).astype(np.float32)
    squared /= max(squared[landmarks].mean(), 1e-12)

    @cache
    def whitening(sharpness: float) -> np.ndarray:
        strength, directions = np.linalg.eigh(np.exp(-sharpness * squared[landmarks].astype(float)))
        firm = strength > 1e-4  # weaker directions are rounding errors in single precision
        return (directions[:, firm] / np.sqrt(strength[firm])).astype(np.float32)

    def fit(sharpness: float, rows: np.ndarray | slice) -> np.ndarray:
        return _ridge(np.exp(-sharpness * squared[rows]) @ whitening(sharpness), targets[rows], groups[rows])

    best = min(_SHARPNESSES, key=lambda sharpness: ((fit(sharpness, few) - targets[few]) ** 2).sum())
    return _as_proba(fit(best, slice(None)))


def _ridge(features: np.ndarray, targets: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the leave-one-group-out fits, under the penalty that makes them best.

    With the hat matrix H and the residuals r of the full fit, a group g that is left out has (I - H_gg)^-1 r_g.
    """
    centred = (targets - targets.mean(axis=0)).astype(features.dtype)
    strength, directions = np.linalg.eigh(features.T @ features)
    basis = features @ directions
    projected = basis.T @ centred
    blocks = [(block, basis[block]) for block in blocks_by_size(groups) if block.shape[1] > 1]
    shrinks = (1 / (strength.clip(0) + _PENALTIES[:, None])).astype(features.dtype)
    leverages = shrinks @ (basis**2).T  # H_gg of a row that is a group of its own
    for block, _ in blocks:
        leverages[:, block] = 0

    def residuals(shrink: np.ndarray, leverage: np.ndarray) -> np.ndarray:
        left = (centred - basis @ (projected * shrink[:, None])) / (1 - _BELOW_ONE * leverage[:, None])
        for block, rows in blocks:
            hat = (rows * shrink) @ rows.transpose(0, 2, 1)
            left[block] = np.linalg.solve(np.eye(block.shape[1]) - _BELOW_ONE * hat, left[block])
        return left

    return targets - min(map(residuals, shrinks, leverages), key=lambda left: (left**2).sum())


def _as_proba(fits: np.ndarray) -> np.ndarray:
    proba = np.maximum(fits, 0) + 1e-3
    return proba / proba.sum(axis=1, keepdims=True)
