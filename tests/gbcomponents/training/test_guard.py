from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import log_loss

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.model.predicting import Model
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.training import calibrate_model, choose_rows, train_model
from gbcomponents.training.losses import measure_losses
from gbcomponents.training.trials import run_trials
from tests.gbcomponents.made_tables import blobs, settings_of, table_of


def guarded(frame, classifier="dt", calibrate=False, **given):
    settings = settings_of(training={"classifier": classifier, "calibrate": calibrate}, **given)
    train = table_of(frame, settings)
    encoded = encode_rows(train, 0, 1)
    audit = audit_labels(train, encoded, settings.sampling)
    sample = sample_rows(train, encoded, audit, granulate_rows(encoded, audit, settings.sampling), settings.sampling)
    guard = choose_rows(train, sample, audit, settings)
    model = train_model(guard.rows, encoded.encoder, settings.training, 0, 1)
    return guard, calibrate_model(replace(model, trained_on=guard.trained_on, reason=guard.reason), train, settings)


def test_a_harmless_sample_is_kept_after_one_fold():
    guard, _ = guarded(blobs((200, 200), spread=0.3), "logistic")
    assert guard.trained_on == "sample"
    assert guard.reason.startswith("On 100 validation rows")


def test_a_budget_that_just_fits_the_table_fits_the_trials_too():
    train = table_of(blobs((90, 10)))
    for sampling in ({"budget": 0.02}, {"budget": 11, "protect": ["yes"]}):
        for trial in run_trials(train, settings_of(sampling=sampling), None):
            assert set(trial.sets["sample"].labels) == {"no", "yes"}


def test_noisy_validation_rows_do_not_send_the_model_back_to_all_rows():
    frame = blobs((400, 400))
    frame.loc[::5, "label"] = frame["label"].map({"no": "yes", "yes": "no"})
    guard, _ = guarded(frame)
    assert guard.trained_on != "all"
    assert guard.scores[guard.trained_on]["accuracy"] > guard.scores["all"]["accuracy"]


def test_a_sample_that_hurts_is_replaced_and_the_model_says_why():
    guard, model = guarded(blobs((200, 200, 200)), "knn", sampling={"budget": 4})
    assert guard.trained_on != "sample"
    assert len(guard.rows.frame) > 500
    assert (model.trained_on, model.reason) == (guard.trained_on, guard.reason)
    assert "the sample lost" in model.reason


@pytest.mark.parametrize("guard", [{"enabled": False}, {"tolerance": 1}])
def test_the_guard_can_be_relaxed(guard):
    assert len(guarded(blobs((200, 200, 200)), "knn", sampling={"budget": 4}, guard=guard)[0].rows.frame) <= 4


def test_trials_never_learn_from_their_validation_rows_or_lose_a_class():
    frame = blobs((60, 60, 1))
    train = table_of(frame.iloc[np.r_[:121, :40]].reset_index(drop=True))
    trials = list(run_trials(train, settings_of(), None))
    assert sum(len(trial.validation.frame) for trial in trials) == 160
    for trial in trials:
        assert set(trial.sets["all"].labels) == {"no", "yes", "maybe"}
        assert not any(set(rows.frame["a"]) & set(trial.validation.frame["a"]) for rows in trial.sets.values())


def missing(truth, *classes):
    return np.where(np.isin(truth, classes), 0, truth)


def test_losing_a_rare_class_is_seen_even_when_both_models_miss_a_rarer_one():
    truth = np.repeat([0, 1, 2], [2000, 10, 1])
    accuracy, g_mean = measure_losses(truth, missing(truth, 1, 2), missing(truth, 2), 0.0, 0)
    assert accuracy.size < 0.01
    assert g_mean.size > 0.2
    assert g_mean.certainty > 0.95


def test_one_row_proves_nothing():
    truth = np.repeat([0, 1, 2], [20, 20, 1])
    assert all(loss.certainty < 0.95 for loss in measure_losses(truth, missing(truth, 2), truth, 0.0, 0))


def test_guessing_wrong_labels_earns_no_g_mean():
    rng = np.random.default_rng(0)
    clean = np.repeat([0, 1], [19_600, 400])
    given, learned_noise = (np.where(rng.random(20_000) < 0.2, 1 - clean, clean) for _ in range(2))
    assert measure_losses(given, clean, learned_noise, 0.0, 0)[1].size > 0.1
    assert measure_losses(given, clean, learned_noise, 0.2, 0)[1].size < 0.01


def test_calibration_lowers_log_loss_and_is_saved(tmp_path):
    test = blobs((900, 100), spread=1.5, seed=1)
    _, model = guarded(blobs((720, 80), spread=1.5), calibrate=True, guard={"enabled": False})
    model.save(tmp_path)
    before = log_loss(test["label"], replace(model, calibration=None).predict_proba(test))
    assert log_loss(test["label"], Model.load(tmp_path).predict_proba(test)) < before / 2
