import json
import subprocess
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import pairwise

import httpx
import pandas as pd
import pytest

from tests.team.compose import DOCKER
from tests.team.processes import (
    answers,
    create_block,
    finished,
    flow_runs,
    free_port,
    running,
    wait_for,
    write_pipeline,
)

pytestmark = pytest.mark.team


@pytest.mark.parametrize("auth", [None, ("admin", ""), ("admin", "password1234")])
def test_both_servers_refuse_a_request_without_the_credentials(stack, auth):
    for url in (
        f"{stack.prefect_url}/api/admin/version",
        f"{stack.mlflow_url}/api/2.0/mlflow/registered-models/search",
        f"{stack.mlflow_url}/api/2.0/mlflow-artifacts/artifacts",
    ):
        assert httpx.get(url, auth=auth, timeout=60, trust_env=False).status_code == 401


def test_deploy_explains_wrong_credentials_pools_and_blocks(stack):
    config = write_pipeline(stack.folder, "refused")
    for result, status, message in [
        (stack.gbflow("deploy", config, PREFECT_API_AUTH_STRING="admin:wrong"), 2, "PREFECT_API_AUTH_STRING"),
        (stack.gbflow("deploy", config, "--pool", "gbflw"), 2, "Did you mean 'gbflow'"),
        (stack.gbflow("deploy", config, "--notify", "slack-webhook/absent"), 2, "no block 'slack-webhook/absent'"),
    ]:
        assert result.returncode == status
        assert message in result.stderr
    assert "refused" not in {deployment["name"] for deployment in stack.prefect.post("/deployments/filter")}


def test_a_schedule_fires_and_one_run_covers_those_missed(stack):
    prefect = stack.prefect
    config = write_pipeline(stack.folder, "scheduled")

    def overdue():
        runs = flow_runs(prefect, deployment, "SCHEDULED")
        runs = [run for run in runs if datetime.fromisoformat(run["expected_start_time"]) < datetime.now(UTC)]
        return len(runs) >= 4 and runs

    prefect.call("PATCH", "/work_pools/gbflow", json={"is_paused": True})
    deployment = stack.deploy(config, "--interval", "3s")
    backlog = wait_for(overdue, "missed runs")
    prefect.call("PATCH", "/work_pools/gbflow", json={"is_paused": False})
    outcomes = sorted(finished(prefect, run["id"])["state_name"] for run in backlog)
    assert outcomes == ["Completed"] + ["Missed"] * (len(backlog) - 1)

    assert stack.deploy(config) == deployment
    assert prefect.get(f"/deployments/{deployment}")["schedules"] == []
    (version,) = json.loads(stack.gbflow("versions", "list", "scheduled", "--json").stdout)
    champion = stack.mlflow.get("/registered-models/alias", name="scheduled", alias="champion")["model_version"]
    assert version["version"] == int(champion["version"]) == 1
    assert list((stack.folder / "artifacts").rglob("sample.parquet"))


def test_runs_that_people_ask_for_all_run_and_take_turns(stack):
    deployment = stack.deploy(write_pipeline(stack.folder, "turns"))
    asked = [stack.prefect.post(f"/deployments/{deployment}/create_flow_run")["id"] for _ in range(2)]
    runs = sorted((finished(stack.prefect, run) for run in asked), key=lambda run: run["start_time"])
    assert [run["state_type"] for run in runs] == ["COMPLETED", "COMPLETED"]
    assert all(earlier["end_time"] <= later["start_time"] for earlier, later in pairwise(runs))


@pytest.fixture
def web(stack):
    """A server that gives the table to those who know a token, and keeps the notifications posted to it."""
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200 if self.path == "/open-sesame/tumours.csv" else 404)
            self.send_header("Content-Length", str((stack.folder / "tumours.csv").stat().st_size))
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write((stack.folder / "tumours.csv").read_bytes())

        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", posted
        server.shutdown()


def test_a_secret_block_opens_the_source_and_the_automation_notifies(stack, web):
    prefect, (url, posted) = stack.prefect, web
    message = {"subject": "{{subject}}", "body": "{{body}}"}
    create_block(prefect, "custom-webhook", "alerts", name="alerts", url=url, json_data=message)
    config = write_pipeline(stack.folder, "guarded", data=url + "/${EXPORT_TOKEN}/tumours.csv")
    for _ in range(2):
        deployment = stack.deploy(config, "--notify", "custom-webhook/alerts")
    (automation,) = prefect.post("/automations/filter")

    def run_and_hear(event):
        run = finished(prefect, prefect.post(f"/deployments/{deployment}/create_flow_run")["id"])
        (note,) = wait_for(lambda: [note for note in posted if note["subject"] == f"guarded: {event}"], event)
        assert f"{stack.prefect_url}/runs/flow-run/{run['id']}" in note["body"]
        return run, note

    run, note = run_and_hear("gbflow.run.failed")
    assert run["state_type"] == "FAILED"
    assert "Secret block named 'export-token'" in note["body"]

    create_block(prefect, "secret", "export-token", value="open-sesame")
    run, note = run_and_hear("gbflow.model.promoted")
    assert run["state_type"] == "COMPLETED"

    rows = pd.read_csv(stack.folder / "tumours.csv")
    rows[rows.iloc[:, 0] > rows.iloc[:, 0].median()].to_csv(stack.folder / "tumours.csv", index=False)
    assert "Features drifted" in run_and_hear("gbflow.drift.detected")[1]["body"]

    experiment = stack.mlflow.get("/experiments/get-by-name", experiment_name="guarded")["experiment"]
    tracked = stack.mlflow.post("/runs/search", experiment_ids=[experiment["experiment_id"]])
    recorded = json.dumps([run, posted, tracked, prefect.post("/logs/filter"), prefect.post("/artifacts/filter")])
    assert "EXPORT_TOKEN" in recorded
    assert "open-sesame" not in recorded
    assert not any(b"open-sesame" in file.read_bytes() for file in (stack.folder / "artifacts").rglob("*.*"))
    prefect.call("DELETE", f"/automations/{automation['id']}")


def test_mlflow_upgrades_its_database_and_keeps_artifacts_in_s3(stack):
    env = stack.environments["mlflow"]
    subprocess.run([DOCKER / "start-mlflow.sh", "upgrade"], env=env, check=True)

    s3_port, port = free_port(), free_port()
    s3, url = f"http://127.0.0.1:{s3_port}", f"http://127.0.0.1:{port}"
    keys = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_EC2_METADATA_DISABLED": "true"}
    env = {**env, **keys, "LISTEN_PORT": str(port), "MLFLOW_S3_ENDPOINT_URL": s3}
    env["MLFLOW_ARTIFACTS_DESTINATION"] = "s3://team/gbflow"
    with (
        running(["moto_server", "-H", "127.0.0.1", "-p", s3_port], stack.folder / "s3.log", env=env) as moto,
        running([DOCKER / "start-mlflow.sh"], stack.folder / "mlflow-s3.log", env=env) as mlflow,
    ):
        wait_for(lambda: answers(s3) and answers(f"{url}/health"), "MLflow on S3", moto, mlflow)
        httpx.put(f"{s3}/team", trust_env=False).raise_for_status()
        for command in (["run", "--config", write_pipeline(stack.folder, "in-s3")], ["versions", "verify", "in-s3"]):
            result = stack.gbflow(*command, MLFLOW_TRACKING_URI=url)
            assert result.returncode == 0, result.stderr
        assert "sample.parquet" in httpx.get(f"{s3}/team", trust_env=False).text
