"""Learners that give each row class probabilities without having seen its label."""

from threading import Event

import numpy as np
from lightgbm import Booster, Dataset, train
from lightgbm.callback import CallbackEnv, EarlyStopException
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from scipy.stats import rankdata
from sklearn.metrics.pairwise import euclidean_distances

from gbcore.engine.neighbours import nearest_rows
from gbcore.progress import tracked
from gbcore.threads import thread_map

FOLDS = 4
KERNEL_ROWS = 20_000  # beyond this, trees and neighbours see enough rows to be smooth by themselves


def train_boosters(
    X: np.ndarray, y: np.ndarray, fold: np.ndarray, classes: int, rounds: int, seed: int, n_jobs: int | None
) -> list[Booster]:
    """Train a small, regularised LightGBM without each fold.

    Each has one thread and the folds run side by side: the result is then the same for any `n_jobs`, and does not
    suffer from OpenMP's spinning on busy cores.
    """
    features, interrupted = X.shape[1], Event()
    params = {
        **({"objective": "multiclass", "num_class": classes} if classes > 2 else {"objective": "binary"}),
        "learning_rate": 0.15, "num_leaves": int(np.clip(len(X) // 800, 20, 127)), "lambda_l2": 5,
        "min_data_in_leaf": 5, "max_bin": 255 if features < 30 else 31, "feature_fraction": min(1, 2.5 / features**0.5),
        "feature_pre_filter": False, "force_col_wise": True, "num_threads": 1, "seed": seed % 2**31, "verbosity": -1,
    }  # fmt: skip

    def stop_if_interrupted(progress: CallbackEnv) -> None:
        if interrupted.is_set():
            raise EarlyStopException(progress.iteration, [])

    def without(number: int) -> Booster:
        rows = Dataset(X[fold != number], y[fold != number])
        return train(params, rows, rounds, callbacks=[stop_if_interrupted])

    try:
        return list(tracked("Auditing labels", thread_map(without, range(FOLDS), n_jobs), FOLDS))
    finally:
        interrupted.set()


def boosted_chances(boosters: list[Booster], X: np.ndarray, fold: np.ndarray, rounds: int | None = None) -> np.ndarray:
    """Ask, for each row, the booster that was trained without its fold: as it was after `rounds`, if given."""
    chances = np.empty((len(X), max(2, boosters[0].num_model_per_iteration())))
    for number in np.unique(fold):
        found = np.asarray(boosters[number].predict(X[fold == number], num_iteration=rounds, num_threads=1))
        chances[fold == number] = found if found.ndim == 2 else np.column_stack([1 - found, found])
    return chances


def geometric_chances(X: np.ndarray, y: np.ndarray, classes: int, seed: int) -> list[np.ndarray]:
    """Ask the very nearest rows, a wider circle of them, the means of the classes, and on small tables a kernel fit."""
    space, targets = _standardized(X), np.eye(classes)[y]
    neighbours = y[nearest_rows(space, min(32, len(X) - 1))]
    chances = [*(_votes(neighbours, targets.mean(axis=0), reach) for reach in (2, 12)), _nearest_mean(space, targets)]
    return [*chances, _kernel_ridge(space, targets, seed)] if len(X) <= KERNEL_ROWS else chances


def _standardized(X: np.ndarray) -> np.ndarray:
    """Give features equal spread, but for nearly constant ones, and pull outliers in."""
    few = X[:: len(X) // 2000 + 1]
    variety = np.minimum(1, 3.6 * rankdata(few, axis=0).std(axis=0) / len(few))
    return np.ascontiguousarray(np.arcsinh((X - X.mean(axis=0)) * (variety / np.maximum(X.std(axis=0), 1e-12))))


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

    def chances(log_sharpness: float) -> np.ndarray:
        return softmax(np.exp(log_sharpness) * closeness + prior, axis=1)

    best = minimize_scalar(lambda tried: -np.log(chances(tried)[targets > 0] + 1e-3).sum(), bounds=(-3, 4))
    return chances(best.x)


def _kernel_ridge(X: np.ndarray, targets: np.ndarray, seed: int) -> np.ndarray:
    """Return leave-one-out fits of Gaussian-kernel ridge regression, with the width and penalty that fit best.

    Least squares averages wrong labels away where a likelihood would chase them, and leaving a row out costs nothing.
    """
    landmarks = np.random.default_rng(seed).permutation(len(X))[:500]
    squared = euclidean_distances(X, X[landmarks], squared=True)
    squared /= max(squared[landmarks].mean(), 1e-12)
    shares = targets.mean(axis=0)
    centred, best, least_error = targets - shares, targets, np.inf
    for sharpness in (0.5, 2, 8):
        kernel = np.exp(-sharpness * squared)
        root = np.linalg.cholesky(kernel[landmarks] + 1e-6 * np.eye(len(landmarks)))
        basis = solve_triangular(root, kernel.T, lower=True, overwrite_b=True).T  # Nyström features
        strength, directions = np.linalg.eigh(basis.T @ basis)
        basis = basis @ directions
        projected, squares = basis.T @ centred, basis**2
        for penalty in (0.03, 0.1, 0.3, 1, 3, 10, 30):
            leverage = (squares @ (1 / (strength + penalty)))[:, None]
            left_out = (basis @ (projected / (strength + penalty)[:, None]) - leverage * centred) / (1 - leverage)
            if (error := ((left_out - centred) ** 2).sum()) < least_error:
                best, least_error = left_out + shares, error
    chances = np.maximum(best, 0) + 1e-3
    return chances / chances.sum(axis=1, keepdims=True)
