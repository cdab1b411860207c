import json
import subprocess
import sys
from collections import OrderedDict
from dataclasses import replace
from fractions import Fraction
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.metrics import (
    accuracy_score,
    average_precision_score,
    log_loss,
    precision_score,
    recall_score,
    roc_auc_score,
)

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model.predicting import Model
from gbcomponents.settings.training import Classifier
from gbcomponents.training import check_params, evaluate_models
from tests.gbcomponents.made_tables import blobs, held_out, learned, plain_model, settings_of, table_of

CLASSIFIERS = get_args(Classifier)


def train(frame, classifier="dt", params=None, training=None, **given):
    settings = settings_of(training={"classifier": classifier, "params": params or {}, **(training or {})}, **given)
    table = table_of(frame, settings)
    return plain_model(table, settings)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
@pytest.mark.parametrize("labels", [(3, 70, -1), (False, True)])
def test_awkward_names_and_labels_survive_training_saving_and_loading(classifier, labels, tmp_path):
    frame = blobs((40,) * len(labels), labels, spread=0.5).rename(columns={"a": "age<30", "b": "size, km"})
    frame['{"town"}'] = ["Oslo", None, "Rome", "Oslo"] * (len(frame) // 4)
    model = train(frame, classifier, {"n_estimators": 10} if classifier == "rf" else {})
    model.save(tmp_path)
    loaded, raw = Model.load(tmp_path), frame.drop(columns="label").iloc[::-1, ::-1]
    assert (loaded.predict(raw) == frame["label"][::-1]).mean() > 0.95
    assert loaded.predict(raw).dtype == frame["label"].dtype
    pd.testing.assert_frame_equal(loaded.predict_proba(raw), model.predict_proba(raw))
    assert loaded.predict(raw.head(0)).empty


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_weights_decide_between_rows_that_disagree(classifier):
    frame = pd.DataFrame({"a": [0.0, 0.0, 1.0, 1.0] * 10, "label": ["no", "yes"] * 20})
    for favourite in ("no", "yes"):
        weighted = frame.assign(w=np.where(frame["label"] == favourite, 20.0, 1.0))
        model = train(weighted, classifier, {"n_neighbors": 20} if classifier == "knn" else {}, sample_weight="w")
        assert set(model.predict(frame)) == {favourite}


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_three_rows_one_class_and_zero_weights_all_fit(classifier):
    frame = pd.DataFrame({"a": [0.0, 0.1, 1.0], "label": [2, 2, 9]})
    assert train(frame, classifier).predict_proba(frame).sum(axis=1).tolist() == pytest.approx([1] * 3)
    assert train(frame.assign(w=[0, 0, 1]), classifier, sample_weight="w").predict(frame).tolist() == [9, 9, 9]


def test_class_weights_name_the_users_labels():
    frame = blobs(spread=3)
    assert set(train(frame, "logistic", {"class_weight": {"yes": 1000}}).predict(frame)) == {"yes"}
    with pytest.raises(InputError, match="Did you mean 'yes'"):
        train(frame, params={"class_weight": {"yess": 2}})


def test_a_linear_booster_predicts():
    assert (train(blobs(), "xgboost", {"booster": "gblinear"}).predict(blobs()) == blobs()["label"]).mean() > 0.9


def test_parameters_reach_the_learner_under_either_name():
    booster = train(blobs(), "lightgbm", {"num_iterations": 3, "lambda_l2": "1e-2"}).estimator
    assert (booster.num_trees(), booster.params["reg_lambda"]) == (3, 0.01)


@pytest.mark.parametrize(
    ("classifier", "params", "message"),
    [
        ("rf", {"n_estimator": 5}, "Did you mean 'n_estimators'"),
        ("lightgbm", {"num_leafs": 5}, "Did you mean 'num_leaves'"),
        ("lightgbm", {"forcedsplits_filename": "splits"}, "takes no parameter"),
        ("lightgbm", {"boosting_type": "gbdt num_leaves=2"}, "one word"),
        ("xgboost", {"callbacks": []}, "takes no parameter"),
        ("knn", {"n_jobs": 8}, "top-level"),
        ("lightgbm", {"subsample": 0.5, "subsample_freq": 0}, "does nothing"),
        ("lightgbm", {"drop_rate": 0.5}, "unless boosting_type is 'dart'"),
        ("rf", {"bootstrap": False, "max_samples": 0.5}, "max_sample"),
        ("dt", {"max_depth": "deep"}, "max_depth"),
        ("xgboost", {"subsample": 7}, "subsample"),
        ("lightgbm", {"num_leaves": 1}, "num_leaves"),
    ],
)
def test_bad_parameters_are_refused_before_any_work(classifier, params, message):
    with pytest.raises(InputError, match=message):
        check_params(settings_of(training={"classifier": classifier, "params": params}).training)


def test_foreign_damaged_and_newer_models_are_not_loaded(tmp_path):
    train(blobs()).save(tmp_path)
    skops.io.dump(OrderedDict(share=Fraction(1, 2)), tmp_path / "estimator.skops")
    with pytest.raises(GbflowError, match="never saves"):
        Model.load(tmp_path)
    (tmp_path / "estimator.skops").write_bytes(b"cut off")
    with pytest.raises(GbflowError, match="damaged"):
        Model.load(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps({"format_version": 5}))
    with pytest.raises(GbflowError, match="Upgrade"):
        Model.load(tmp_path)


def test_the_model_module_imports_none_of_the_pipeline():
    code = "import sys, gbcomponents.model.predicting; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "great_expectations", "sklearn", "mlflow"} & set(loaded)


def test_scores_match_scikit_learn_and_intervals_match_theory():
    model, baseline = train(blobs(spread=2), "logistic"), train(blobs(spread=2))
    test = table_of(blobs((1000, 1000), spread=2, seed=1))
    result = evaluate_models(model, baseline, held_out(test))
    accuracy = accuracy_score(test.labels, model.predict(test.frame))
    assert result.metrics["accuracy"] == pytest.approx(accuracy)
    assert result.metrics["log_loss"] == pytest.approx(log_loss(test.labels, model.predict_proba(test.frame)))
    shares = model.predict_proba(test.frame)["yes"]
    assert result.metrics["roc_auc"] == pytest.approx(roc_auc_score(test.labels, shares))
    assert result.metrics["average_precision"] == pytest.approx(average_precision_score(test.labels == "yes", shares))
    low, high = result.intervals["accuracy"]
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(accuracy * (1 - accuracy) / 2000), rel=0.2)
    assert result.intervals["difference_accuracy"][0] > 0
    assert evaluate_models(model, replace(model), held_out(test)).intervals["difference_g_mean"] == (0, 0)


