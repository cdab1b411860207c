"""Score a model and its baseline on the test rows, with bootstrap intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.model.predicting import Model
from gbcomponents.tables import Table
from gbcore.metrics import scores_from_confusion

RESAMPLES = 400


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Test scores. Confusion matrices are [true, predicted] in the order of `classes`; intervals cover 95%."""

    metrics: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    classes: list[Any]
    confusion: np.ndarray
    baseline_confusion: np.ndarray
    recall: dict[Any, float]
    baseline_recall: dict[Any, float]


def evaluate_models(model: Model, baseline: Model, test: Table, seed: int) -> Evaluation:
    """Score both models on the same rows, each row counting once."""
    classes = list(dict.fromkeys([*baseline.classes, *model.classes, *test.labels.drop_duplicates().tolist()]))
    truth = pd.Index(classes).get_indexer(test.labels)
    shares, baseline_shares = (class_probabilities(each, test, classes) for each in (model, baseline))
    predicted, baseline_predicted = shares.argmax(axis=1), baseline_shares.argmax(axis=1)
    confusion = confusion_matrix(truth, predicted, len(classes))
    baseline_confusion = confusion_matrix(truth, baseline_predicted, len(classes))
    scores = {**scores_from_confusion(confusion), "log_loss": _log_loss(truth, shares)}
    baseline_scores = {**scores_from_confusion(baseline_confusion), "log_loss": _log_loss(truth, baseline_shares)}
    return Evaluation(
        metrics=scores | {f"baseline_{name}": score for name, score in baseline_scores.items()},
        intervals=_intervals(truth, predicted, baseline_predicted, len(classes), seed),
        classes=classes,
        confusion=confusion,
        baseline_confusion=baseline_confusion,
        recall=_recall(confusion, classes),
        baseline_recall=_recall(baseline_confusion, classes),
    )


def class_probabilities(model: Model, rows: Table, classes: list[Any]) -> np.ndarray:
    """Return the model's probabilities in the order of `classes`, with zero for a class that it does not know."""
    return model.predict_proba(rows.frame).reindex(columns=classes, fill_value=0.0).to_numpy()


def confusion_matrix(
    truth: np.ndarray, predicted: np.ndarray, size: int, counts: np.ndarray | None = None
) -> np.ndarray:
    """Count the pairs of class codes as [true, predicted], each once or as often as `counts` says."""
    return np.bincount(truth * size + predicted, counts, size * size).reshape(size, size).astype(np.int64)


def _log_loss(truth: np.ndarray, shares: np.ndarray) -> float:
    return float(-np.log(np.maximum(shares[np.arange(len(truth)), truth], np.finfo(float).eps)).mean())


def _recall(confusion: np.ndarray, classes: list[Any]) -> dict[Any, float]:
    rows = confusion.sum(axis=1)
    return {label: float(confusion[code, code] / rows[code]) for code, label in enumerate(classes) if rows[code]}


def _intervals(
    truth: np.ndarray, predicted: np.ndarray, baseline: np.ndarray, size: int, seed: int
) -> dict[str, tuple[float, float]]:
    """A paired percentile bootstrap within each class, so that no resample loses a class.

    Rows with the same three labels are interchangeable, so it draws their counts: the cost does not grow with rows.
    """
    outcomes, counts = np.unique((truth * size + predicted) * size + baseline, return_counts=True)
    truth, predicted, baseline = np.unravel_index(outcomes, (size, size, size))
    rng = np.random.default_rng(seed)
    by_class = np.split(counts, np.flatnonzero(np.diff(truth)) + 1)
    draws = np.hstack([rng.multinomial(part.sum(), part / part.sum(), RESAMPLES) for part in by_class])
    ours, theirs = (
        pd.DataFrame([scores_from_confusion(confusion_matrix(truth, labels, size, draw)) for draw in draws])
        for labels in (predicted, baseline)
    )
    scores = pd.concat([ours, theirs.add_prefix("baseline_"), (ours - theirs).add_prefix("difference_")], axis=1)
    return {name: (float(low), float(high)) for name, (low, high) in scores.quantile([0.025, 0.975]).items()}
