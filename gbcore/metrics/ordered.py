"""Scores for classes that have an order, such as ratings, where a near miss is better than a far one.

With d as the number of steps between a row's label and its prediction:

    mean_distance  = mean of d
    weighted_kappa = 1 - (mean of d²) / (mean of d² if labels and predictions were paired at random)    (Cohen, 1968)
"""

import numpy as np

from gbcore.metrics.comparison import Score, by_group, mean_score


def ordered_scores(truth: np.ndarray, predicted: np.ndarray, groups: np.ndarray | None = None) -> dict[str, Score]:
    """Score predicted steps against true ones. `groups` are numbered from 0 without gaps."""
    squared = (truth - predicted) ** 2.0
    # For each row: the mean d² of its label against all predictions, plus that of its prediction against all labels.
    at_random = (truth - predicted.mean()) ** 2 + predicted.var() + (predicted - truth.mean()) ** 2 + truth.var()
    observed, expected = squared.mean(), at_random.mean() / 2 or np.nan
    influence = (observed / expected * (at_random - 2 * expected) - (squared - observed)) / expected / len(truth)
    distance = mean_score(np.abs(truth - predicted), groups)
    kappa = Score(float(1 - observed / expected), by_group(influence, groups), distance.support)
    return {"mean_distance": distance, "weighted_kappa": kappa}
