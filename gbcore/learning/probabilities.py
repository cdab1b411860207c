"""Scores and shares as class probabilities. This module ships inside saved models."""

from typing import Any

import numpy as np


def as_shares(answer: Any) -> np.ndarray:
    """Return rows of shares that add up to one, given a row for each class, or the share of the second of two."""
    shares = np.asarray(answer, dtype=np.float64)
    if shares.ndim == 1:
        return np.column_stack([1 - shares, shares])
    return shares / shares.sum(axis=1, keepdims=True)


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn each row of scores into shares that add up to one."""
    powers = np.exp(scores - scores.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)
