"""Cross-fitted target encoding: a ridge regression from a column's many terms to the classes."""

from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gbcore.columns.base import Array

_MOST_CLASSES = 16  # the largest classes get a score each
_PENALTIES = (0.5, 2, 8, 32)  # for terms whose rows have a length of about 1


class Scores(BaseModel):
    """A score for each class. A training row is scored by the regression that did not see its fold."""

    model_config = ConfigDict(frozen=True)

    sources: tuple[int, ...]
    """The places of the transformers whose terms it reads. Only models of format 2 have several."""
    weights: Array
    by_fold: Array = Field(default_factory=lambda: np.empty(0), exclude=True)

    @classmethod
    def fit(cls, sources: tuple[int, ...], terms: Any, y: np.ndarray, fold: np.ndarray) -> Self:
        from sklearn.linear_model import ridge_regression

        sizes = np.bincount(y)
        scored = np.argsort(-sizes, kind="stable")[: 1 if len(sizes) == 2 else _MOST_CLASSES]
        targets = (y[:, None] == scored).astype(np.float32)
        solver = "cholesky" if isinstance(terms, np.ndarray) else "sparse_cg"

        def solve(number: int, penalty: float) -> np.ndarray:
            rest = targets[fold != number]
            weights = ridge_regression(
                terms[fold != number], rest - rest.mean(axis=0), penalty, solver=solver, tol=1e-2
            )
            return weights.reshape(len(scored), -1).T

        def error(penalty: float) -> float:
            return ((terms[fold == 0] @ solve(0, penalty) + targets.mean(axis=0) - targets[fold == 0]) ** 2).sum()

        penalty = min(_PENALTIES, key=error)
        # A dense product in single precision rounds a row differently alone and in a batch, which trees can tell.
        precision = np.float64 if isinstance(terms, np.ndarray) else np.float32
        by_fold = np.array([solve(number, penalty) for number in range(fold.max() + 1)], dtype=precision)
        return cls(sources=sources, weights=by_fold.mean(axis=0), by_fold=by_fold)

    def encode(self, terms: Any, fold: np.ndarray | None) -> np.ndarray:
        """Score new rows, or training rows given their folds."""
        if fold is None:
            return terms @ self.weights
        return np.array([terms @ weights for weights in self.by_fold])[fold, np.arange(len(fold))]
