"""The scores by which classifiers are compared, each with the influence of every group of rows on it."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gbcore.metrics.comparison import FEWEST_GROUPS, Score, by_group, mean_score

_SUREST = 1e-3  # the least probability in an adjusted log-loss, so that the zeros of one tree do not decide it


class Aim(NamedTuple):
    """What a model is for: the class that it is to find, and the cost of missing a row of each class."""

    sought: int
    costs: np.ndarray

    @classmethod
    def plain(cls, y: np.ndarray, classes: int) -> Self:
        """Seek the rarest class that has rows, at equal costs."""
        sizes = np.bincount(y, minlength=classes)
        return cls(classes - 1 - int(np.where(sizes > 0, sizes, np.inf)[::-1].argmin()), np.ones(classes))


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


def measure(
    truth: np.ndarray,
    proba: np.ndarray,
    predicted: np.ndarray,
    transition_matrix: np.ndarray,
    aim: Aim | None = None,
    groups: np.ndarray | None = None,
) -> dict[str, Score]:
    """Score probabilities and predicted classes against class codes. A score that the rows cannot give is NaN.

    `adjusted_log_loss` allows for labels that are wrong as often as the `transition_matrix` says, or less often: a
    model is then not blamed for being sure where a label is wrong. Rows that share a key in `groups` count as one draw.
    """
    aim = aim or Aim.plain(truth, proba.shape[1])
    groups = None if groups is None else pd.factorize(groups)[0]
    ranking = _ranking_scores(truth, proba, aim.sought, groups)  # first, since it needs the most memory while it works
    counted = _counted_scores(truth, predicted, aim, groups)
    return counted | _log_losses(truth, proba, transition_matrix, groups) | ranking


def _support(codes: np.ndarray, groups: np.ndarray | None, classes: int) -> np.ndarray:
    """Return the number of groups in which each class occurs."""
    return np.bincount(codes if groups is None else pd.unique(groups * classes + codes) % classes, minlength=classes)


def _centre(mean: Any, rows: Any) -> Any:
    """Return what a class's influences are measured from: their mean, or zero if the class is very small.

    Its few rows may all agree by chance. Measured from zero, a difference in them has the variance of McNemar's test.
    """
    return mean * (rows >= FEWEST_GROUPS)


def _counted_scores(truth: np.ndarray, predicted: np.ndarray, aim: Aim, groups: np.ndarray | None) -> dict[str, Score]:
    """Each is a function of the confusion matrix, so a row's influence is the derivative by the count of its cell."""
    classes, rows, sought = len(aim.costs), len(truth), aim.sought
    cells = truth.astype(np.intp) * classes + predicted
    confusion, is_hit = np.bincount(cells, minlength=classes**2).reshape(classes, -1), np.eye(classes)
    actual, called, hits = confusion.sum(axis=1), confusion.sum(axis=0), np.diag(confusion)
    is_present, recall = actual > 0, hits / np.maximum(actual, 1)
    of_recall = (is_hit - _centre(recall, actual)[:, None]) / np.maximum(actual, 1)[:, None]
    per_other = is_present / np.maximum(rows - actual, 1)
    false_rate = (called - hits) * per_other
    of_specificity = false_rate @ per_other - (false_rate * per_other)[:, None] - (1 - is_hit) * per_other

    values, present = scores_from_confusion(confusion), is_present.sum()
    specificity = 1 - false_rate.sum() / present
    is_actual, is_called = is_hit[sought][:, None], is_hit[sought][None]
    missed = aim.costs[:, None] * (1 - is_hit)
    values |= {
        "precision": float(hits[sought] / max(called[sought], 1)),
        "recall": float(recall[sought]) if is_present[sought] else np.nan,
        "f1": float(2 * hits[sought] / (actual[sought] + called[sought])) if is_present[sought] else np.nan,
        "cost": float((confusion * missed).sum() / rows),
    }
    of_product = specificity * of_recall + values["balanced_accuracy"] * of_specificity
    derivatives = {
        "accuracy": (is_hit - values["accuracy"]) / rows,
        "balanced_accuracy": of_recall / present,
        "g_mean": values["g_mean"] * of_recall / np.maximum(recall, 1e-9)[:, None] / present,
        "g_mean_macro": of_product / present / max(2 * values["g_mean_macro"], 1e-9),
        "precision": is_called * (is_actual - values["precision"]) / max(called[sought], 1),
        "recall": is_actual * of_recall,
        "f1": (2 * is_actual * is_called - values["f1"] * (is_actual + is_called))
        / max(actual[sought] + called[sought], 1),
        "cost": (missed - values["cost"]) / rows,
    }

    of_class, total = _support(truth, groups, classes), rows if groups is None else groups.max() + 1
    smallest = of_class[is_present].min()
    supports = {"accuracy": total, "recall": of_class[sought], "f1": of_class[sought]}
    supports["precision"] = _support(predicted, groups, classes)[sought]
    supports["cost"] = total if np.ptp(aim.costs) == 0 else of_class[aim.costs.argmax()]
    supports["g_mean"] = smallest if recall[is_present].all() else 0  # at zero it has no derivative
    return {
        name: Score(
            values[name], by_group(each.astype(np.float32).ravel()[cells], groups), int(supports.get(name, smallest))
        )
        for name, each in derivatives.items()
    }


