"""General granular-ball sampling, the earlier method against which GBABS is measured."""

from numbers import Real
from typing import ClassVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval

from gbcore.balls.kdivision import axis_rows, divide, is_small
from gbcore.estimators.base import PaperSampler


class GGBS(PaperSampler):
    """Keep small balls whole, and of each large ball the rows at the ends of its axes.

    Balls are split by k-division until they are pure enough or small: at most 2p rows for p features.

    Parameters
    ----------
    purity : float, default=1.0
        The share of its largest class at which a ball is no longer split.
    random_state : int, RandomState or None, default=0
        Seeds the splits.

    Attributes
    ----------
    sample_indices_ : ndarray
        Ascending positions of the rows kept.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> X, y = make_moons(1000, noise=0.1, random_state=0)
    >>> X_kept, y_kept = GGBS(random_state=0).fit_resample(X, y)
    >>> len(y_kept) < 300
    True
    """

    _parameter_constraints: ClassVar[dict] = {
        "purity": [Interval(Real, 0, 1, closed="right")],
        "random_state": ["random_state"],
    }

    def __init__(self, *, purity: float = 1.0, random_state: int | np.random.RandomState | None = 0) -> None:
        self.purity = purity
        self.random_state = random_state

    def _select(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        kept = np.zeros(len(y), dtype=bool)
        for ball in divide(X, y, self.purity, check_random_state(self.random_state)):
            kept[ball if is_small(ball, X) else axis_rows(ball, X, y)] = True
        return np.flatnonzero(kept)
