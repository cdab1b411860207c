"""Learners that predict each row's class without having seen its label."""

import numpy as np
from lightgbm import Booster, Dataset, train
from sklearn.neighbors import NearestNeighbors

FOLDS = 3


def boost(X: np.ndarray, y: np.ndarray, classes: int, seed: int, threads: int) -> Booster:
    """Train a small, regularised LightGBM."""
    params = {
        "objective": "multiclass", "num_class": classes, "learning_rate": 0.15, "num_leaves": 15, "lambda_l2": 5,
        "min_data_in_leaf": 10, "max_bin": 63, "feature_fraction": min(1, 3 / np.sqrt(X.shape[1])),
        "seed": seed, "num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1,
        "feature_pre_filter": False,
    }  # fmt: skip
    return train(params, Dataset(X, y), num_boost_round=40)


def neighbour_votes(X: np.ndarray, y: np.ndarray, classes: int, threads: int) -> np.ndarray:
    """Return the smoothed class shares among each row's nearest other rows."""
    near = NearestNeighbors(n_neighbors=min(20, len(X) - 1), n_jobs=threads).fit(X).kneighbors(return_distance=False)
    votes = np.full((len(X), classes), 1 / classes)
    for column in near.T:
        votes[np.arange(len(X)), y[column]] += 1
    return votes / votes.sum(axis=1, keepdims=True)
