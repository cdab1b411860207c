"""Which rows of a table are held out together."""

import numpy as np
import pandas as pd

from gbcore.seeding import unit_draws

FEWEST_ROWS = 20  # of fewer, none can be held out
FOLDS = 5
MOST_FOLD_ROWS = 20_000


def row_units(trees: np.ndarray) -> np.ndarray:
    """Return a hash that equal rows share, so that none is tested on its own copy."""
    return pd.util.hash_pandas_object(pd.DataFrame(trees, copy=False), index=False).to_numpy()


def deal_folds(y: np.ndarray, units: np.ndarray, seed: int) -> np.ndarray:
    """Return each row's fold, or -1 if it is never held out. Rows that share a hash in `units` share a fold.

    Never held out are what a large table has beyond `MOST_FOLD_ROWS` a fold, and any class that one fold holds whole.
    """
    draws, sizes, folds = unit_draws(units, seed + 1), np.bincount(y), np.full(len(y), -1, np.int8)
    if len(y) < FEWEST_ROWS:
        return folds
    dealt = np.flatnonzero(draws < FOLDS * MOST_FOLD_ROWS / len(y))
    dealt = dealt[np.lexsort((draws[dealt], y[dealt], sizes[y[dealt]]))]
    folds[dealt] = pd.factorize(units[dealt])[0] % FOLDS
    in_fold = np.bincount(y[dealt] * FOLDS + folds[dealt], minlength=len(sizes) * FOLDS).reshape(-1, FOLDS)
    confined = dealt[(in_fold.max(axis=1) == sizes)[y[dealt]]]
    folds[dealt[np.isin(units[dealt], units[confined])]] = -1
    return folds
