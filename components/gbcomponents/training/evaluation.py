"""Score a model and its baseline on the test rows, with intervals."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.model.predicting import Model
from gbcomponents.tables import AnyTable, Table, match_label
from gbcore.metrics import Score, measure, scores_from_confusion

RESAMPLES = 400
_Z = 1.96
_OF_PROBABILITIES = ("roc_auc", "average_precision", "log_loss", "adjusted_log_loss")
_NAMED_CLASSES = 8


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
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class TestSet:
    """Test rows, with the classes that the training rows had and how their labels seem to be flipped."""

    __test__ = False  # pytest would collect it by its name

    rows: AnyTable
    trained_classes: list[Any]
    transition_matrix: np.ndarray
    _shares: dict[Model, np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def classes(self) -> list[Any]:
        return list(dict.fromkeys([*self.trained_classes, *self.rows.labels.drop_duplicates().tolist()]))

    @cached_property
    def truth(self) -> np.ndarray:
        return pd.Index(self.classes).get_indexer(self.rows.labels)

    def answers(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return a model's probabilities and classes. The last place stands for any class that only the model knows.

        Classes match by their text, since a label may be read as 1 on one day and as "1" on another.
        """
        if model not in self._shares:
            self._shares[model] = self.rows.collect("Predicting", partial(_predict, model))
        matches = [label if label in self.classes else match_label(str(label), self.classes) for label in model.classes]
        places = np.array([len(self.classes) if match is None else self.classes.index(match) for match in matches])
        shares = self._shares[model]
        return shares @ np.eye(len(self.classes) + 1)[places], places[model.decision.choose(shares)]

    def scores(
        self, answers: tuple[np.ndarray, np.ndarray], among: np.ndarray | slice = slice(None)
    ) -> dict[str, Score]:
        transition_matrix, known = np.eye(len(self.classes) + 1), len(self.trained_classes)
        transition_matrix[:known, :known] = self.transition_matrix
        return measure(self.truth[among], answers[0][among], answers[1][among], transition_matrix)


def _predict(model: Model, part: Table) -> np.ndarray:
    rows = part.own_rows if model.schema.format_version == 1 else part.frame  # it knows fewer notations
    return model.predict_proba(rows).to_numpy()


def evaluate_models(
    model: Model, baseline: Model, test_set: TestSet, seed: int, is_checked: np.ndarray | None = None
) -> Evaluation:
    """Score both models on the same rows, each row counting once, and again on those that a person has checked."""
    classes, truth = test_set.classes, test_set.truth
    intervals = _intervals(truth, test_set.answers(model)[1], test_set.answers(baseline)[1], len(classes), seed)
    confusion, baseline_confusion = (
        confusion_matrix(truth, test_set.answers(each)[1], len(classes)) for each in (model, baseline)
    )
    our = test_set.scores(test_set.answers(model))
    their = our if baseline is model else test_set.scores(test_set.answers(baseline))
    for name in _OF_PROBABILITIES:
        difference = Score(our[name].value - their[name].value, our[name].influence - their[name].influence)
        for prefix, score in (("", our[name]), ("baseline_", their[name]), ("difference_", difference)):
            intervals[prefix + name] = score.value - _Z * score.error, score.value + _Z * score.error
    metrics = _values("", our) | _values("baseline_", their)
    if is_checked is not None and is_checked.any():
        metrics["checked_test_rows"] = int(is_checked.sum())
        for prefix, each in (("checked_", model), ("baseline_checked_", baseline)):
            scores = test_set.scores(test_set.answers(each), is_checked)
            metrics |= _values(prefix, {name: scores[name] for name in ("accuracy", "roc_auc", "log_loss")})
    recalls = _recall(confusion, classes), _recall(baseline_confusion, classes)
    return Evaluation(
        metrics, intervals, classes, confusion, baseline_confusion, *recalls, _never_predicted(confusion, test_set)
    )


def _values(prefix: str, scores: dict[str, Score]) -> dict[str, float]:
    return {prefix + name: score.value for name, score in scores.items()}


def _never_predicted(confusion: np.ndarray, test_set: TestSet) -> tuple[str, ...]:
    is_missed = (confusion.sum(axis=0) == 0) & (confusion.sum(axis=1) > 0)
    missed = [repr(label) for label, never in zip(test_set.trained_classes, is_missed, strict=False) if never]
    if not missed:
        return ()
    names = ", ".join(missed[:_NAMED_CLASSES]) + (", ..." if missed[_NAMED_CLASSES:] else "")
    return (
        f"The model never predicts {names} on the test rows. To find such rows, rank by its probabilities, or set "
        "training.decision to balanced or recall.",
    )


def confusion_matrix(
    truth: np.ndarray, predicted: np.ndarray, size: int, counts: np.ndarray | None = None
) -> np.ndarray:
    """Count the pairs of class codes as [true, predicted], each once or as often as `counts` says."""
    return np.bincount(truth * size + predicted, counts, size * size).reshape(size, size).astype(np.int64)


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
