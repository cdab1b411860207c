"""Each column's contribution to a booster's score: exact SHAP values (Lundberg and others, 2020).

This module ships inside saved models.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbcore.learning.probabilities import library_of, xgboost_matrix


def shap_values(booster: Any, X: np.ndarray) -> np.ndarray:
    """Return values shaped (rows, classes, features + 1), whose last is the base. They add up to each class's score.

    Of two classes, each has its log-odds as its score.
    """
    if library_of(booster) == "lightgbm":
        values = booster.predict(X, pred_contrib=True, num_threads=booster.params.get("num_threads", 0))
    else:
        values = booster.predict(xgboost_matrix(booster, X), pred_contribs=True)
    values = np.asarray(values, dtype=float).reshape(len(X), -1, X.shape[1] + 1)
    return np.concatenate([-values, values], axis=1) if values.shape[1] == 1 else values


def by_column(values: np.ndarray, sources: Sequence[tuple[str, ...]], columns: Sequence[str]) -> np.ndarray:
    """Sum each row's values over the features of each column. A feature of several columns is shared equally."""
    place, summed = {name: at for at, name in enumerate(columns)}, np.zeros((len(values), len(columns)))
    for feature, names in enumerate(sources):
        for name in names:
            summed[:, place[name]] += values[:, feature] / len(names)
    return summed