def test_a_class_that_only_the_test_rows_have_scores_zero():
    model = train(blobs())
    result = evaluate_models(model, model, held_out(table_of(blobs((20, 20, 2), seed=1))))
    assert (result.recall["maybe"], result.metrics["g_mean"]) == (0, 0)
    assert result.confusion.sum(axis=1).tolist() == [2, 20, 20]
    assert np.isfinite(result.metrics["log_loss"])


@pytest.mark.parametrize(
    ("classifier", "params"), [("lightgbm", {"is_unbalance": True}), ("logistic", {"solver": "liblinear"})]
)
def test_parameters_for_two_classes_are_refused_with_three(classifier, params):
    if classifier == "logistic":
        pytest.importorskip("sklearn", "1.8")  # before that, liblinear took three classes
    training = settings_of(training={"classifier": classifier, "params": params}).training
    check_params(training, classes=2)
    with pytest.raises(InputError, match=r"two classes|multiclass"):
        check_params(training, classes=3)


def test_subsample_alone_has_an_effect_and_early_stopping_rounds_is_taken():
    frame = blobs((300, 300), spread=2)
    usual, thinned = (train(frame, "lightgbm", params) for params in ({}, {"subsample": 0.3}))
    assert not usual.predict_proba(frame).equals(thinned.predict_proba(frame))
    assert train(frame, "lightgbm", {"n_estimators": 5000, "early_stopping_rounds": 3}).estimator.num_trees() < 200


FRAUD = blobs((1900, 100), ("ok", "fraud"), spread=2)
LATER = blobs((9500, 500), ("ok", "fraud"), spread=2, seed=1)


def fraud_score(model, score=recall_score):
    return score(LATER["label"], model.predict(LATER), pos_label="fraud")


def test_scale_pos_weight_weighs_the_rare_class_or_the_one_named_and_calibration_keeps_it():
    weight = {"scale_pos_weight": 19}
    usual, rare = (fraud_score(train(FRAUD, "lightgbm", params)) for params in ({}, weight))
    assert rare > usual + 0.2
    assert fraud_score(train(FRAUD, "lightgbm", weight, {"calibrate": True})) > usual + 0.2
    assert fraud_score(train(FRAUD, "lightgbm", weight, {"sought": "ok"})) < usual


@pytest.mark.parametrize(
    ("rule", "score", "low", "high"),
    [
        ("recall", recall_score, 0.78, 0.93),
        ("precision", precision_score, 0.7, 1),
        ("balanced", recall_score, 0.75, 0.93),
    ],
)
def test_a_decision_rule_holds_on_new_rows_and_is_saved(rule, score, low, high, tmp_path):
    settings = settings_of(training={"classifier": "logistic", "decision": rule})
    learned(table_of(FRAUD), settings).model.save(tmp_path)
    assert low < fraud_score(Model.load(tmp_path), score) <= high
