"""The four scores by which classifiers are compared."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def classification_scores(y_true: ArrayLike, y_pred: ArrayLike) -> dict[str, float]:
    """Return `accuracy`, `balanced_accuracy`, `g_mean` and `g_mean_macro` for labels of any type."""
    truth, guess = np.asarray(y_true, dtype=object), np.asarray(y_pred, dtype=object)
    codes, classes = pd.factorize(np.concatenate([truth, guess]))
    cells = codes[: len(truth)] * len(classes) + codes[len(truth) :]
    return scores_from_confusion(np.bincount(cells, minlength=len(classes) ** 2).reshape(len(classes), -1))


def scores_from_confusion(matrix: ArrayLike) -> dict[str, float]:
    """Return the four scores from counts with true classes as rows.

    `g_mean` is the geometric mean of the recalls, so it is 0 when a class is missed. `g_mean_macro` is the paper's
    form, imbalanced-learn's `average="macro"`: the root of mean recall times mean specificity. A class without a true
    row has no recall, and counts in neither.
    """
    counts = np.asarray(matrix, dtype=float)
    total, actual, hits = counts.sum(), counts.sum(axis=1), np.diag(counts)
    present = actual > 0
    recall = hits[present] / actual[present]
    specificity = 1 - (counts.sum(axis=0) - hits)[present] / np.maximum(total - actual[present], 1)
    return {
        "accuracy": float(hits.sum() / total),
        "balanced_accuracy": float(recall.mean()),
        "g_mean": float(np.exp(np.log(recall).mean())) if recall.all() else 0.0,
        "g_mean_macro": float(np.sqrt(recall.mean() * specificity.mean())),
    }
