"""What labels can show when only some rows have one, and those rows were not drawn at random.

A sound model scores badly on the labelled rows if frauds are reported first, or if only flagged rows are reviewed.
With q as a row's calibrated chances of the labels, each function here allows for one way of selecting rows.
"""

import numpy as np
from scipy.stats import chi2_contingency

from gbcore.groups.joining import design_effect

_CERTAINTY = 3.0  # standard errors, since a monitor runs every day
_UNEVEN_CHANCE = 0.01  # with which labels that were drawn at random count as selected
_SCALING_ROUNDS = 100


def at_best(y: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return the labels, -1 for none, with each missing one as it was predicted.

    No selection can hide a better accuracy or cost than these give (the bound of Manski, 1989).
    """
    return np.where(y < 0, predicted, y)


def chances_once_selected(chances: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the chances of labelled rows, if a row is labelled with the probability a(row) * b(label).

    Then a cancels, and the chances are proportional to q * b, as in a case-control study (Prentice and Pyke, 1979).
    Iterative scaling finds the most likely b, with which the chances add up to each label's count.
    """
    counts, selected = np.bincount(y, minlength=chances.shape[1]), chances + 1e-12
    for _ in range(_SCALING_ROUNDS):
        selected = selected * (counts + 1e-9) / selected.sum(axis=0)
        selected /= selected.sum(axis=1, keepdims=True)
    return selected


def is_evenly_labelled(chances: np.ndarray, predicted: np.ndarray, y: np.ndarray, groups: np.ndarray) -> bool:
    """Whether having a label is independent of the predicted class and of how sure it is, by Pearson's test."""
    sureness, is_labelled = chances[np.arange(len(y)), predicted], y >= 0
    third = np.searchsorted(np.quantile(sureness, [1 / 3, 2 / 3]), sureness)
    cells = np.unique(predicted * 3 + third, return_inverse=True)[1]
    counts = np.stack([np.bincount(cells, flags) for flags in (is_labelled, ~is_labelled)])
    if counts.shape[1] < 2 or not counts.sum(axis=1).all():
        return True
    effect = design_effect(is_labelled.astype(float), groups)
    return bool(chi2_contingency(counts / effect, correction=False).pvalue > _UNEVEN_CHANCE)


def mistakes_exceed_selection(chances: np.ndarray, predicted: np.ndarray, y: np.ndarray, effect: float = 1.0) -> bool:
    """Whether the mistakes are too many or too sure even if each cell of the confusion matrix has its own coverage.

    That is so when flagged rows are all reviewed, and the others are labelled only after a complaint. A cell can then
    hold no more rows than the sum of their q, and it draws them in proportion to q. `effect` is the design effect.
    """
    shortfall = variance = 0.0
    for called, label in _wrong_cells(predicted, y):
        q, labels = chances[predicted == called, label], y[predicted == called]
        found = q[labels == label]
        if len(found) > q.sum() + _CERTAINTY * np.sqrt(effect * (q.sum() + 1)):
            return True
        # The rows may also have been chosen by their probabilities, so the more lenient of two origins counts.
        mean, spread = min(_moments(each, each) for each in (q, q[labels >= 0]))
        shortfall += (mean - found).sum()
        variance += spread * len(found)
    return bool(shortfall > _CERTAINTY * np.sqrt(effect * variance) + 1e-6)


def mistakes_are_reversed(chances: np.ndarray, predicted: np.ndarray, y: np.ndarray, effect: float = 1.0) -> bool:
    """Whether the mistakes' labels had a lower chance there than in an average row with the same prediction.

    A sound model gives them a higher one, and labels that are stuck at one class have the average.
    """
    shortfall = variance = 0.0
    for called, label in _wrong_cells(predicted, y):
        q = chances[predicted == called, label]
        found = q[y[predicted == called] == label]
        shortfall += (q.mean() - found).sum()
        variance += q.var() * len(found)
    return bool(shortfall > _CERTAINTY * np.sqrt(effect * variance) + 1e-6)


def _wrong_cells(predicted: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack([predicted, y])[(y >= 0) & (y != predicted)], axis=0)


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=weights + 1e-12)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights + 1e-12))