def _log_losses(
    truth: np.ndarray, proba: np.ndarray, transition_matrix: np.ndarray, groups: np.ndarray | None
) -> dict[str, Score]:
    own = np.take_along_axis(proba, truth[:, None], axis=1)[:, 0]
    noisy = sum(of_class * into[truth] for of_class, into in zip(proba.T, transition_matrix, strict=True))
    allowed = (-np.log(np.maximum(share * noisy + (1 - share) * own, _SUREST)) for share in (0, 0.5, 1))
    losses = {"log_loss": -np.log(np.maximum(own, np.finfo(float).eps)), "adjusted_log_loss": min(allowed, key=np.mean)}
    return {name: mean_score(each, groups) for name, each in losses.items()}


def _ranking_scores(truth: np.ndarray, proba: np.ndarray, sought: int, groups: np.ndarray | None) -> dict[str, Score]:
    """One against the rest, averaged over the classes; of two classes, the sought one. AUC's error is DeLong's."""
    of_class = _support(truth, groups, proba.shape[1])
    present = np.flatnonzero(of_class)
    values, influences = np.full(2, 0.0 if len(present) > 1 else np.nan), np.zeros((2, len(truth)), np.float32)
    ranked = present[: 0 if len(present) < 2 else None]
    if len(present) == 2:
        ranked = present[present == sought] if sought in present else present[-1:]
    for code in ranked:
        order = np.argsort(proba[:, code])  # searching for sorted values is many times quicker
        at_members, at_others = order[truth[order] == code], order[truth[order] != code]
        members, others = proba[at_members, code], proba[at_others, code]
        beaten = _share_below(others, members)
        above = [len(each) - np.searchsorted(each, members) for each in (members, others)]
        called = above[0] + above[1]
        precision = above[0] / called
        auc, average = beaten.mean(), precision.mean()
        values += np.array([auc, average]) / len(ranked)
        influences[0, at_members] += (beaten - _centre(auc, len(members))) / len(members)
        influences[0, at_others] += (1 - auc - _share_below(members, others)) / len(others)
        # A row also changes the precision at every member that it outranks.
        raised, lowered = (np.r_[0, np.cumsum(each / called)] for each in (1 - precision, precision))
        own = precision - _centre(average, len(members)) + raised[np.searchsorted(members, members, "right")]
        influences[1, at_members] += own / len(members)
        influences[1, at_others] -= lowered[np.searchsorted(members, others, "right")] / len(members)
    influences /= max(1, len(ranked))
    scores = zip(("roc_auc", "average_precision"), values.tolist(), influences, strict=True)
    return {name: Score(value, by_group(each, groups), int(of_class[present].min())) for name, value, each in scores}


def _share_below(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Ties count half."""
    return (np.searchsorted(ascending, values) + np.searchsorted(ascending, values, "right")) / (2 * len(ascending))
