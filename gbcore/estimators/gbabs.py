"""The paper's sampler."""

import numpy as np

from gbcore.balls.borderline import Ties, borderline_rows
from gbcore.balls.growing import Variant, grow_balls, make_rule
from gbcore.balls.partition import PartitionSize
from gbcore.estimators.base import PaperSampler
from gbcore.selection.floor import floor_rows
from gbcore.utils.seeding import Seed, random_keys, resolve_seed


class GBABS(PaperSampler):
    """Granular-ball approximate borderline sampling (Xie, Zhang and Xia, arXiv 2506.02366).

    Covers the min-max scaled rows with pure balls, and keeps the rows that face a ball of another class. Every class
    keeps at least five rows, or all that it has, with a warning when rows had to be added back.

    Parameters
    ----------
    rho : int, default=5
        Density tolerance: how many rows make the neighbourhood in which a row is judged to be noise.
    variant : {"reference", "printed"}, default="reference"
        The rule behind the paper's tables, or its Algorithm 1 as printed.
    ties : {"all", "one"}, default="all"
        How many to keep of the rows that tie for a ball's extreme along a feature.
    partition_size : int, "auto" or None, default="auto"
        Granulate spatial partitions of about this many rows at most, in parallel. None is exact; "auto" is exact up
        to 65,536 rows.
    n_jobs : int or None, default=None
        Threads; None uses every CPU that the process may. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the order of candidate centres.

    Attributes
    ----------
    sample_indices_ : ndarray
        Ascending positions of the kept rows.
    n_partitions_ : int
        1 when the result is exact.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> X, y = make_moons(1000, noise=0.1, random_state=0)
    >>> X_kept, y_kept = GBABS().fit_resample(X, y)
    >>> len(X_kept) < 200
    True
    """

    def __init__(
        self,
        *,
        rho: int = 5,
        variant: Variant = "reference",
        ties: Ties = "all",
        partition_size: PartitionSize = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.rho = rho
        self.variant = variant
        self.ties = ties
        self.partition_size = partition_size
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _select(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.ties not in ("all", "one"):
            raise ValueError(f"ties must be 'all' or 'one', not {self.ties!r}.")
        seed = resolve_seed(self.random_state)
        balls = grow_balls(X, y, make_rule(self.rho, self.variant), self.partition_size, seed, self.n_jobs)
        self.n_partitions_, self._is_noise = balls.n_partitions, balls.is_noise
        return np.flatnonzero(
            borderline_rows(X, y, balls, random_keys(np.arange(len(y)), seed), self.ties, self.n_jobs)
        )

    def _refill(self, kept: np.ndarray, y: np.ndarray) -> np.ndarray:
        return floor_rows(kept, y, self._is_noise + random_keys(np.arange(len(y)), resolve_seed(self.random_state)))
