"""How far one model is behind another on validation rows, and how sure that is."""

from dataclasses import dataclass

import numpy as np

_DRAWS = 2000


@dataclass(frozen=True)
class Loss:
    """A difference in one score, and the probability that the true difference is a loss."""

    score: str
    size: float
    certainty: float


def measure_losses(
    truth: np.ndarray, ours: np.ndarray, theirs: np.ndarray, noise_rate: float, seed: int
) -> tuple[Loss, Loss]:
    """Return our loss in accuracy and in G-mean, given class codes, by a paired Bayesian bootstrap.

    G-mean is zero once any class is missed, which would hide every other class. So each class gets one imaginary row
    that both models get half right: a class of one row then decides nothing, and a class of ten does.
    """
    size = int(max(truth.max(), ours.max(), theirs.max())) + 1
    outcome = 2 * (ours == truth) + (theirs == truth)  # neither, only theirs, only ours, both
    counts = np.bincount(4 * truth + outcome, minlength=4 * size).reshape(size, 4)
    present = counts.any(axis=1)
    rng = np.random.default_rng(seed)

    only_theirs, only_ours = counts.sum(axis=0)[1:3]
    sure = np.mean(rng.gamma(only_theirs + 0.5, size=_DRAWS) > rng.gamma(only_ours + 0.5, size=_DRAWS))
    accuracy = Loss("accuracy", float(only_theirs - only_ours) / len(truth), float(sure))

    our_luck, their_luck = (_lucky_hits(truth, each, size, noise_rate)[present] for each in (ours, theirs))

    def g_mean_loss(cells: np.ndarray) -> np.ndarray:
        rows = cells.sum(axis=-1)
        our_hits, their_hits = cells[..., 2] + cells[..., 3], cells[..., 1] + cells[..., 3]
        return _g_mean(their_hits, their_luck, rows) - _g_mean(our_hits, our_luck, rows)

    # A class on which the models never differ adds no doubt about which is better.
    differ = counts[present, 1:3].any(axis=1, keepdims=True)
    cells = counts[present] + np.where(differ, 0.25, [0.5, 0, 0, 0.5])
    sure = np.mean(g_mean_loss(rng.gamma(cells, size=(_DRAWS, *cells.shape))) > 0)
    return accuracy, Loss("G-mean", float(g_mean_loss(cells)), float(sure))


def _g_mean(hits: np.ndarray, luck: np.ndarray, rows: np.ndarray) -> np.ndarray:
    earned = np.maximum(hits - luck, np.clip(hits, 1e-9, 0.5))
    return np.exp(np.log(earned / rows).mean(axis=-1))


def _lucky_hits(truth: np.ndarray, predicted: np.ndarray, size: int, noise_rate: float) -> np.ndarray:
    """Return each class's expected hits that are a wrong prediction meeting an equally wrong label.

    Wrong labels can outnumber a rare class's own rows. Counting these hits would reward a model for learning noise.
    """
    rows = np.bincount(truth, minlength=size)
    others = len(truth) - rows
    mislabelled = np.minimum(rows, noise_rate * others / max(1, size - 1))
    return mislabelled * np.bincount(predicted[predicted != truth], minlength=size) / np.maximum(others, 1)
