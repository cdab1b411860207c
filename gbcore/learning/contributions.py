"""Each column's contribution to a learner's score: exact SHAP values (Lundberg and others, 2020).

This module ships inside saved models.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np


def for_each_class(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Shape a library's values for a matrix of this shape as `Learner.explain` does. It has one set for two classes."""
    values = np.asarray(values, dtype=float).reshape(shape[0], -1, shape[1] + 1)
    return np.concatenate([-values, values], axis=1) if values.shape[1] == 1 else values


def by_column(values: np.ndarray, sources: Sequence[tuple[str, ...]], columns: Sequence[str]) -> np.ndarray:
    """Sum each row's values over the features of each column. A feature of several columns is shared equally."""
    place, summed = {name: at for at, name in enumerate(columns)}, np.zeros((len(values), len(columns)))
    for feature, names in enumerate(sources):
        for name in names:
            summed[:, place[name]] += values[:, feature] / len(names)
    return summed
