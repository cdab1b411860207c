"""Class probabilities from any fitted classifier. This module ships inside saved models."""

from typing import Any

import numpy as np

_THREADED_ROWS = 100  # for fewer, waking threads takes longer than predicting


def library_of(estimator: Any) -> str:
    """Return the package of the estimator's class, such as `lightgbm`, `xgboost` or `sklearn`."""
    return type(estimator).__module__.partition(".")[0]


def probabilities(estimator: Any, matrix: Any) -> np.ndarray:
    """Return one row of shares for each row of the matrix, also from a classifier that offers none."""
    is_booster = type(estimator).__name__ == "Booster"
    if is_booster and library_of(estimator) == "lightgbm":
        threads = estimator.params.get("num_threads", 0) if len(matrix) > _THREADED_ROWS else 1
        shares = estimator.predict(matrix, num_threads=threads)
    elif is_booster:
        shares = estimator.predict(xgboost_matrix(estimator, matrix))
    elif hasattr(estimator, "predict_proba"):
        shares = estimator.predict_proba(matrix)
    elif hasattr(estimator, "decision_function"):
        margins = estimator.decision_function(matrix)
        shares = softmax(np.column_stack([-margins, margins]) if margins.ndim == 1 else margins)
    elif hasattr(estimator, "classes_"):
        shares = estimator.predict(matrix)[:, None] == estimator.classes_
    else:  # neighbours that average weighted votes
        shares = estimator.predict(matrix)
    shares = np.asarray(shares, dtype=np.float64)
    if shares.ndim == 1:
        return np.column_stack([1 - shares, shares])
    return shares / shares.sum(axis=1, keepdims=True)


def xgboost_matrix(booster: Any, matrix: np.ndarray) -> Any:
    from xgboost import DMatrix

    names, kinds = booster.feature_names, booster.feature_types
    return DMatrix(matrix, feature_names=names, feature_types=kinds, enable_categorical=True, nthread=1)


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn each row of scores into shares that add up to one."""
    powers = np.exp(scores - scores.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)
