"""The `predict` flow and its deployment, and what a team has set on deployments in Prefect."""

import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.actions import DeploymentUpdate, WorkPoolCreate

import gbflow
from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbflow.plumbing.deployments import build_deployment, build_deployments, register
from gbflow.plumbing.orchestration import connected
from tests.gbflow import prefect_records as prefect
from tests.gbflow.customers import customers


@pytest.mark.slow
def test_a_deployments_parameters_predict_and_record(tmp_path, document):
    gbflow.retrain(customers(), "outcome", "scored", classifier="dt", guard=False, settings={"id": "customer"})
    customers(50, seed=1, first_key=1000).drop(columns="outcome").to_csv(tmp_path / "today.csv", index=False)
    predict = {"data": str(tmp_path / "today.csv"), "out": str(tmp_path / "scores"), "schedule": {"interval": "1d"}}
    settings = Settings(data="a.csv", target="outcome", name="scored", predict=predict, retention={"keep": 1})
    _, (deployment, _), _ = build_deployments(settings)
    assert deployment.full_name == "predict/scored" and len(deployment.schedules) == 1

    result = gbflow.predict(**deployment.parameters)
    written = pd.read_parquet(tmp_path / "scores")
    assert (result["rows"], written["customer"][0], set(written["model_version"])) == (50, "01000", {1})
    assert prefect.flow_runs("scored")[-1]["name"] == "scored predicted 50 rows, model 1"
    assert document("history", "scored")[-1]["event"] == "predicted"

    with pytest.raises(InputError, match="fee"):
        gbflow.predict("scored", customers().drop(columns="fee"), tmp_path / "scores")
    assert len(pd.read_parquet(tmp_path / "scores")) == 50
    assert [each["kind"] for each in document("status", "scored")["attention"]] == ["failed"]
    assert gbflow.predict("scored", customers(20, seed=2), tmp_path / "scores")["rows"] == 20
    assert document("status", "scored")["attention"] == []


def test_a_predict_section_needs_an_output():
    with pytest.raises(InputError, match="needs both `data` and `out`"):
        build_deployments(Settings(data="a.csv", target="y", predict={"data": "b.csv"}))


def test_deploying_again_keeps_what_a_team_has_set_in_prefect():
    def deploy(pool="ours", **wanted):
        settings = Settings(data="a.csv", target="y", name="placed", deployment=wanted)
        stored = client.read_deployment(register(build_deployment(settings, pool)))
        return stored.job_variables, stored.work_queue_name, sorted(stored.tags)

    with connected(), get_client(sync_client=True) as client:
        for pool in ("ours", "theirs"):
            client.create_work_pool(WorkPoolCreate(name=pool, type="process"))
        assert deploy(job_variables={"image": "a"}, work_queue="slow") == ({"image": "a"}, "slow", ["gbflow"])
        variables = {"image": "b", "env": {"ZONE": "eu"}}
        edit = DeploymentUpdate(job_variables=variables, work_pool_name="ours", work_queue_name="big", tags=["risk"])
        client.update_deployment(client.read_deployment_by_name("retrain/placed").id, edit)
        assert deploy() == (variables, "big", ["gbflow", "risk"])
        changed = deploy(job_variables={"image": None, "env": {"SIZE": "8"}}, tags=["new"])
        assert changed == ({"env": {"ZONE": "eu", "SIZE": "8"}}, "big", ["gbflow", "new", "risk"])
        assert deploy("theirs")[1:] == ("default", ["gbflow", "new", "risk"])
