"""The public stages, called by hand."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gbcomponents as gb
from gbcomponents import tracking
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.tracking import pruning
from tests.gbcomponents.publishing import stored_file
from tests.gbflow.customers import customers

READ = {"target": "outcome", "id": "customer", "n_jobs": 1}


def own_frame():
    """Its index is text, repeats and is not sorted; one label is missing, and one column is a category."""
    frame = customers()
    frame = frame.set_axis([f"<b>{number % 200}" for number in range(len(frame), 0, -1)])
    frame.iloc[5, frame.columns.get_loc("outcome")] = None
    return frame.assign(tier=pd.Categorical(["a", "b"] * (len(frame) // 2)))


def sample_of(source, **settings):
    return gb.sample(gb.granulate(gb.audit(gb.split(gb.read(source, **READ | settings))[0])))


@pytest.fixture(scope="module")
def results():
    data = gb.validate(gb.read(own_frame(), **READ)).raise_if_failed()
    train, test = gb.split(data)
    audit = gb.audit(train)
    balls = gb.granulate(audit)
    sample = gb.sample(balls, budget=0.5)
    model = gb.train(sample, classifier="dt", guard=False)
    return dict(locals(), scores=gb.evaluate(model, test))


def test_every_frame_keeps_the_users_index_and_rows(results):
    frame, train, sample = own_frame(), results["train"].frame, results["sample"]
    assert len(train) + len(results["test"].frame) == len(frame) - 1
    pd.testing.assert_frame_equal(train, frame[frame["customer"].isin(train["customer"])])
    pd.testing.assert_frame_equal(sample.frame, frame[frame["customer"].isin(sample.frame["customer"])])
    audit = results["audit"].frame
    assert audit.index.equals(train.index) and results["balls"].frame.index.equals(train.index)
    assert audit["key"].tolist() == train["customer"].tolist()
    assert {"noise_score", "is_noise", "is_suspect", "suggested_label"} <= set(audit)
    assert sample.weights.index.equals(sample.frame.index) and (sample.weights > 0).all()
    assert sample.sampling_ratio == len(sample.frame) / len(train) <= 0.5


def test_the_model_answers_for_raw_rows_under_their_index(results):
    model, test = results["model"], results["test"]
    predicted = model.predict(test.frame)
    assert predicted.index.equals(test.frame.index) and predicted.equals(model.predict(test))
    assert (predicted == test.frame["outcome"]).mean() == pytest.approx(results["scores"].metrics["accuracy"])
    low, high = results["scores"].intervals["accuracy"]
    assert low < results["scores"].metrics["accuracy"] < high


def test_any_labelled_table_can_be_the_test_rows(results):
    model, test = results["model"], results["test"].frame
    for rows in (test, gb.read(test, **READ)):
        assert gb.evaluate(model, rows).metrics["accuracy"] == results["scores"].metrics["accuracy"]
    assert "also training rows" in " ".join(gb.evaluate(model, pd.concat([test, own_frame()[:20]])).warnings)
    with pytest.raises(gb.InputError, match="would say nothing"):
        gb.evaluate(model, own_frame())
    with pytest.raises(gb.InputError, match="second result of split"):
        gb.evaluate(model, results["train"])


def test_results_pass_between_processes_as_pickles(results):
    model, test = (pickle.loads(pickle.dumps(results[name])) for name in ("model", "test"))
    assert gb.evaluate(model, test).evaluation.expected == results["scores"].evaluation.expected
    assert pickle.loads(pickle.dumps(results["sample"])).frame.equals(results["sample"].frame)


def test_results_show_themselves_and_text_stays_text(results):
    for result in results.values():
        assert "object at" not in repr(result) and "<b>1" not in result._repr_html_()
    assert "&lt;b&gt;" in results["audit"]._repr_html_()
    assert f"keeps {len(results['sample'].frame)} of" in repr(results["sample"])


def test_pandas_polars_arrow_and_a_file_give_one_sample(tmp_path):
    frame = customers()
    frame.to_parquet(tmp_path / "rows.parquet")
    expected = sample_of(tmp_path / "rows.parquet").frame
    for source in (frame, pl.from_pandas(frame), pa.table(frame), frame.set_index("customer")):
        assert sample_of(source).sample.positions.tolist() == sample_of(frame).sample.positions.tolist()
    assert sample_of(pl.from_pandas(frame)).frame.equals(expected)


def test_votes_corrections_and_test_rows_may_be_frames_too():
    frame = customers()
    other = frame["outcome"].map({"left": "stayed", "stayed": "left"})
    decisions = pd.DataFrame({"key": frame["customer"][:1], "decision": other[:1]})
    votes = pd.DataFrame({"customer": frame["customer"], "second": frame["outcome"], "third": frame["outcome"]})
    data = gb.read(frame[:200], **READ, corrections=decisions, votes=votes[:200], test_data=frame[200:])
    train, test = gb.split(data)
    assert train.frame["outcome"].tolist() == [other[0], *frame["outcome"][1:200]]
    assert test.frame.index.equals(frame.index[200:])


def test_the_users_frame_is_neither_changed_nor_followed():
    frame = own_frame()
    data = gb.read(frame, **READ)
    pd.testing.assert_frame_equal(frame, own_frame())
    frame.iloc[0, frame.columns.get_loc("fee")] = -1
    assert data.frame["fee"].iloc[0] == own_frame()["fee"].iloc[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda results: gb.audit(customers()), "audit takes the result of read"),
        (lambda results: gb.sample(results["audit"]), "takes the result of granulate"),
        (lambda results: gb.publish(results["model"]), "sample or evaluate"),
        (lambda results: gb.split(results["data"], group="tier"), r"read\(\.\.\., group="),
        (lambda results: gb.sample(results["balls"], budgit=1), "Did you mean 'budget'"),
        (lambda results: gb.sample(results["balls"], budget=1), "budget"),
        (lambda results: gb.train(results["sample"], classifier="tree"), "cannot be 'tree'"),
        (lambda results: gb.read(np.zeros((3, 3)), "y"), "pandas, Polars or Arrow"),
        (lambda results: gb.read(customers(), "outcom"), "Did you mean 'outcome'"),
        (lambda results: gb.read(customers().head(0), "outcome"), "no data rows"),
    ],
)
def test_a_wrong_argument_is_named(results, call, message):
    with pytest.raises(gb.InputError, match=message):
        call(results)


def test_a_failed_validation_is_returned_and_stops_the_next_stage():
    checked = gb.validate(gb.read(customers().assign(outcome="left"), **READ))
    assert not checked.passed and "one_class" in [check.name for check in checked.checks if check.status == "fail"]
    for stage in (gb.split, gb.audit):
        with pytest.raises(gb.DataRejected, match="one_class"):
            stage(checked)


def test_a_sample_is_versioned_without_a_model_and_pruned_with_its_files(results):
    first, again = (gb.publish(results["sample"], name="only-samples") for _ in range(2))
    second = gb.publish(gb.sample(results["balls"]), name="only-samples")
    assert (first.number, again.number, second.number, first.model_version) == (1, 1, 2, None)
    assert tracking.load_version("only-samples", 1)["customer"].tolist() == results["sample"].frame["customer"].tolist()
    store = tracking.open_store()
    pruning.prune(store, pruning.plan_pruning(store, "only-samples", RetentionSettings(keep=1)))
    assert not stored_file(store, first.run_id, "version").exists()
    assert tracking.verify_version(store, tracking.get_version(store, "only-samples")) == []


def test_published_scores_meet_the_gate(results):
    first = gb.publish(results["scores"], name="by-hand")
    guessing = gb.train(results["sample"], classifier="dt", params={"min_samples_leaf": 200}, guard=False)
    second = gb.publish(gb.evaluate(guessing, results["test"]), name="by-hand")
    assert [(each.model_version, each.promoted) for each in (first, second)] == [(1, True), (2, False)]
    assert tracking.champion_version(tracking.open_store(), "by-hand") == 1


@pytest.mark.slow
def test_the_stages_load_only_the_libraries_that_they_need():
    code = """
import sys
import gbcomponents as gb
from tests.gbflow.customers import customers
train, test = gb.split(gb.read(customers(), "outcome", id="customer"))
gb.evaluate(gb.train(gb.sample(gb.granulate(gb.audit(train)))), test)
print(*sorted({"prefect", "mlflow", "great_expectations"} & sys.modules.keys()), "|")
gb.validate(train)
print(*sorted({"prefect", "mlflow", "great_expectations"} & sys.modules.keys()), "|")
"""
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert found.split() == ["|", "great_expectations", "|"]
