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


class Difference(NamedTuple):
    """By how much one model is better than another on the same rows, in units of accuracy, with the standard error."""

    size: float
    error: float

    def is_loss(self, tolerance: float, standard_errors: float) -> bool:
        """Whether it is a loss beyond both the tolerance and chance."""
        return -self.size > max(tolerance + 1e-12, standard_errors * self.error)


def measure(
    truth: np.ndarray, proba: np.ndarray, predicted: np.ndarray, transition_matrix: np.ndarray
) -> dict[str, Score]:
    """Score probabilities and predicted classes against class codes. A score that the rows cannot give is NaN.

    `adjusted_log_loss` allows for labels that are flipped by up to `flips`: a model is then not blamed for being sure
    where a label is wrong.
    """
    ranking = _ranking_scores(truth, proba)  # first, since it needs the most memory while it works
    return _counted(truth, predicted, proba.shape[1]) | _losses(truth, proba, transition_matrix) | ranking


def compare(name: str, ours: Score, theirs: Score) -> Difference:
    """Compare two models' scores on the same rows. Log-loss counts by its ratio, and lower is better."""
    if name.endswith("log_loss"):
        ours, theirs = (_on_log_scale(score) for score in (ours, theirs))
    difference = Score(ours.value - theirs.value, ours.influence - theirs.influence)
    return Difference(difference.value, difference.error)


def _on_log_scale(loss: Score) -> Score:
    value = loss.value + _NEGLIGIBLE_LOSS
    return Score(-np.log(value) / _LOG_LOSS_FACTOR, -loss.influence / value / _LOG_LOSS_FACTOR)


def _counted(truth: np.ndarray, predicted: np.ndarray, classes: int) -> dict[str, Score]:
    confusion = np.bincount(truth * classes + predicted, minlength=classes**2).reshape(classes, -1)
    values, sizes = scores_from_confusion(confusion), confusion.sum(axis=1)
    recall = np.diag(confusion) / np.maximum(sizes, 1)
    hits = (predicted == truth).astype(np.float32)
    weight = len(truth) / np.maximum(sizes, 1) / np.count_nonzero(sizes)
    balance = (hits - recall.astype(np.float32)[truth]) * weight.astype(np.float32)[truth]
    by_recall = (values["g_mean"] / np.maximum(recall, 1e-9)).astype(np.float32)
    influences = hits, balance, balance * by_recall[truth], balance
    return {name: Score(value, influence) for (name, value), influence in zip(values.items(), influences, strict=True)}


def _losses(truth: np.ndarray, proba: np.ndarray, transition_matrix: np.ndarray) -> dict[str, Score]:
    own = np.take_along_axis(proba, truth[:, None], axis=1)[:, 0]
    flipped = sum(of_class * into[truth] for of_class, into in zip(proba.T, transition_matrix, strict=True))
    allowed = (_log_loss(share * flipped + (1 - share) * own, _SUREST) for share in (0, 0.5, 1))
    adjusted = min(allowed, key=lambda score: score.value)
    return {"log_loss": _log_loss(own, float(np.finfo(float).eps)), "adjusted_log_loss": adjusted}


def _log_loss(label_proba: np.ndarray, least: float) -> Score:
    losses = -np.log(np.maximum(label_proba, least))
    return Score(float(losses.mean()), losses.astype(np.float32))


def _ranking_scores(truth: np.ndarray, proba: np.ndarray) -> dict[str, Score]:
    """One against the rest, averaged over the classes. Of two classes, the rarer one is the one sought."""
    sizes, rows = np.bincount(truth), len(truth)
    present = np.flatnonzero(sizes)
    if len(present) < 2:
        return dict.fromkeys(("roc_auc", "average_precision"), Score(np.nan, np.zeros(rows)))
    sought = [present[::-1][sizes[present][::-1].argmin()]] if len(present) == 2 else present.tolist()
    values, influences = np.zeros(2), np.zeros((2, rows), np.float32)
    for code in sought:
        order = np.argsort(proba[:, code])  # searching for sorted values is many times quicker
        at_members, at_others = order[truth[order] == code], order[truth[order] != code]
        members, others = proba[at_members, code], proba[at_others, code]
        beaten = _share_below(others, members)
        above = [len(each) - np.searchsorted(each, members) for each in (members, others)]
        precision = above[0] / (above[0] + above[1])
        auc, average = beaten.mean(), precision.mean()
        values += auc, average
        influences[0, at_members] += (beaten - auc) * rows / len(members)
        influences[0, at_others] += (1 - auc - _share_below(members, others)) * rows / len(others)
        influences[1, at_members] += (precision - average) * rows / len(members)
    values /= len(sought)
    influences /= len(sought)
    return {
        "roc_auc": Score(float(values[0]), influences[0]),
        "average_precision": Score(float(values[1]), influences[1]),
    }


def _share_below(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Ties count half."""
    return (np.searchsorted(ascending, values) + np.searchsorted(ascending, values, "right")) / (2 * len(ascending))
