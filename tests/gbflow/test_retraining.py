import json
import sqlite3
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

import gbflow
from gbcomponents import tracking
from gbcomponents.errors import DataRejected, InputError
from gbcomponents.home import gbflow_home
from gbflow import retrain
from tests.gbflow import prefect_records as prefect
from tests.gbflow.customers import customers

QUICK = {"classifier": "dt", "guard": False, "n_jobs": 1}
SCORES = ["accuracy", "g_mean", "g_mean_macro", "balanced_accuracy"]
COUNTS = ["input_rows", "sampled_rows", "noise_count", "audit_noise_count", "ball_noise_count", "low_density_count"]
METRICS = [*COUNTS, "ball_count", "sampling_ratio", *SCORES, *(f"baseline_{score}" for score in SCORES)]
STAGES = [
    "connect", "read", "look up", "validate", "split", "audit", "drift", "granulate", "sample", "train",
    "evaluate", "gate", "publish", "report", "commit",
]  # fmt: skip


@pytest.fixture(scope="module")
def first(tmp_path_factory, document):
    """The result of `gbflow run` with default settings."""
    path = tmp_path_factory.mktemp("first") / "first.csv"
    customers().to_csv(path, index=False)
    return document("run", path, "--target", "outcome", "--id", "customer", "--n-jobs", 1)


def mlflow_run(run_id):
    return tracking.open_store().client.get_run(run_id)


def stored_json(run_id, file, folder):
    return json.loads(tracking.open_store().download(run_id, file, folder).read_text())


def test_a_first_run_publishes_version_one_and_promotes_its_model(first):
    assert (first["dataset_version"], first["model_version"]) == (1, 1)
    assert first["promoted"] is True and first["skipped"] is False
    assert tracking.champion_version(tracking.open_store(), "first") == 1
    assert tracking.list_versions(tracking.open_store(), "first")[0].digest == first["dataset_digest"]
    assert first["metrics"]["input_rows"] + first["test_rows"] == 240
    assert first["metrics"]["accuracy"] > 0.8


def test_the_sample_is_the_users_own_rows(first):
    sample, given = gbflow.load_version("first"), customers().set_index("customer")
    assert len(sample) == first["metrics"]["sampled_rows"] < first["metrics"]["input_rows"]
    assert sample["fee"].tolist() == given.loc[sample["customer"], "fee"].tolist()


def test_mlflow_holds_the_same_metrics_with_the_evidence_and_the_report(first, tmp_path):
    run = mlflow_run(first["run_id"])
    assert run.info.status == "FINISHED"
    assert {name: run.data.metrics[name] for name in METRICS} == {name: first["metrics"][name] for name in METRICS}
    assert {"seconds.granulate", "seconds.publish", "recall.left", "guard.sample.accuracy"} <= run.data.metrics.keys()
    assert run.data.tags["gbflow.trained_on_reason"] == first["trained_on_reason"]
    assert stored_json(first["run_id"], "input.json", tmp_path)["guesses"]["delimiter"] == ","
    page = tracking.open_store().download(first["run_id"], "report.html", tmp_path)
    assert page.read_bytes() == Path(first["report"]).read_bytes()


def test_prefect_shows_a_task_for_each_stage_and_the_two_runs_link_to_each_other(first):
    flow_run = prefect.flow_runs("first")[0]
    prefect.eventually(lambda: [t["state_type"] for t in prefect.task_runs(flow_run["id"])] == ["COMPLETED"] * 15)
    assert [task["name"] for task in prefect.task_runs(flow_run["id"])] == STAGES
    assert mlflow_run(first["run_id"]).data.tags["prefect.flow_run_url"].endswith(flow_run["id"])
    (artifact,) = prefect.search("artifacts", artifacts={"flow_run_id": {"any_": [flow_run["id"]]}})
    assert first["mlflow_url"] in artifact["data"]
    (event,) = prefect.eventually(lambda: prefect.events("first", "gbflow.model.promoted"))
    assert event["payload"]["model_version"] == 1


