"""A home that a release left behind keeps working. Nothing in a format_* folder may ever change."""

import json
import sqlite3
from contextlib import closing

import mlflow.pyfunc
import pandas as pd
import pytest
from prefect.flows import load_flow_from_entrypoint

from gbcomponents import tracking
from gbcomponents.comparison.cache import open_cache
from gbcomponents.settings.loading import load_settings

RUNS = {
    "format_1": [("kept", 2), ("promoted", 1)],
    "format_2": [("skipped", 2), ("kept", 2), ("promoted", 1)],
    "format_3": [("skipped", 2), ("kept", 2), ("promoted", 1)],
}


def test_the_versions_verify_and_the_trail_rolls_back(home, document):
    assert [each["ok"] for each in document("versions", "verify", "customers")["versions"]] == [True, True]
    assert document("versions", "diff", "customers", 1, 2)["added"] > 0
    assert document("rollback", "customers") == {"champion": 1, "previous": 2, "dataset_version": 1}


def test_the_status_is_told_and_pruning_spares_the_trail(stored, home, document):
    (pipeline,) = [each for each in document("status", "--runs", 5) if each["name"] == "customers"]
    assert pipeline["champion"]["model_version"] == 2
    assert [(run["outcome"], run["dataset_version"]) for run in pipeline["runs"]] == RUNS[stored.name]
    pruned = document("versions", "prune", "customers", "--keep", 1, "--yes")
    assert (pruned["bytes"], pruned["protected"]["models"]) == (0, {"1": "rollback trail"})


def test_the_champion_gives_the_answers_that_it_gave(stored, home, document):
    document("predict", "customers", "customers.csv", "--out", "now.csv", "--probabilities")
    then = pd.read_csv(stored / "predictions.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now.csv")[list(then)].head(len(then)), then)


def test_the_models_load_with_their_own_code(stored, home):
    then = pd.read_csv(stored / "predictions.csv")
    folders = [file.parent for file in home.glob("artifacts/customers*/**/MLmodel")]
    assert len(folders) == 2
    for folder in folders:
        answers = mlflow.pyfunc.load_model(str(folder)).predict(pd.read_csv("customers.csv").head(len(then)))
        assert (answers == then["prediction"]).mean() > 0.8


def test_the_settings_and_the_review_file_are_read(home, document):
    assert load_settings("settings.yaml", {}).id == "customer"
    assert document("sample", "settings.yaml", "--corrections", "suspects.csv")["decisions"] == 3


def test_the_cells_of_a_comparison_are_read(home):
    path = home / "comparisons" / "cells.sqlite"
    with closing(sqlite3.connect(path)) as database:
        keys = [key for (key,) in database.execute("SELECT key FROM records")]
    with open_cache(path) as store:
        assert sum("accuracy" in store.get(key) for key in keys) == 4


@pytest.mark.parametrize(
    "stored",
    [*(pytest.param(older, marks=pytest.mark.slow) for older in ("format_1", "format_2")), "format_3"],
    indirect=True,
)
def test_the_deployment_runs_against_its_champion(stored, home):
    deployment = json.loads((stored / "deployment.json").read_text().replace("/srv/gbflow", str(home.parent)))
    result = load_flow_from_entrypoint(deployment["entrypoint"])(**deployment["parameters"])
    assert (result["model_version"], result["drifted"]) == (3, False)
    assert "against the champion's" in result["gate_reason"]


@pytest.mark.parametrize("stored", ["format_1"], indirect=True)
def test_columns_that_are_now_understood_stop_neither_the_pipeline_nor_its_callers(home, document):
    result = document("run", "customers.csv", "--target", "outcome", "--id", "customer")
    assert (result["columns"]["note"], result["columns"]["called_at"], result["drifted"]) == ("text", "datetime", False)
    sent_today = pd.read_csv("customers.csv").drop(columns=["customer", "note", "outcome"])
    folder = tracking.open_store().download(result["run_id"], "model", home.parent)
    assert set(mlflow.pyfunc.load_model(str(folder)).predict(sent_today)) == {"left", "stayed"}
