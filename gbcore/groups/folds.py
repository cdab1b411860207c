"""The one place where rows are divided into folds. The rows of a group always share a fold."""

import numpy as np

from gbcore.utils.per_row import look_up, map_rows, row_numbers
from gbcore.utils.seeding import PILOT_ROWS, random_keys

FEWEST_ROWS = 20  # of fewer, none can be held out
FOLDS = 5
MOST_FOLD_ROWS = 20_000  # a larger validation fold costs time and training rows, and says little more


def assign_folds(y: np.ndarray, groups: np.ndarray, seed: int, count: int = FOLDS) -> np.ndarray:
    """Return each row's fold. The groups of each class, by their first row's label, go to the folds in turn.

    Of more than `PILOT_ROWS` groups, each draws its fold alone, which needs no sort and is even enough.
    """
    firsts = np.flatnonzero(groups == row_numbers(groups))
    if len(firsts) > PILOT_ROWS:
        return map_rows(_drawn_folds, groups, seed=seed, count=count)
    firsts, folds = np.asarray(firsts), np.zeros(len(firsts), np.int8)
    folds[np.argsort(y[firsts] + random_keys(firsts, seed + 1))] = np.arange(len(firsts)) % count
    return look_up(folds, map_rows(firsts.searchsorted, groups))


def validation_folds(y: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Return the folds on which a classifier is validated, with -1 for the rows that are never held out.

    Never held out are what a large table has beyond `MOST_FOLD_ROWS` a fold, and any class that one fold holds whole.
    """
    folds, sizes = assign_folds(y, groups, seed + 3), np.bincount(y)
    folds[random_keys(groups, seed + 5) >= FOLDS * MOST_FOLD_ROWS / len(y)] = -1
    held = np.asarray(np.flatnonzero(folds >= 0))
    labels, of_held = y[held], groups[held]
    in_fold = np.bincount(labels * FOLDS + folds[held], minlength=len(sizes) * FOLDS).reshape(-1, FOLDS)
    is_confined = (in_fold.max(axis=1) == sizes)[labels]
    folds[held[np.isin(of_held, of_held[is_confined]) | (len(y) < FEWEST_ROWS)]] = -1
    return folds


def _drawn_folds(groups: np.ndarray, seed: int, count: int) -> np.ndarray:
    """The fold comes from a key's later digits, so that it has nothing to do with other uses of that key's size."""
    return ((random_keys(groups, seed + 1) * 2**32).astype(np.int64) % count).astype(np.int8)
