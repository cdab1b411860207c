"""A loaded model: one row and a batch agree, and contributions add up."""

import datetime
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit, softmax

import gbflow
from gbcomponents.errors import InputError
from gbcomponents.model.predictor import Predictor
from gbcomponents.model.records import RecordEncoder
from gbcomponents.tables import conform
from tests.gbcomponents.made_tables import plain_model, settings_of, table_of


def orders(rows=900, seed=0, classes=2):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "net amount": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
            "items": rng.integers(1, 9, rows),
            "town": rng.choice(["Oslo", "Lima", "São Paulo", None], rows),
            "member": rng.random(rows) < 0.5,
            "shop": [f"s{code}" for code in rng.integers(90, size=rows)],
            "agent": [f"a{code}" for code in rng.integers(80, size=rows)],
            "at": pd.Timestamp("1969-06-01") + pd.to_timedelta(rng.integers(10**8, size=rows), "s"),
        }
    )
    score = 2 * frame["net amount"].fillna(0) + (frame["town"] == "Oslo") + (frame["at"].dt.day_of_week > 4)
    return frame.assign(label=pd.qcut(score + rng.normal(size=rows), classes, list("abc")[:classes]).astype("str"))


@cache
def trained(classifier="lightgbm", classes=2, calibrate=False):
    params = {} if classifier == "logistic" else {"n_estimators": 25}
    settings = settings_of(training={"classifier": classifier, "params": params, "calibrate": calibrate})
    return plain_model(table_of(orders(classes=classes), settings), settings)


NEW = orders(120, seed=1)
ROW = NEW.iloc[0].to_dict()


def test_a_dict_is_encoded_exactly_as_a_frame_is():
    model = trained()
    one_by_one = list(map(RecordEncoder(model.schema, model.encoder), NEW.to_dict("records")))
    np.testing.assert_array_equal(one_by_one, model.encoder.view(conform(NEW, model.schema), "trees"))


@pytest.mark.parametrize(
    "cells",
    [
        {"at": "2024-02-29T23:30:00+02:00"},
        {"at": datetime.date(2024, 3, 1)},
        {"at": "1 March 2024"},
        {"at": None, "town": None, "net amount": None, "member": None},
        {"net amount": float("inf"), "items": "3"},
        {"town": " oslo", "shop": "never seen", "member": "yes"},
        {"member": 1, "unknown column": object()},
    ],
)
@pytest.mark.parametrize("classifier", ["lightgbm", "xgboost", "logistic"])
def test_one_row_and_a_batch_agree(classifier, cells):
    model, row = Predictor(trained(classifier)), ROW | cells
    batch = model.predict_proba([row] * 60)
    for few in (row, [row], pd.DataFrame([row])):
        np.testing.assert_allclose(model.predict_proba(few), batch[:1], rtol=1e-12)
    assert model.predict(row).tolist() == [batch.iloc[0].idxmax()]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({key: cell for key, cell in ROW.items() if key != "items"}, "'items'"),
        ([ROW, {key: cell for key, cell in ROW.items() if key != "town"}], "'town'"),
        ([ROW | {"items": "many"}] * 3, "'items'"),
        ([1, 2], "a dict of one row's cells"),
    ],
)
def test_a_bad_request_names_the_column(rows, message):
    with pytest.raises(InputError, match=message):
        Predictor(trained()).predict(rows)


def test_threads_may_share_a_model():
    model, records = Predictor(trained()), NEW.to_dict("records")
    with ThreadPoolExecutor(8) as pool:
        found = pd.concat(pool.map(model.predict_proba, records * 3))
    np.testing.assert_allclose(found, np.tile(model.predict_proba(NEW), (3, 1)))


@pytest.mark.parametrize(("classifier", "calibrate"), [("lightgbm", False), ("lightgbm", True), ("xgboost", False)])
def test_contributions_add_up_to_the_log_odds(classifier, calibrate):
    model = Predictor(trained(classifier, calibrate=calibrate))
    explained = model.explain(NEW)
    assert explained.columns.tolist() == NEW.columns[:-1].tolist() and explained.abs().mean().idxmax() == "net amount"
    np.testing.assert_allclose(
        explained.sum(axis=1) + explained.attrs["base"], logit(model.predict_proba(NEW)["b"]), atol=1e-4
    )


def test_reasons_name_their_class_and_share_their_base_with_each_row():
    model, of_three = Predictor(trained()), Predictor(trained(classes=3))
    explained = model.explain(NEW)
    assert explained.attrs["label"] == "b" and model.explain(ROW, "a").attrs["label"] == "a"
    assert of_three.explain(NEW).attrs["label"] == of_three.predict(NEW).tolist()
    assert explained.iloc[0].attrs["base"] is explained.attrs["base"]  # a copy for each row would take quadratic time
    answers = trained().answers(NEW, model.predict_proba(NEW), probabilities=False, explain=True)
    assert set(answers["explained_label"]) == {"b"}


def test_an_embedding_is_encoded_alone_exactly_as_in_a_batch():
    vectors = np.random.default_rng(0).normal(size=(200, 100))
    frame, settings = pd.DataFrame({"vector": list(vectors), "label": vectors[:, 0] > 0}), settings_of()
    model = plain_model(table_of(frame, settings), settings_of(training={"params": {"n_estimators": 2}}))
    one_by_one = list(map(RecordEncoder(model.schema, model.encoder), frame[:20].to_dict("records")))
    np.testing.assert_array_equal(one_by_one, model.encoder.view(conform(frame, model.schema), "trees")[:20])


def test_contributions_to_each_of_three_classes_give_the_probabilities():
    model = Predictor(trained(classes=3))
    scores = [(each := model.explain(NEW, label)).sum(axis=1) + each.attrs["base"] for label in "abc"]
    np.testing.assert_allclose(softmax(scores, axis=0).T, model.predict_proba(NEW), atol=1e-6)
    pd.testing.assert_frame_equal(model.explain(ROW), model.explain(ROW, model.predict(ROW)[0]))


def test_other_classifiers_refuse_to_explain():
    with pytest.raises(InputError, match="--classifier lightgbm"):
        Predictor(trained("logistic")).explain(ROW)


def test_a_boosters_features_have_the_columns_names():
    assert trained().estimator.feature_name()[:3] == trained("xgboost").estimator.feature_names[:3]
    assert trained().estimator.feature_name()[:3] == ["net_amount", "items", "town"]


def test_a_changed_unit_is_warned_of():
    assert not trained().blind_spots(NEW)
    assert (
        "'items' lies far outside its training range" in trained().blind_spots(NEW.assign(items=NEW["items"] * 60))[0]
    )


def test_a_folder_loads_without_any_server_library(tmp_path):
    trained().save(tmp_path)
    assert gbflow.load_model(tmp_path).predict(NEW).equals(trained().predict(NEW))
    code = f"import sys, gbflow; gbflow.load_model({str(tmp_path)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"prefect", "great_expectations", "mlflow", "numba"} & set(loaded)
    with pytest.raises(InputError, match="holds no gbflow model"):
        gbflow.load_model(tmp_path / "nothing")