def test_each_task_of_the_graph_follows_the_one_before_it(first):
    flow_run = prefect.flow_runs("first")[0]
    prefect.eventually(lambda: len(prefect.task_runs(flow_run["id"])) == len(STAGES))
    tasks = prefect.task_runs(flow_run["id"])
    names = {task["id"]: task["name"] for task in tasks}
    edges = {
        (names[each["id"]], task["name"]) for task in tasks for given in task["task_inputs"].values() for each in given
    }
    chain = ["read", *STAGES[STAGES.index("validate") :]]
    assert edges == {*pairwise(chain), ("split", "evaluate"), ("connect", "look up"), ("read", "look up")}


def test_an_unchanged_input_is_skipped_and_still_has_its_report(first, command):
    Path(first["report"]).unlink()
    again = retrain(first["source"], "outcome", settings={"id": "customer"})
    assert again == {**first, "skipped": True, "promoted": False, "answers": again["answers"]}
    assert again["answers"]["quality"] == first["answers"]["quality"]
    assert Path(again["report"]).stat().st_size > 0
    assert "--force" in command("run", first["source"], "--target", "outcome", "--id", "customer").stdout


@pytest.mark.slow
def test_what_retrains_and_what_makes_a_new_version(table):
    def versions(**changes):
        result = retrain(table, "outcome", **QUICK | changes)
        return result["dataset_version"], result["model_version"]

    assert versions() == (1, 1)
    assert versions(force=True) == (1, 2)
    assert versions(classifier="knn") == (1, 3)
    rows = customers()
    rows.loc[239, "fee"] += 0.01
    rows.to_csv(table, index=False)
    assert versions() == (2, 4)


def test_a_model_that_fails_the_gate_is_registered_but_not_promoted(table):
    result = retrain(table, "outcome", **QUICK, settings={"gate": {"minimum": {"accuracy": 1}}})
    assert (result["model_version"], result["promoted"]) == (1, False)
    assert "below the minimum" in result["gate_reason"]
    assert tracking.champion_version(tracking.open_store(), table.stem) is None


@pytest.mark.slow
def test_drift_stops_or_warns_as_set_and_emits_an_event(table):
    retrain(table, "outcome", **QUICK)
    customers().eval("fee = fee + 60").to_csv(table, index=False)
    with pytest.raises(DataRejected, match="fee"):
        retrain(table, "outcome", **QUICK, settings={"drift": {"action": "fail"}})
    assert (
        "fee"
        in prefect.eventually(lambda: prefect.events(table.stem, "gbflow.drift.detected"))[0]["payload"]["message"]
    )
    warned = retrain(table, "outcome", **QUICK)
    assert warned["drifted"] and warned["model_version"] == 2
    assert any("'fee'" in warning for warning in warned["warnings"])


def test_rejected_data_exits_with_3_stores_its_evidence_and_is_not_retried(table, document, tmp_path):
    customers().assign(outcome="left").to_csv(table, index=False)
    assert "one_class" in document("run", table, "--target", "outcome", status=3)["error"]
    store = tracking.open_store()
    (run,) = store.client.search_runs([store.find_experiment(table.stem)])
    assert run.info.status == "FAILED"
    assert stored_json(run.info.run_id, "validation.json", tmp_path)["passed"] is False
    (event,) = prefect.eventually(lambda: prefect.events(table.stem, "gbflow.run.failed"))
    assert event["payload"]["exit_status"] == 3


def test_a_misspelt_target_gets_a_suggestion_and_one_attempt(table):
    with pytest.raises(InputError, match="Did you mean 'outcome'"):
        retrain(table, "outcom")
    (flow_run,) = prefect.flow_runs(table.stem)
    (read,) = prefect.eventually(lambda: [t for t in prefect.task_runs(flow_run["id"]) if t["state_type"] == "FAILED"])
    assert (read["name"], read["run_count"]) == ("read", 1)

    def logged():
        lines = prefect.search("logs", logs={"flow_run_id": {"any_": [flow_run["id"]]}})
        text = "\n".join(line["message"] for line in lines)
        return "Flow run encountered an exception" in text and text

    text = prefect.eventually(logged)
    assert "Did you mean 'outcome'" in text and "Traceback" not in text


