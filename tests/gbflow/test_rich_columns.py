"""Text, times, durations and embeddings, from the file to the served model."""

import datetime
import warnings
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest

from gbcomponents import tracking
from gbcore import NoiseAuditor
from gbflow import load_version
from tests.gbcomponents.made_tables import rich_frame

ROLES = {
    "note": "text",
    "at": "datetime",
    "clock": "datetime",
    "wait": "numeric",
    "vector": "embedding",
    "member": "categorical",
}


def served(result, folder):
    return mlflow.pyfunc.load_model(str(tracking.open_store().download(result["run_id"], "model", folder)))


@pytest.mark.slow
def test_a_run_uses_every_column_keeps_its_cells_and_shows_no_word(table, document, tmp_path):
    frame, path = rich_frame(), table.with_suffix(".parquet")
    frame.to_parquet(path)
    result = document("run", path, "--target", "label", "--set", "report.row_values=false")
    assert result["columns"] == ROLES and result["metrics"]["roc_auc"] > 0.97
    assert "splendid" not in Path(result["report"]).read_text()

    sample = load_version(path.stem)
    stored = pd.read_parquet(path).loc[sample.index].astype({"clock": "str"})
    pd.testing.assert_frame_equal(sample, stored, check_dtype=False)
    for ending in ("csv", "jsonl", "xlsx"):
        out = tmp_path / f"rows.{ending}"
        document("versions", "export", path.stem, "--out", out)
        assert document("predict", path.stem, out, "--out", tmp_path / "answers.parquet")["warnings"] == []
        answers = pd.read_parquet(tmp_path / "answers.parquet")
        assert (answers["prediction"] == answers["label"]).mean() > 0.95
    assert (served(result, tmp_path).predict(frame.drop(columns="label")) == frame["label"]).mean() > 0.95

    frame.assign(member=frame["member"].map({True: "t", False: "f"}), note=None).to_parquet(path)
    (warning,) = document("predict", path.stem, path, "--out", tmp_path / "answers.csv")["warnings"]
    assert "100% of column 'note'" in warning


def test_an_estimator_audits_a_frame_as_the_command_audits_its_file(tmp_path, document):
    frame = rich_frame()
    frame.loc[:19, "label"] = frame["label"][:20].map({"good": "bad", "bad": "good"})
    frame.to_parquet(tmp_path / "rows.parquet")
    result = document("audit", tmp_path / "rows.parquet", "--target", "label", "--out", tmp_path / "list.csv")
    audit = NoiseAuditor().fit(frame.drop(columns="label"), frame["label"])
    assert {int(row["key"]) - 1 for row in result["suspects"]} == set(np.flatnonzero(audit.is_noise_))
    assert result["noise_rate"] == pytest.approx(audit.noise_rate_) and result["noise_count"] >= 18
    assert pd.read_csv(tmp_path / "list.csv")["key"][:20].tolist() == (audit.next_to_check(20) + 1).tolist()


def test_ragged_lists_are_named(tmp_path, command):
    frame = rich_frame(60).assign(tags=[[1.0], [1.0, 2.0]] * 30, clock=datetime.time(8))
    frame.to_parquet(tmp_path / "rows.parquet")
    arguments = "validate", tmp_path / "rows.parquet", "--target", "label"
    assert "'tags' is not an embedding" in command(*arguments).output
    assert "'tags' is not an embedding" in command(*arguments, "--role", "tags=embedding", status=2).output


@pytest.mark.slow
def test_the_model_accepts_numbered_columns(table, document, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)))
    frame[2] = (frame[0] > 0).astype(int)
    with warnings.catch_warnings(action="ignore"):
        frame.to_parquet(table.with_suffix(".parquet"))
    result = document("run", table.with_suffix(".parquet"), "--target", "2", "--classifier", "logistic")
    assert (served(result, tmp_path).predict(frame[[0, 1]]) == frame[2]).mean() > 0.9


@pytest.mark.slow
def test_a_table_with_two_columns_of_many_codes_runs_and_is_served(table, document, tmp_path):
    random = np.random.default_rng(0)
    manager, resource = random.integers(80, size=(2, 600))
    rows = pd.DataFrame({"manager": manager, "resource": resource}).map("c{}".format).assign(size=random.random(600))
    rows.assign(label=np.where(manager % 2, "granted", "refused")).to_csv(table, index=False)
    result = document("run", table, "--target", "label")
    assert tracking.load_champion(tracking.open_store(), result["name"]).model.encoder.pairs
    assert (served(result, tmp_path).predict(rows) == np.where(manager % 2, "granted", "refused")).mean() > 0.95
