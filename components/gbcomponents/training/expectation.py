"""What to expect of a model on new rows: its answers for the test rows, and its test scores, corrected.

The monitor compares every day with these scores, so their error would be repeated day after day. The audit's boosters
have scored the test rows and the training rows without learning either, and so show which side is the easier one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.model.predicting import Model
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.tables import conform
from gbcomponents.tables.columns.text import spell
from gbcomponents.training.evaluation import Evaluation, confusion_matrix
from gbcomponents.training.held_out import TestSet
from gbcore.audit.boosting import FOLDS
from gbcore.metrics import Aim, measure
from gbcore.metrics.comparison import Score, interval, with_control_variate
from gbcore.utils.seeding import fixed_draw, pilot_positions

_AMPLE_TEST_ROWS = 10_000  # these measure an accuracy to half a point, a quarter of the monitor's tolerance
_MOST_PROBABILITIES = 100_000  # of the test rows that are kept; enough for a calibration, and quick to fit one to
_FEWEST_KEPT_ROWS = 2000  # however many classes there are


class Reference(NamedTuple):
    """A model's answers for its test rows, without any of their cells. Classes are places in `classes`."""

    classes: np.ndarray
    """As text."""
    confusion: np.ndarray
    rows: np.ndarray
    """Their `training_hashes`."""
    proba: np.ndarray
    """This, `y` and `groups` are of a random sample, if the rows are many."""
    y: np.ndarray
    groups: np.ndarray


def reference_of(model: Model, test_set: TestSet, hashes: np.ndarray) -> Reference:
    """Rows of a class that the model lacks are left out."""
    proba = test_set.answers(model)[0][:, [test_set.classes.index(label) for label in model.classes]]
    codes = [model.classes.index(label) if label in model.classes else -1 for label in test_set.classes]
    y, size = np.array(codes)[test_set.truth], len(model.classes)
    known = np.flatnonzero(y >= 0)
    kept = known[fixed_draw(len(known), max(_FEWEST_KEPT_ROWS, _MOST_PROBABILITIES // size))]
    return Reference(
        classes=np.array([spell(label) for label in model.classes]),
        confusion=confusion_matrix(y[known], model.decision.choose(proba[known]), size),
        rows=np.asarray(hashes),
        proba=proba[kept].astype(np.float32),
        y=y[kept],
        groups=test_set.groups[kept],
    )


def with_expected_scores(
    evaluation: Evaluation, model: Model, encoded: Encoded, audit: Audit, test_set: TestSet, split: SplitSettings
) -> Evaluation:
    """Add `expected`, if the test rows are few and drawn at random. Any others may differ for a reason."""
    if split.time or split.test_data or len(test_set.rows) >= _AMPLE_TEST_ROWS:
        return evaluation
    rows, noise_model, pilot = encoded.rows, audit.evidence.model, pilot_positions(len(encoded.rows.y))
    aim = test_set.aim or Aim(test_set.sought, np.ones(rows.classes))

    def control(X: np.ndarray, folds: np.ndarray, y: np.ndarray, groups: np.ndarray) -> dict[str, Score]:
        others = (0, len(test_set.classes) - rows.classes)  # classes that only test rows have
        proba = np.pad(noise_model.boosters.proba(X, folds), ((0, 0), others))
        costs = np.pad(aim.costs, others, constant_values=1)
        return measure(y, proba, (proba * costs).argmax(axis=1), np.eye(len(costs)), Aim(aim.sought, costs), groups)

    labels = encoded.checked.applied_to(rows.y)[pilot]
    on_training = control(rows.pilot.trees, noise_model.folds[pilot], labels, rows.groups.ids[pilot])
    X = rows.encoder.view(conform(test_set.rows.load().frame, model.schema), "trees")
    on_test = control(X, np.arange(len(X)) % FOLDS, test_set.truth, test_set.groups)

    expected = {}
    for name, score in test_set.scores(test_set.answers(model)).items():
        corrected = with_control_variate(name, score, on_test[name], on_training[name])
        low, high = interval(name, corrected)
        if np.isfinite(low):
            expected[name] = {"value": corrected.value, "interval": (low, high)}
    return replace(evaluation, expected=expected)