def test_corrections_protection_and_calibration_reach_the_version_and_the_summary(table, command, tmp_path):
    rows = customers()
    review = tmp_path / "review.csv"
    review.write_text(f"key,decision\n00001,{'left' if rows.outcome[0] == 'stayed' else 'stayed'}\n")
    flags = "--id", "customer", "--classifier", "dt", "--corrections", review, "--protect", "left", "--calibrate"
    summary = " ".join(command("run", table, "--target", "outcome", *flags).stdout.split())
    assert "calibrated" in summary and "1 checked, 1 changed" in summary and "protected: left" in summary
    store = tracking.open_store()
    version = tracking.get_version(store, table.stem, 1)
    assert tracking.fetch_manifest(store, version).corrections["relabelled"] == 1
    fates = tracking.fetch_part(store, version, "fates")
    assert set(fates.loc[fates["label"] == "left", "fate"]) == {"kept", "test"}


def test_the_guard_trains_on_more_rows_when_a_budget_hurts(table, document):
    stripes = pd.DataFrame({"x": [step / 600 for step in range(600)], "z": [step % 7 for step in range(600)]})
    stripes.assign(y=[f"band {int(x * 12) % 2}" for x in stripes["x"]]).to_csv(table, index=False)
    result = document("run", table, "--target", "y", "--classifier", "dt", "--budget", 6, "--role", "x=numeric")
    assert result["metrics"]["sampled_rows"] <= 6
    assert result["trained_on"] != "sample" and "lost" in result["trained_on_reason"]
    assert tracking.load_champion(tracking.open_store(), table.stem).model.trained_on == result["trained_on"]


@pytest.mark.parametrize("readable", [True, False])
def test_a_password_reaches_neither_prefect_nor_mlflow_nor_the_terminal(tmp_path, command, readable):
    database, password = tmp_path / "shop.db", "s3same-" + "0pen"
    with sqlite3.connect(database) as connection:
        customers().to_sql("customers" if readable else "other", connection, index=False)
    flags = "--query", "select * from customers", "--target", "outcome", "--classifier", "dt", "--no-guard"
    result = command("run", f"sqlite:///{database}?password={password}", *flags, status=0 if readable else 2)
    flow_run = prefect.flow_runs("shop")[-1]
    assert flow_run["parameters"]["data"].endswith("password=***")
    told = result.output + json.dumps([flow_run, prefect.search("logs", sort="TIMESTAMP_DESC")])
    assert password not in told
    files = [path for path in gbflow_home().parent.rglob("*") if path.is_file()]
    assert [path for path in files if password.encode() in path.read_bytes()] == []


def test_every_form_field_is_described_and_keeps_the_stored_value_by_default():
    form = retrain.parameters.model_dump()
    assert form["required"] == []
    assert all(field["description"] for field in form["properties"].values())
    assert {name for name, field in form["properties"].items() if field["default"] is not None} == {"force"}
    assert "lightgbm" in json.dumps(form["properties"]["classifier"])


def test_one_field_overrides_one_stored_setting(table):
    stored = {"data": str(table), "target": "outcome", "sampling": {"rho": 7, "budget": 0.5}}
    params = mlflow_run(retrain(settings=stored, rho=4, **QUICK)["run_id"]).data.params
    assert (params["sampling.rho"], params["sampling.budget"]) == ("4", "0.5")


def test_the_demo_finds_the_flipped_labels_and_has_better_probabilities_than_a_plain_learner(document):
    metrics = document("demo", "--set", "n_jobs=1")["metrics"]
    assert metrics["suspect_count"] / metrics["input_rows"] == pytest.approx(0.2, abs=0.06)
    assert metrics["noise_rate_low"] < 0.2 < metrics["noise_rate_high"]
    assert metrics["accuracy"] > 0.92 and metrics["log_loss"] < 0.9 * metrics["baseline_log_loss"]


@pytest.mark.parametrize("config", sorted(Path(__file__).parents[2].glob("configs/*.yaml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_each_example_config_runs_as_it_is(config, document, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert document("run", "--config", config)["promoted"]
    assert list(tmp_path.iterdir()) == []
