"""The scores to expect on new rows: the test scores, corrected for how easy the test rows happen to be.

The monitor compares every day with these, so their error would be repeated day after day. The audit's boosters have
scored the test rows and the training rows without learning either, and so show which side is the easier one.
"""

from dataclasses import replace

import numpy as np

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.model.predicting import Model
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.tables import conform
from gbcomponents.training.evaluation import Evaluation
from gbcomponents.training.held_out import TestSet
from gbcore.audit.boosting import FOLDS
from gbcore.metrics import Aim, measure
from gbcore.metrics.comparison import Score, interval, with_control_variate
from gbcore.utils.seeding import pilot_positions

_AMPLE_TEST_ROWS = 10_000  # these measure an accuracy to half a point, a quarter of the monitor's tolerance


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
