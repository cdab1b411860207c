"""Score a model and its baseline on the test rows, with intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import origins_at
from gbcomponents.errors import some
from gbcomponents.model.predicting import Model
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.training.held_out import TestSet
from gbcomponents.training.params import WEIGHTING
from gbcore.audit.measuring import FEWEST_CHECKS
from gbcore.audit.transition import Transitions
from gbcore.audit.true_accuracy import ScoredRows, TrueAccuracy, estimate_accuracy
from gbcore.data.origin import Origin
from gbcore.metrics.comparison import FEWEST_GROUPS, Comparison, Score, interval
from gbcore.metrics.ordered import ordered_scores
from gbcore.utils.targets import class_order


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Test scores. Confusion matrices are [true, predicted] in the order of `classes`.

    Intervals cover 95%, and are NaN where too few rows or groups lie behind a score.
    """

    metrics: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    classes: list[Any]
    confusion: np.ndarray
    baseline_confusion: np.ndarray
    recall: dict[Any, float]
    baseline_recall: dict[Any, float]
    warnings: tuple[str, ...] = ()
    sought: Any = None
    """The class that precision, recall and F1 are about."""
    true_accuracy_note: str = ""
    """What `estimated_accuracy` rests on."""
    is_true_accuracy_measured: bool = False
    expected: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By score, the `value` and `interval` to expect on new rows, where more is known than the test score."""


def evaluate_models(
    model: Model,
    baseline: Model,
    test_set: TestSet,
    transitions: Transitions | None = None,
    labels_before_review: pd.Series | None = None,
    origins: pd.Series | None = None,
    most_wrong: float = 0,
) -> Evaluation:
    """Score both models on the same rows.

    `labels_before_review` has the label that each decided row came with, and `origins` says how those were drawn.
    `most_wrong` is the upper end of the noise rate, if checks of the training rows have measured it.
    """
    classes, comparison = test_set.classes, test_set.compare(model, baseline)
    confusion, baseline_confusion = (
        confusion_matrix(test_set.truth, test_set.answers(each)[1], len(classes)) for each in (model, baseline)
    )
    if (steps := class_order(classes, confusion, model.schema.order)) is not None:
        ours, theirs = (_ordered_scores(each, test_set, steps) for each in (model, baseline))
        comparison = Comparison({**comparison.ours, **ours}, {**comparison.theirs, **theirs})
    metrics = _values("", comparison.ours) | _values("baseline_", comparison.theirs)
    metrics["threshold"] = _threshold(model, classes[test_set.sought])
    intervals = _intervals(comparison)

    answers = _answers(model, test_set, labels_before_review, origins)
    matrices = transitions or (test_set.transition_matrix,) * 2
    estimate = estimate_accuracy(answers, Transitions(*map(test_set.padded, matrices)), most_wrong)
    metrics["estimated_accuracy"], intervals["estimated_accuracy"] = estimate.value, estimate.interval
    if (is_checked := answers.checked >= 0).any():
        checked, shown = test_set.compare(model, baseline, is_checked), ("accuracy", "roc_auc", "log_loss")
        metrics["checked_test_rows"] = int(is_checked.sum())
        metrics |= _values("checked_", {name: checked.ours[name] for name in shown})
        metrics |= _values("baseline_checked_", {name: checked.theirs[name] for name in shown})

    return Evaluation(
        metrics=metrics,
        intervals=intervals,
        classes=classes,
        confusion=confusion,
        baseline_confusion=baseline_confusion,
        recall=_recall(confusion, classes),
        baseline_recall=_recall(baseline_confusion, classes),
        warnings=_never_predicted(confusion, test_set),
        sought=classes[test_set.sought],
        true_accuracy_note=_explain(estimate, int(is_checked.sum()), is_widened=most_wrong > 0),
        is_true_accuracy_measured=estimate.is_measured,
    )


def with_majority_warning(found: Evaluation, training: TrainingSettings) -> Evaluation:
    """Warn of a model that is clearly less accurate than a constant answer, unless its settings give up accuracy."""
    rows = found.confusion.sum(axis=1)
    share = rows.max() / rows.sum()
    is_weighted = any(value and name.rpartition("__")[2] in WEIGHTING for name, value in training.params.items())
    if training.rule != "most_probable" or is_weighted or not found.intervals["accuracy"][1] < share:
        return found
    warning = (
        f"The model is clearly less accurate than always predicting {found.classes[rows.argmax()]!r}: "
        f"{found.metrics['accuracy']:.1%} against {share:.1%} on the test rows. Check that the columns can predict the "
        "label and that the test rows resemble the training rows, or try another classifier. To keep such a model "
        f"from being promoted, set gate.minimum.accuracy to {share:.3f}."
    )
    if training.estimator is not None:
        warning += " If your estimator weights the classes itself, a lower accuracy is to be expected."
    return replace(found, warnings=(*found.warnings, warning))


def confusion_matrix(truth: np.ndarray, predicted: np.ndarray, size: int) -> np.ndarray:
    """Count the pairs of class codes as [true, predicted]."""
    return np.bincount(truth * size + predicted, minlength=size * size).reshape(size, size)


def _ordered_scores(model: Model, test_set: TestSet, steps: np.ndarray) -> dict[str, Score]:
    return ordered_scores(steps[test_set.truth], steps[test_set.answers(model)[1]], pd.factorize(test_set.groups)[0])


def _values(prefix: str, scores: Mapping[str, Score]) -> dict[str, float]:
    return {prefix + name: score.value for name, score in scores.items()}


def _intervals(comparison: Comparison) -> dict[str, tuple[float, float]]:
    intervals = {}
    for name, score in comparison.ours.items():
        intervals[name] = interval(name, score)
        intervals[f"baseline_{name}"] = interval(name, comparison.theirs[name])
        intervals[f"difference_{name}"] = comparison.interval(name)
    return intervals


def _threshold(model: Model, sought: Any) -> float:
    """Return the probability of the sought class from which it is predicted; NaN if that depends on other classes."""
    decision = model.decision
    if decision.sought is not None:
        return decision.threshold
    if len(model.classes) != 2 or sought not in model.classes:
        return np.nan
    scales = decision.scales or [1, 1]
    return 1 - scales[model.classes.index(sought)] / sum(scales)


def _answers(
    model: Model, test_set: TestSet, labels_before_review: pd.Series | None, origins: pd.Series | None
) -> ScoredRows:
    """A first label for an unlabelled row is no check."""
    given, checked, drawn = test_set.truth.copy(), np.full(len(test_set.truth), -1), None
    if labels_before_review is not None:
        new = [] if origins is None else origins.index[origins == Origin.NEW]
        at = test_set.rows.positions_of(labels_before_review.index.difference(new))
        earlier = pd.Index(test_set.classes).get_indexer(labels_before_review.loc[test_set.rows.labels.index[at]])
        checked[at], given[at] = test_set.truth[at], np.where(earlier < 0, len(test_set.classes), earlier)
        drawn = origins_at(test_set.rows, at, origins)
    return ScoredRows(*test_set.answers(model), given, checked, pd.factorize(test_set.groups)[0], drawn)


def _explain(estimate: TrueAccuracy, checks: int, *, is_widened: bool) -> str:
    low, high = estimate.interval
    span = f"{low:.1%} to {high:.1%}" if np.isfinite(low) else f"fewer than {FEWEST_GROUPS} groups give no interval"
    if estimate.is_measured:
        sample = f"{estimate.sampled:,} test rows that were checked at random"
        return f"Going by {sample}, its accuracy on true labels is {estimate.value:.1%} ({span})."
    picked = " The checked test rows hold no random sample, or too small a one, so they cannot measure it."
    note = f" ({span}). If they are systematic, it can be far lower."
    if is_widened:
        note = f". The interval also allows for the other mistakes that the checks suggest: {span}."
    return (
        f"Test labels can be wrong too. If their mistakes are random within each class, the model's accuracy on true "
        f"labels is about {estimate.value:.1%}{note}"
    ) + picked * (checks >= FEWEST_CHECKS)


def _never_predicted(confusion: np.ndarray, test_set: TestSet) -> tuple[str, ...]:
    is_missed = (confusion.sum(axis=0) == 0) & (confusion.sum(axis=1) > 0)
    missed = [label for label, never in zip(test_set.trained_classes, is_missed, strict=False) if never]
    if not missed:
        return ()
    return (
        f"The model never predicts {some(missed)} on the test rows. To find such rows, rank by its probabilities, or "
        "set training.costs, or set training.decision to balanced or recall.",
    )


def _recall(confusion: np.ndarray, classes: list[Any]) -> dict[Any, float]:
    rows = confusion.sum(axis=1)
    return {label: float(confusion[code, code] / rows[code]) for code, label in enumerate(classes) if rows[code]}
