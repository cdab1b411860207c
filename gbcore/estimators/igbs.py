"""Granular-ball sampling for imbalanced classes."""

from numbers import Real
from typing import ClassVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval

from gbcore.balls.kdivision import axis_rows, divide, is_small, majority_class
from gbcore.estimators.base import PaperSampler


class IGBS(PaperSampler):
    """Thin the majority classes as `GGBS` does, and keep the rows of minority classes in their own balls.

    A majority class is one that is larger than the average class. One that ends up smaller than the largest
    minority class is filled up to that size at random.

    Parameters
    ----------
    purity : float, default=1.0
        The share of its largest class at which a ball is no longer split.
    random_state : int, RandomState or None, default=0
        Seeds the splits and the filling.

    Attributes
    ----------
    sample_indices_ : ndarray
        Ascending positions of the rows kept.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> X, y = make_moons((900, 100), noise=0.1, random_state=0)
    >>> X_kept, y_kept = IGBS(random_state=0).fit_resample(X, y)
    >>> int((y_kept == 1).sum()), len(y_kept) < 300
    (100, True)
    """

    _parameter_constraints: ClassVar[dict] = {
        "purity": [Interval(Real, 0, 1, closed="right")],
        "random_state": ["random_state"],
    }

    def __init__(self, *, purity: float = 1.0, random_state: int | np.random.RandomState | None = 0) -> None:
        self.purity = purity
        self.random_state = random_state

    def _select(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        rng = check_random_state(self.random_state)
        sizes = np.bincount(y)
        is_majority = sizes > sizes.mean()
        kept = np.zeros(len(y), dtype=bool)
        for ball in divide(X, y, self.purity, rng):
            if is_small(ball, X):
                kept[ball] = True
            elif is_majority[majority_class(ball, y)]:
                kept[axis_rows(ball, X, y)] = True
            else:
                kept[ball[~is_majority[y[ball]]]] = True
        kept_sizes = np.bincount(y[kept], minlength=len(sizes))
        shortfall = kept_sizes[~is_majority].max() - kept_sizes
        for code in np.flatnonzero(is_majority & (shortfall > 0)):
            kept[rng.choice(np.flatnonzero((y == code) & ~kept), shortfall[code], replace=False)] = True
        return np.flatnonzero(kept)
