"""The one place where rows are divided into folds. The rows of a group always share a fold."""

import numpy as np

from gbcore.seeding import random_keys

FEWEST_ROWS = 20  # of fewer, none can be held out
FOLDS = 5
MOST_FOLD_ROWS = 20_000  # a larger validation fold costs time and training rows, and says little more


def assign_folds(y: np.ndarray, groups: np.ndarray, seed: int, count: int = FOLDS) -> np.ndarray:
    """Return each row's fold. The groups of each class, by their first row's label, go to the folds in turn."""
    firsts = np.flatnonzero(groups == np.arange(len(y)))
    order = firsts[np.argsort(y[firsts] + random_keys(firsts, seed + 1))]
    folds = np.zeros(len(y), np.int8)
    folds[order] = np.arange(len(order)) % count
    return folds[groups]


def validation_folds(y: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Return the folds on which a classifier is validated, with -1 for the rows that are never held out.

    Never held out are what a large table has beyond `MOST_FOLD_ROWS` a fold, and any class that one fold holds whole.
    """
    folds, sizes = assign_folds(y, groups, seed + 3), np.bincount(y)
    folds[random_keys(groups, seed + 5) >= FOLDS * MOST_FOLD_ROWS / len(y)] = -1
    held = np.flatnonzero(folds >= 0)
    in_fold = np.bincount(y[held] * FOLDS + folds[held], minlength=len(sizes) * FOLDS).reshape(-1, FOLDS)
    confined = held[(in_fold.max(axis=1) == sizes)[y[held]]]
    folds[held[np.isin(groups[held], groups[confined]) | (len(y) < FEWEST_ROWS)]] = -1
    return folds
