"""The monitor, on a champion that the real flow has trained."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gbflow
from gbcomponents import tracking
from gbcomponents.settings.loading import load_settings
from gbcomponents.splitting.sides import flag_test_rows
from gbcomponents.tables import read_table
from gbflow.plumbing.deployments import build_deployments, register
from gbflow.plumbing.orchestration import connected
from tests.gbflow.customers import customers

NAME = "watched"
RECENT = customers(600, seed=1, first_key=5001).assign(day=pd.date_range("2025-01-01", periods=600, freq="4h"))
CHANGED = RECENT.assign(outcome=np.where(RECENT["calls"].fillna(0) % 2, "left", "stayed"))


@pytest.fixture(scope="module", autouse=True)
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("monitor") / "customers.csv"
    customers(1200).to_csv(path, index=False)
    gbflow.retrain(path, "outcome", NAME, settings={"id": "customer"})
    return path


@pytest.fixture
def save(tmp_path):
    def write(frame, name="recent.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def test_sound_rows_are_scored_by_period_and_segment_without_the_known_ones(document, save):
    both = pd.concat([customers(1200)[:100], RECENT])
    result = document("monitor", NAME, save(both), "--time", "day", "--segment", "plan")
    assert [result[key] for key in ("rows", "labelled_rows", "scored_rows")] == [700, 700, 600]
    assert not result["drifted"] and not result["decayed"]
    predicted = gbflow.load_model(NAME).predict(RECENT)
    assert result["metrics"]["accuracy"] == pytest.approx((predicted == RECENT["outcome"]).mean())
    assert len(result["periods"]) == 15 and [each["value"] for each in result["segments"]] == ["monthly", "yearly"]
    assert "has not decayed" in Path(result["report"]).read_text()
    assert (
        tracking.open_store().client.get_run(result["run_id"]).data.metrics["accuracy"] == result["metrics"]["accuracy"]
    )


@pytest.mark.slow
def test_a_champion_whose_test_rows_were_easy_by_chance_raises_no_alarm(save):
    frame = customers(2400, wrong=0.2)
    settings = load_settings(None, {"data": str(save(frame, "lucky.csv")), "target": "outcome", "id": "customer"})
    is_test = flag_test_rows(read_table(settings.table), settings.split, settings.seed)
    lucky = customers(2400, wrong=0.15)  # three standard errors fewer wrong labels, which chance can still give
    frame["outcome"] = frame["outcome"].mask(is_test, lucky["outcome"])
    run = gbflow.retrain(save(frame, "lucky.csv"), "outcome", settings={"id": "customer"})
    assert run["expected_scores"]["accuracy"]["value"] < run["metrics"]["accuracy"] - 0.03

    as_before, worse = (save(customers(2000, seed=1, wrong=w, first_key=5001), f"{w}.csv") for w in (0.18, 0.24))
    result = gbflow.monitor("lucky", as_before)
    assert result["metrics"]["accuracy"] < run["metrics"]["accuracy"] - 0.04
    assert not result["decayed"] and "was expected" in result["finding"]
    assert gbflow.monitor("lucky", worse)["decayed"]


@pytest.mark.slow
def test_the_latest_rows_are_not_corrected_by_earlier_ones(save):
    run = gbflow.retrain(save(RECENT, "dated.csv"), "outcome", settings={"split": {"time": "day"}})
    assert run["expected_scores"] == {}


def test_a_changed_unit_is_found_without_labels(command, document, save):
    path = save(RECENT.drop(columns=["outcome", "customer"]).assign(fee=RECENT["fee"] * 60))
    result = document("monitor", NAME, path)
    assert (result["drifted"], result["decayed"], result["labelled_rows"], result["metrics"]) == (True, False, 0, {})
    assert "'fee' is about 60 times as large" in result["finding"].replace("59", "60").replace("61", "60")
    warnings = document("predict", NAME, path, "--out", path.with_name("out.csv"))["warnings"]
    assert any("'fee' lies far outside" in warning for warning in warnings)


def test_late_labels_show_a_changed_world_in_the_status_and_leave_the_champion(command, document, save):
    late = save(CHANGED[["outcome", "customer"]].sample(frac=0.9, random_state=0), "labels.csv")
    result = document("monitor", NAME, save(RECENT.drop(columns="outcome")), "--labels", late)
    assert (result["labelled_rows"], result["decayed"], result["cause"]) == (540, True, "changed")
    status = document("status", NAME)
    assert status["monitor"]["decayed"] and status["champion"]["model_version"] == 1 and len(status["runs"]) == 1
    assert "decayed" in command("status").output


def test_spoilt_labels_are_told_apart_and_a_decay_can_start_retraining(trained, save):
    path = save(RECENT.assign(outcome=RECENT["outcome"].sample(frac=1, random_state=0).to_numpy()))
    given = {"data": str(trained), "target": "outcome", "name": NAME}
    settings = load_settings(None, given | {"monitor": {"data": str(path), "retrain_on_decay": True}})
    (retraining, _), (watching, _), _ = build_deployments(settings)
    assert (retraining.full_name, watching.full_name) == (f"retrain/{NAME}", f"monitor/{NAME}")
    with connected():
        register(retraining)
    result = gbflow.monitor(**watching.parameters)
    assert result["cause"] == "spoilt" and "Retraining was started" in result["warnings"][-1]


def test_conflicting_late_labels_are_refused(command, save):
    late = save(pd.DataFrame({"customer": ["05001"] * 2, "outcome": ["left", "stayed"]}), "labels.csv")
    assert "different labels to '05001'" in command("monitor", NAME, save(RECENT), "--labels", late, status=2).output


def test_predict_scores_and_explains(document, save):
    path = save(RECENT)
    result = document("predict", NAME, path, "--explain", "--out", path.with_name("out.csv"))
    written = pd.read_csv(path.with_name("out.csv"))
    assert result["metrics"]["accuracy"] == pytest.approx((written["prediction"] == written["outcome"]).mean())
    assert written["contribution_months"].corr(written["months"]) > 0.7


def test_the_mlflow_model_gives_label_probabilities_and_reasons_and_warns_once(caplog, monkeypatch):
    import mlflow

    from gbcomponents.home import tracking_uri

    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
    model, logger = mlflow.pyfunc.load_model(f"models:/{NAME}@champion"), mlflow.models.utils._logger
    logger.addHandler(caplog.handler)
    try:
        with caplog.at_level("WARNING", logger.name):
            both = model.predict(RECENT[:3], params={"probabilities": True, "label": True})
            reasons = model.predict(RECENT[:3], params={"explain": True})
    finally:
        logger.removeHandler(caplog.handler)
    assert both.columns.tolist() == ["prediction", "probability_left", "probability_stayed"]
    assert "contribution_fee" in reasons
    assert len({id(each) for each in caplog.records if "extra inputs" in each.msg}) <= 1  # once in a process
