"""gbflow inside a team's own flow: their frame, their MLflow run and their experiment."""

import json

import mlflow
import polars as pl
import pytest
from prefect import Task, flow, task

import gbcomponents as gb
import gbflow
from gbcomponents import home, tracking
from gbcomponents.tracking.status import pipeline_status
from gbflow import tasks
from gbflow.plumbing.orchestration import connected
from tests.gbflow import prefect_records as prefect
from tests.gbflow.customers import customers

QUICK = {"classifier": "dt", "guard": False, "n_jobs": 1}
SECRET = 987654.25


def rows():
    frame = customers()
    frame.loc[0, "fee"] = SECRET
    return frame


def test_a_frame_from_a_task_gives_what_the_stages_give_and_stays_out_of_prefect():
    @flow
    def ours():
        return gbflow.retrain(task(rows).submit(), "outcome", "from-frame", **QUICK, settings={"id": "customer"})

    with connected():
        result = ours()
    train, test = gb.split(gb.read(rows(), "outcome", id="customer", classifier="dt", n_jobs=1))
    sample = gb.sample(gb.granulate(gb.audit(train)))
    scores = gb.evaluate(gb.train(sample, guard=False), test)
    assert gbflow.load_version("from-frame").index.equals(sample.frame.index)
    assert {
        name: value for name, value in result["metrics"].items() if value is not None
    }.items() <= scores.metrics.items()
    assert gb.publish(sample, "from-frame").number == result["dataset_version"]
    assert "from-frame.parquet" in result["review_command"]

    again = gbflow.retrain(pl.from_pandas(rows()), "outcome", "from-frame", **QUICK, settings={"id": "customer"})
    assert again["skipped"]
    later = rows().assign(customer=rows()["customer"] + "x")
    watched = gbflow.monitor("from-frame", later.drop(columns="outcome"), later[["customer", "outcome"]])
    assert watched["scored_rows"] == len(later)
    stored = json.dumps(prefect.search("flow_runs", sort="START_TIME_DESC", limit=10))
    assert "<table in memory>" in stored and str(SECRET) not in stored


@pytest.mark.slow
def test_the_tasks_form_a_chain_in_a_teams_flow():
    @flow(flow_run_name="own tasks")
    def ours():
        train, test = tasks.split(tasks.validate(tasks.read(rows(), target="outcome", id="customer", n_jobs=1)))
        sample = tasks.sample.submit(tasks.granulate(tasks.audit(train)), budget=0.5)
        return tasks.publish(tasks.evaluate(tasks.train(sample, classifier="dt"), test), name="own-tasks")

    assert all(isinstance(getattr(tasks, name), Task) for name in tasks.__all__)
    with connected():
        published = ours()
    assert published.promoted and len(gbflow.load_model("own-tasks").predict(rows())) == len(rows())
    (flow_run,) = prefect.flow_runs("own")
    tags = tracking.open_store().client.get_run(published.run_id).data.tags
    assert tags["prefect.flow_run_id"] == flow_run["id"]


@pytest.mark.slow
def test_pipelines_share_an_experiment_and_nest_under_a_callers_run(monkeypatch):
    store = tracking.open_store()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", home.tracking_uri())
    shared = store.ensure_experiment("north")  # which is also the name of one of the two pipelines
    north = gbflow.retrain(rows(), "outcome", "north", **QUICK)
    with mlflow.start_run(experiment_id=shared) as parent:
        south = gbflow.retrain(rows(), "outcome", "south", **QUICK)
        assert mlflow.active_run().info.run_id == parent.info.run_id
    child = store.client.get_run(south["run_id"])
    assert (child.info.experiment_id, child.data.tags["mlflow.parentRunId"]) == (shared, parent.info.run_id)
    assert (south["skipped"], south["model_version"], south["promoted"]) == (False, 1, True)
    assert store.find_experiment("south") is None

    assert gbflow.retrain(rows(), "outcome", "south", **QUICK, experiment="Team models")["skipped"]
    moved = gbflow.retrain(rows(), "outcome", "south", **QUICK, experiment="Team models", force=True)
    assert store.client.get_run(moved["run_id"]).info.experiment_id == store.find_experiment("Team models")
    assert [run.outcome for run in pipeline_status(store, "south", 5).runs] == ["promoted", "skipped", "promoted"]
    assert [run.run_id for run in pipeline_status(store, "north", 5).runs] == [north["run_id"]]
