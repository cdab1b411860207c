"""The linear model, CatBoost and blends as stored models, and the settings that ask for them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from gbcomponents.loading import load_model
from gbcomponents.model.predicting import Model
from gbcomponents.settings.training import TrainingSettings
from gbcore.learning.choice import Choice
from tests.gbcomponents.made_tables import rich_frame, settings_of, table_of, trainer_of

FRAME = rich_frame(240).assign(town=np.resize(["Oslo", "Rome", None, "Lima", "Oslo"], 240), size=[1, None, 5.5] * 80)
BLEND = Choice("blend", "As the test asks.", weights={"lightgbm": 0.4, "linear": 0.6})


@cache
def trained(name, classes):
    frame = FRAME if classes == 2 else FRAME.assign(label=FRAME["label"].mask(FRAME["town"] == "Rome", "odd"))
    params = {"n_estimators": 15} if name == "catboost" else {}
    settings = settings_of(training={"classifier": "auto" if name == "blend" else name, "params": params})
    trainer = trainer_of(table_of(frame), settings)
    if name == "blend":
        trainer = replace(trainer, core=replace(trainer.core, choice=BLEND), _validations={})
    model = trainer.train("all", trainer.as_given)
    return model, trainer.reliance(model)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", ["linear", "catboost", "blend"])
def test_it_is_stored_without_a_pickle_and_its_reasons_add_up(name, classes, tmp_path):
    (model, reliance), rows = trained(name, classes), FRAME.head(60)
    model.save(tmp_path)
    loaded = Model.load(tmp_path)
    assert loaded.learner.family == name and loaded.choice == model.choice and not list(tmp_path.rglob("*.pkl"))
    pd.testing.assert_frame_equal(proba := loaded.predict_proba(rows), model.predict_proba(rows))

    reasons = [loaded.explain(rows, label) for label in loaded.classes]
    scores = np.column_stack([each.sum(axis=1) + np.asarray(each.attrs["base"]) for each in reasons])
    logs = np.log(proba.to_numpy())
    odds = scores[:, 1] if classes == 2 else scores[:, 1] - scores[:, 0]
    np.testing.assert_allclose(odds, logs[:, 1] - logs[:, 0], atol=1e-3)
    assert reasons[0].abs().mean().idxmax() in ("note", "town") and next(iter(reliance)) in ("note", "town")


@pytest.mark.parametrize("name", ["linear", "blend"])
def test_a_dict_is_answered_without_a_frame_as_a_batch_is(name, tmp_path, monkeypatch):
    model, rows = trained(name, 2)[0], FRAME.head(5).assign(wait=3600.0, clock=pd.Timestamp("1970-01-01 12:00"))
    model.save(tmp_path)
    expected, predictor = model.predict_proba(rows), load_model(tmp_path)
    monkeypatch.delattr(Model, "predict_proba")
    np.testing.assert_allclose(predictor.predict_proba(rows.to_dict("records")), expected, atol=1e-5)


def test_a_pipeline_that_names_a_classifier_or_gives_parameters_keeps_it():
    assert TrainingSettings().classifier == "auto"
    assert TrainingSettings(classifier="lightgbm").classifier == "lightgbm"
    assert TrainingSettings(params={"num_leaves": 7}).classifier == "lightgbm"
    assert TrainingSettings(classifier="auto", params={"class_weight": "balanced"}).classifier == "lightgbm"
