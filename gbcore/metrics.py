"""The scores by which classifiers are compared, and how sure a difference between two of them is."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_LOG_LOSS_FACTOR = 5  # a point of accuracy counts as much as 5% of log-loss
_NEGLIGIBLE_LOSS = 0.05  # is added to both, since twice next to nothing is no loss
_SUREST = 1e-3  # the least probability in a judged log-loss, so that the zeros of one tree do not decide it


def classification_scores(y_true: ArrayLike, y_pred: ArrayLike) -> dict[str, float]:
    """Return `accuracy`, `balanced_accuracy`, `g_mean` and `g_mean_macro` for labels of any type."""
    truth, guess = np.asarray(y_true, dtype=object), np.asarray(y_pred, dtype=object)
    codes, classes = pd.factorize(np.concatenate([truth, guess]))
    cells = codes[: len(truth)] * len(classes) + codes[len(truth) :]
    return scores_from_confusion(np.bincount(cells, minlength=len(classes) ** 2).reshape(len(classes), -1))


def scores_from_confusion(matrix: ArrayLike) -> dict[str, float]:
    """Return the four scores from counts with true classes as rows.

    `g_mean` is the geometric mean of the recalls, so it is 0 when a class is missed. `g_mean_macro` is the paper's
    form, imbalanced-learn's `average="macro"`: the root of mean recall times mean specificity. A class without a true
    row has no recall, and counts in neither.
    """
    counts = np.asarray(matrix, dtype=float)
    total, actual, hits = counts.sum(), counts.sum(axis=1), np.diag(counts)
    present = actual > 0
    recall = hits[present] / actual[present]
    specificity = 1 - (counts.sum(axis=0) - hits)[present] / np.maximum(total - actual[present], 1)
    return {
        "accuracy": float(hits.sum() / total),
        "balanced_accuracy": float(recall.mean()),
        "g_mean": float(np.exp(np.log(recall).mean())) if recall.all() else 0.0,
        "g_mean_macro": float(np.sqrt(recall.mean() * specificity.mean())),
    }


class Score(NamedTuple):
    """A score, and each row's influence on it, from which standard errors follow (the delta method; DeLong for AUC)."""

    value: float
    influence: np.ndarray

    @property
    def error(self) -> float:
        return float(self.influence.std() / np.sqrt(len(self.influence)))


class Lead(NamedTuple):
    """By how much one model is better than another on the same rows, in units of accuracy, with the standard error."""

    size: float
    error: float

    def is_loss(self, tolerance: float, standard_errors: float) -> bool:
        """Whether it is a loss beyond both the tolerance and chance."""
        return -self.size > max(tolerance + 1e-12, standard_errors * self.error)


def measure(truth: np.ndarray, chances: np.ndarray, predicted: np.ndarray, flips: np.ndarray) -> dict[str, Score]:
    """Score probabilities and predicted classes against class codes. A score that the rows cannot give is NaN.

    `adjusted_log_loss` allows for labels that are flipped by up to `flips`: a model is then not blamed for being sure
    where a label is wrong.
    """
    classes, own = chances.shape[1], (np.arange(len(truth)), truth)
    hits, sizes = (predicted == truth).astype(float), np.bincount(truth, minlength=classes)
    recall = (np.bincount(truth, hits, classes) / np.maximum(sizes, 1))[truth]
    balance = (hits - recall) * len(truth) / sizes[truth] / np.count_nonzero(sizes)
    counted = scores_from_confusion(np.bincount(truth * classes + predicted, minlength=classes**2).reshape(classes, -1))
    influences = hits, balance, balance * counted["g_mean"] / np.maximum(recall, 1e-9), balance
    scores = {
        name: Score(value, influence) for (name, value), influence in zip(counted.items(), influences, strict=True)
    }

    losses = -np.log(np.maximum(chances[own], np.finfo(float).eps))
    flipped = (chances @ flips)[own]
    allowed = (-np.log(np.maximum(share * flipped + (1 - share) * chances[own], _SUREST)) for share in (0, 0.5, 1))
    adjusted = min(allowed, key=np.mean)
    scores |= {
        "log_loss": Score(float(losses.mean()), losses),
        "adjusted_log_loss": Score(float(adjusted.mean()), adjusted),
    }
    return scores | _ranking_scores(truth, chances, sizes)


def lead(name: str, ours: Score, theirs: Score) -> Lead:
    """Compare two models' scores on the same rows. Log-loss counts by its ratio, and lower is better."""
    if name.endswith("log_loss"):
        ours, theirs = (_on_log_scale(score) for score in (ours, theirs))
    difference = Score(ours.value - theirs.value, ours.influence - theirs.influence)
    return Lead(difference.value, difference.error)


def _on_log_scale(loss: Score) -> Score:
    value = loss.value + _NEGLIGIBLE_LOSS
    return Score(-np.log(value) / _LOG_LOSS_FACTOR, -loss.influence / value / _LOG_LOSS_FACTOR)


def _ranking_scores(truth: np.ndarray, chances: np.ndarray, sizes: np.ndarray) -> dict[str, Score]:
    """One against the rest, averaged over the classes. Of two classes, the rarer one is the one sought."""
    present, rows = np.flatnonzero(sizes), len(truth)
    if len(present) < 2:
        return dict.fromkeys(("roc_auc", "average_precision"), Score(np.nan, np.zeros(rows)))
    sought = [present[::-1][sizes[present][::-1].argmin()]] if len(present) == 2 else present.tolist()
    values, influences = np.zeros(2), np.zeros((2, rows))
    for code in sought:
        is_member, score = truth == code, chances[:, code]
        members, others = np.sort(score[is_member]), np.sort(score[~is_member])
        beaten = np.where(is_member, _share_below(others, score), 1 - _share_below(members, score))
        above = [len(each) - np.searchsorted(each, score[is_member]) for each in (members, others)]
        precision = above[0] / (above[0] + above[1])
        auc, average = beaten[is_member].mean(), precision.mean()
        values += auc, average
        influences[0] += (beaten - auc) * rows / np.where(is_member, len(members), len(others))
        influences[1, is_member] += (precision - average) * rows / len(members)
    values, influences = values / len(sought), influences / len(sought)
    return {
        "roc_auc": Score(float(values[0]), influences[0]),
        "average_precision": Score(float(values[1]), influences[1]),
    }


def _share_below(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Ties count half."""
    return (np.searchsorted(ascending, values) + np.searchsorted(ascending, values, "right")) / (2 * len(ascending))
