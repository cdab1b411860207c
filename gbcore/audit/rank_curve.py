"""A class's share of the labels along the ranking of the rows, which tells wrong labels from overlapping classes.

Where classes overlap, the share keeps rising towards 1. Where labels are wrong, it levels off. The curve is the
four-parameter logistic of item response theory (Barton and Lord, 1981), over the normal score z of a row's rank:

    P(label is k | z) = floor + (1 - floor - gap) * sigmoid(slope * (z - midpoint))

The floor is the rate at which other classes are labelled k, and the gap the rate at which k gets another label.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logsumexp, ndtri

_EDGES = np.linspace(-2.8, 2.8, 29)  # of the bins of z
_MIDPOINTS, _SLOPES = np.linspace(-3, 3.5, 66), np.geomspace(0.5, 32, 10)  # the grid that is integrated over


class RankCurve(NamedTuple):
    """The rows in bins of their rank by one class's probability."""

    rows: np.ndarray
    hits: np.ndarray  # rows that have the class's label
    sigmoids: np.ndarray  # a row for each midpoint and slope

    @classmethod
    def of(cls, proba: np.ndarray, is_hit: np.ndarray) -> Self:
        z = ndtri((np.arange(len(proba)) + 0.5) / len(proba))
        bins = np.unique(np.searchsorted(_EDGES, z), return_inverse=True)[1]
        rows, hits = np.bincount(bins), np.bincount(bins, is_hit[np.argsort(proba, kind="stable")])
        centres = np.bincount(bins, z) / rows
        sigmoids = expit(_SLOPES[:, None, None] * (centres - _MIDPOINTS[:, None]))
        return cls(rows, hits, sigmoids.reshape(-1, len(rows)).astype(np.float32))

    def log_evidence(self, floors: np.ndarray, gap: float, weight: float) -> float:
        """Return the log marginal likelihood of a gap, over equally likely floors. Each row counts `weight` times."""
        floors = floors[:, None, None].astype(np.float32)
        share = np.clip(floors + (np.float32(1 - gap) - floors) * self.sigmoids, 1e-6, 1 - 1e-6)
        return float(logsumexp(weight * (np.log(share) @ self.hits + np.log1p(-share) @ (self.rows - self.hits))))
