"""`evaluate`: score a model and its baseline on rows that neither has learned."""

import os
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from gbcomponents.cluster.opening import open_table
from gbcomponents.errors import InputError
from gbcomponents.settings.loading import with_changes
from gbcomponents.splitting.sides import rows_to_score, shared_rows, split_table
from gbcomponents.stages.arguments import require
from gbcomponents.stages.reading import ArrowStream, Data
from gbcomponents.stages.result import Result
from gbcomponents.stages.splitting import sides_of
from gbcomponents.stages.training import TrainedModel
from gbcomponents.training import Evaluation, TestSet, evaluate_models
from gbcomponents.training.evaluation import with_majority_warning
from gbcomponents.training.expectation import with_expected_scores
from gbcomponents.training.review_gain import with_review_gain

_SHOWN_SCORES = ("accuracy", "balanced_accuracy", "g_mean", "roc_auc", "log_loss")
_AIMED_SCORES = ("cost", "recall", "precision")  # come first under costs or a decision rule


class EvaluationResult(Result):
    """A model's scores on the test rows, beside those of the same classifier trained on the labels as given.

    Attributes
    ----------
    metrics : dict
        What a run logs: the sample's counts, the scores, and the baseline's as `baseline_SCORE`.
    intervals : dict
        The 95% interval of each score, and of its difference from the baseline's as `difference_SCORE`.
    warnings : list of str
    """

    def __init__(self, trained: TrainedModel, test: Data, test_set: TestSet, evaluation: Evaluation) -> None:
        self.trained, self.test, self.settings = trained, test, test.settings
        self.test_set, self.evaluation = test_set, evaluation

    @property
    def metrics(self) -> dict[str, float]:
        return self.trained.sampled.metrics | self.evaluation.metrics

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        return dict(self.evaluation.intervals)

    @property
    def warnings(self) -> Sequence[str]:
        return [*self.test.warnings, *self.evaluation.warnings]

    def _summary(self) -> str:
        heading = (
            f"Scores on {len(self.test_set.rows):,} test rows, where {self.evaluation.sought!r} is the class sought."
        )
        return f"{heading} {self.evaluation.true_accuracy_note}"

    def _details(self) -> pd.DataFrame:
        metrics, intervals = self.evaluation.metrics, self.evaluation.intervals
        training = self.settings.training
        names = (*_AIMED_SCORES * bool(training.costs or training.rule != "most_probable"), *_SHOWN_SCORES)
        rows = [(metrics[name], *intervals[name], metrics[f"baseline_{name}"]) for name in names]
        return pd.DataFrame(rows, names, ["model", "from", "to", "baseline"]).round(3)


def evaluate(model: TrainedModel, test: Data | ArrowStream | str | os.PathLike[str]) -> EvaluationResult:
    """Score the model and its baseline, with intervals.

    Args:
        model: The result of `train`.
        test: The test rows from `split`; or any other labelled table, which is then read like the training rows.
    """
    require(model, TrainedModel, "evaluate", "train")
    audited = model.audited
    with model.data.working():
        test = _test_side(model, test)
        settings, checked = test.settings, test.run_input.test_labels_before_review
        findings, origins = audited.audit.evidence.findings, test.run_input.test_origins
        rows = rows_to_score(test.table, settings.split, settings.seed, checked.index)
        test_set = TestSet(rows, audited.encoded.classes, findings.identified, model.aim, settings.split.group)
        most_wrong = findings.rate.high if findings.rate.is_measured else 0
        found = evaluate_models(
            model.model, model.baseline, test_set, findings.transitions, checked, origins, most_wrong
        )
        found = with_expected_scores(found, model.model, audited.encoded, audited.audit, test_set, settings.split)
        found = with_review_gain(found, model.model, audited.encoded, audited.audit, test_set, settings)
    return EvaluationResult(model, test, test_set, with_majority_warning(found, settings.training))


def _test_side(model: TrainedModel, test: object) -> Data:
    """Return the test rows under the model's settings. Any but those of its own split count as `split.test_data`."""
    train = model.data
    if isinstance(test, Data) and test.split and test.table is test.split.train:
        raise InputError("evaluate was given the training rows. Give it the second result of split.")
    if isinstance(test, Data) and _is_other_side(train, test):
        return test.changed(settings=model.settings)
    settings = with_changes(model.settings, {"split.test_data": test.frame if isinstance(test, Data) else test})
    table = open_table(train.client, settings.table, settings.split.test_data, train.table.schema)
    if (learned := shared_rows(train.table, table)) > len(table) / 2:
        raise InputError(
            f"The model has learned {learned:,} of these {len(table):,} rows, so their scores would say nothing about "
            "new ones. Hold rows out with split, or give evaluate other rows."
        )
    given = train.run_input
    run_input = replace(
        given,
        test=table,
        test_labels_before_review=given.labels_before_review.head(0),
        test_origins=given.origins.head(0),
        uncorrected=replace(given.uncorrected, test=table),
    )
    sides = split_table(train.table, settings.split, settings.seed, table)
    return sides_of(train.changed(settings=settings, run_input=run_input), sides)[1]


def _is_other_side(train: Data, test: Data) -> bool:
    """An orchestrator may have pickled the two sides apart, so equal splits count as well as the same one."""
    if not (train.split and test.split):
        return False
    if train.split is test.split:
        return True
    is_same_input = train.run_input.uncorrected.digest == test.run_input.uncorrected.digest
    return is_same_input and train.table.labels.equals(test.split.train.labels)
