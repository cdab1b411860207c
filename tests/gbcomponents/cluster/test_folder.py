"""The steps give a folder on the workers what they give the same table in one process."""

import json

import numpy as np
import pandas as pd
import pytest

from gbcomponents.cluster import boosting, connect
from gbcomponents.cluster.arrays import RemoteArray
from gbcomponents.cluster.folder import Folder
from gbcomponents.cluster.opening import open_table
from gbcomponents.errors import DataRejected, GbflowError
from gbcomponents.splitting.sides import split_table
from gbcomponents.tables import Table
from gbcomponents.training import evaluate_models
from gbcomponents.validation import validate_table
from gbcomponents.versioning.identity import table_digest
from gbcore.utils import seeding
from tests.gbcomponents.folders import orders, two_workers, work_in_small_parts, write_folder
from tests.gbcomponents.made_tables import fates_of, held_out, learned, plain_model, rich_frame, settings_of

pytestmark = pytest.mark.slow

QUICK = {"params": {"learning_rate": 0.3}}


@pytest.fixture(scope="module")
def client():
    with two_workers() as cluster, connect(cluster.scheduler_address) as connected:
        yield connected


@pytest.fixture
def both(client, tmp_path, monkeypatch):
    """Open a frame as a folder on the workers, and as a table here."""
    work_in_small_parts(monkeypatch)

    def open_both(frame, **given):
        settings = settings_of(data=write_folder(frame, tmp_path / "in"), **given)
        there, here = open_table(client, settings.table), open_table(None, settings.table)
        assert isinstance(there, Folder) and isinstance(here, Table)
        return there, here, settings

    return open_both


def checks_of(table, settings):
    return validate_table(table, settings.validation, settings.table).checks


