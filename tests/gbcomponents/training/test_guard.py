from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import log_loss

from gbcomponents.model.predicting import Model
from gbcomponents.training.guard import CHANCE
from gbcore.metrics.classification import measure
from gbcore.metrics.comparison import Comparison
from tests.gbcomponents.made_tables import blobs, learned, settings_of, table_of, trainer_of


def guarded(frame, classifier="dt", calibrate=False, **given):
    settings = settings_of(training={"classifier": classifier, "calibrate": calibrate}, **given)
    steps = learned(table_of(frame, settings), settings)
    return steps.guard, steps.model


def test_a_harmless_sample_is_kept():
    guard, _ = guarded(blobs((200, 200), spread=0.3), "logistic")
    assert guard.trained_on == "sample"
    assert guard.reason.startswith("On 240 validation rows")


@pytest.mark.parametrize("sampler", ["audited", "gbabs", "srs"])
def test_a_budget_that_just_fits_the_table_can_be_checked(sampler):
    assert guarded(blobs((90, 10)), sampling={"sampler": sampler, "budget": 0.02})[0].reason.startswith("On ")


def test_noisy_validation_rows_do_not_send_the_model_back_to_all_rows():
    frame = blobs((400, 400))
    frame.loc[::5, "label"] = frame["label"].map({"no": "yes", "yes": "no"})
    guard, _ = guarded(frame)
    assert guard.trained_on != "all"
    assert guard.scores[guard.trained_on]["accuracy"] > guard.scores["all"]["accuracy"]


def test_a_sample_that_hurts_is_replaced_and_the_model_says_why():
    guard, model = guarded(blobs((200, 200, 200)), "knn", sampling={"budget": 4})
    assert guard.trained_on != "sample"
    assert len(guard.training_set.positions) > 500
    assert (model.trained_on, model.reason) == (guard.trained_on, guard.reason)
    assert "the sample lost" in model.reason


@pytest.mark.parametrize("guard", [{"enabled": False}, {"tolerance": 1}])
def test_the_guard_can_be_relaxed(guard):
    assert (
        len(guarded(blobs((200, 200, 200)), "knn", sampling={"budget": 4}, guard=guard)[0].training_set.positions) <= 4
    )


def test_folds_keep_duplicates_together_and_never_hold_out_a_whole_class():
    frame = blobs((60, 60, 1)).iloc[np.r_[:121, :40]].reset_index(drop=True)
    folds = trainer_of(table_of(frame), settings_of()).core.folds
    assert (folds[:40] == folds[121:]).all()
    assert np.flatnonzero(folds < 0).tolist() == [120]


def test_losing_a_rare_class_is_seen_even_when_both_models_miss_a_rarer_one():
    truth = np.repeat([0, 1, 2], [2000, 10, 1])
    ours, theirs = (np.where(np.isin(truth, missed), 0, truth) for missed in ([1, 2], [2]))
    comparison = Comparison(*(measure(truth, np.eye(3)[each], each, np.eye(3)) for each in (ours, theirs)))
    assert comparison.losses(["accuracy", "balanced_accuracy"], 0.01, CHANCE) == ["balanced_accuracy"]


def test_one_row_proves_nothing():
    truth = np.repeat([0, 1, 2], [20, 20, 1])
    comparison = Comparison(*(measure(truth, np.eye(3)[each], each, np.eye(3)) for each in (truth % 2, truth)))
    assert comparison.losses(["accuracy", "balanced_accuracy", "roc_auc"], 0.01, CHANCE) == []


def test_calibration_lowers_log_loss_and_is_saved(tmp_path):
    test = blobs((9000, 1000), spread=1.5, seed=1)  # enough rows to meet the tree's few sure mistakes
    _, model = guarded(blobs((720, 80), spread=1.5), calibrate=True, guard={"enabled": False})
    model.save(tmp_path)
    before = log_loss(test["label"], replace(model, calibration=None).predict_proba(test))
    assert log_loss(test["label"], Model.load(tmp_path).predict_proba(test)) < 0.9 * before