@pytest.mark.parametrize(
    "given",
    [
        {"sampling": {"budget": 0.2, "partition_size": 300}, "split": {"group": "items"}},
        {"sampling": {"sampler": "gbabs", "partition_size": 300}, "split": {"time": "at"}},
        {"sampling": {"sampler": "enn"}, "training": {"classifier": "logistic"}, "sample_weight": "items"},
    ],
)
def test_both_ways_give_the_same_fates_and_model(both, given):
    frame = orders(1500)
    frame.loc[(frame.index % 97 == 0) | (frame.index // 500 == 1), "label"] = None  # one part has no label at all
    there, here, settings = both(frame, id="ref", **{"training": QUICK} | given)
    assert table_digest(there) == table_digest(here)
    ours, theirs = (learned(split_table(table, settings.split, 0).train, settings) for table in (there, here))
    pd.testing.assert_frame_equal(fates_of(ours.sample, there), fates_of(theirs.sample, here))
    assert ours.guard.reason == theirs.guard.reason
    pd.testing.assert_frame_equal(ours.model.predict_proba(frame), theirs.model.predict_proba(frame))


def test_text_times_and_embeddings_are_read_alike_and_what_is_learned_stays_on_the_workers(both):
    there, here, settings = both(rich_frame(), training=QUICK)
    assert there.schema == here.schema and checks_of(there, settings) == checks_of(here, settings)
    ours, theirs = (learned(table, settings).sample for table in (there, here))
    pd.testing.assert_frame_equal(fates_of(ours), fates_of(theirs))

    evidence = ours.audit.evidence
    of_each_row = evidence.y, evidence.findings.posterior, ours.geometry.assignment, ours.training_set.soft_labels
    assert all(isinstance(array, RemoteArray) for array in (*of_each_row, ours.selection.weights))


def test_checks_see_the_rows_outside_the_pilot(both, tmp_path, monkeypatch):
    monkeypatch.setattr(seeding, "PILOT_ROWS", 200)
    frame = orders(2000).assign(flag=0)
    row, other = np.setdiff1d(frame.index, seeding.pilot_positions(len(frame)))[[3, -3]]
    frame.loc[row, ["ref", "price", "flag", "label"]] = frame.loc[other, "ref"], -99.0, 1, "emu"
    expectations = [
        ("column_values_to_be_between", {"column": "price", "min_value": -9}),
        ("column_pair_values_a_to_be_greater_than_b", {"column_A": "price", "column_B": "depth", "mostly": 0.1}),
        ("column_mean_to_be_between", {"column": "nowhere", "min_value": 0}),
        ("table_row_count_to_equal", {"value": 2000}),
        ("table_column_count_to_equal", {"value": 9}),
    ]
    suite = {"expectations": [{"type": f"expect_{kind}", "kwargs": kwargs} for kind, kwargs in expectations]}
    (tmp_path / "suite.json").write_text(json.dumps(suite))
    there, here, settings = both(frame, id="ref", validation={"suite": str(tmp_path / "suite.json")})

    assert there.schema == here.schema and "flag" in there.schema.features
    checks = checks_of(there, settings)
    assert checks == checks_of(here, settings)
    found = {check.name: check.message for check in checks if check.status != "pass"}
    assert found.keys() == {"row_keys", "rare_classes", "suite"}
    assert "'price' breaks expect_column_values_to_be_between in 1 of the rows" in found["suite"]
    assert "'nowhere' is missing" in found["suite"] and "The table" not in found["suite"]


@pytest.mark.parametrize("labels", [{}, {3: "ant"}, {3: "emu", 450: "bee"}])
def test_corrections_relabel_a_folder_as_they_do_a_table(both, labels):
    there, here, _ = both(orders(500))
    ours, theirs = (table.relabelled(pd.Series(labels, dtype=object)) for table in (there, here))
    assert ours.labels.tolist() == ours.load().labels.tolist() == theirs.labels.tolist()


def test_a_continuous_target_is_refused(client, tmp_path):
    settings = settings_of(data=write_folder(orders(3000), tmp_path / "in"), target="price")
    with pytest.raises(DataRejected, match="looks continuous"):
        open_table(client, settings.table)


@pytest.mark.parametrize("classes", [2, 3])
def test_boosting_on_the_workers_scores_as_one_process_does(both, monkeypatch, classes):
    there, here, settings = both(orders(60_000, classes), id="ref")
    local = plain_model(here, settings)
    monkeypatch.setattr(boosting, "_MOST_FETCHED_CELLS", 0)
    spread = plain_model(there, settings)
    assert "[num_machines: 2]" in spread.estimator.model_to_string()

    test = both(orders(60_000, classes, seed=1), id="ref")[0]
    metrics = evaluate_models(spread, local, held_out(test)).metrics
    # The trees depend on which worker holds which rows, and that moves accuracy by about 0.001.
    assert metrics["accuracy"] == pytest.approx(metrics["baseline_accuracy"], abs=0.003)
    assert metrics["roc_auc"] == pytest.approx(metrics["baseline_roc_auc"], abs=0.002)
    assert metrics["log_loss"] == pytest.approx(metrics["baseline_log_loss"], rel=0.01)


@pytest.mark.parametrize("classes", [2, 3])
def test_xgboost_trains_on_the_workers_too(both, monkeypatch, classes):
    training = {"classifier": "xgboost", "params": {"learning_rate": 0.2}}
    there, here, settings = both(orders(20_000, classes), id="ref", training=training)
    local = plain_model(here, settings)
    monkeypatch.setattr(boosting, "_MOST_FETCHED_CELLS", 0)
    monkeypatch.setattr(boosting.Booster, "boost", lambda *_: pytest.fail("The calling process trained."))
    spread = plain_model(there, settings)

    metrics = evaluate_models(spread, local, held_out(both(orders(20_000, classes, seed=1), id="ref")[1])).metrics
    assert metrics["roc_auc"] == pytest.approx(metrics["baseline_roc_auc"], abs=0.003)
    assert metrics["log_loss"] == pytest.approx(metrics["baseline_log_loss"], rel=0.02)
    assert spread.estimator.num_boosted_rounds() < 200


def test_rows_that_fail_on_their_way_to_lightgbm_show_the_cause(both, monkeypatch):
    def out_of_memory(*_):
        raise MemoryError("Unable to allocate the rows")

    there, _, settings = both(orders(2000), id="ref")
    as_arrays = boosting._as_arrays

    def failing_arrays(task):
        X, *others = as_arrays(task)
        return X.map_blocks(out_of_memory, meta=X._meta), *others

    monkeypatch.setattr(boosting, "_MOST_FETCHED_CELLS", 0)
    monkeypatch.setattr(boosting, "_as_arrays", failing_arrays)
    with pytest.raises(MemoryError, match="Unable to allocate the rows"):
        plain_model(there, settings)


def test_a_parameter_that_lightgbm_refuses_on_the_workers_is_named(both, monkeypatch):
    there, _, settings = both(orders(2000), id="ref", training={"params": {"num_leaves": 1}})
    monkeypatch.setattr(boosting, "_MOST_FETCHED_CELLS", 0)
    with pytest.raises(GbflowError, match="num_leaves"):
        plain_model(there, settings)
