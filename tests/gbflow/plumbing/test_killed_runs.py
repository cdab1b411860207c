"""What a killed run leaves in Prefect, and other meetings with a real Prefect server."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import asdict

import pytest
from prefect import get_client
from prefect.blocks.system import Secret
from prefect.states import AwaitingRetry, Running

from gbcomponents.settings import Settings
from gbflow import retrain
from gbflow.plumbing.deployments import build_deployment, register
from gbflow.plumbing.killed_runs import settle_killed_runs
from gbflow.plumbing.orchestration import connected
from gbflow.plumbing.run_marks import Mark, abandoned_marks, holding
from gbflow.plumbing.secrets import with_secrets
from tests.gbflow import prefect_records as prefect

DOOMED = """
import os, signal, time
import gbflow
from prefect import get_client, task
from prefect.runtime import flow_run
from gbflow.plumbing.orchestration import product_flow

@task
def work():
    with get_client(sync_client=True) as client:
        while flow_run.id not in [str(run.flow_run_id) for run in client.read_task_runs() if run.state.is_running()]:
            time.sleep(0.1)
    print(flow_run.id, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)

@product_flow(name="doomed")
def doomed():
    work()

doomed()
"""


@pytest.fixture
def client(tmp_path, monkeypatch):
    with connected(), get_client(sync_client=True) as opened:
        monkeypatch.setenv("GBFLOW_HOME", str(tmp_path))
        yield opened


def test_only_a_run_that_is_surely_dead_is_settled(client):
    def running(**more):
        run = client.create_flow_run(retrain, state=Running())
        return Mark(str(run.id), run.run_count, "", **more)

    dead, alive, elsewhere, retried = running(), running(), running(host="another-machine"), running()
    for state in (AwaitingRetry(), Running()):
        client.set_flow_run_state(retried.flow_run_id, state, force=True)
    with holding(alive):
        for mark in (dead, elsewhere, retried):
            mark.path.write_text(json.dumps(asdict(mark)))
        settle_killed_runs()
        assert not abandoned_marks()
    states = [client.read_flow_run(mark.flow_run_id).state_name for mark in (dead, alive, elsewhere, retried)]
    assert states == ["Crashed", "Running", "Running", "Running"]


@pytest.mark.slow
@pytest.mark.parametrize("server", ["the user's", "temporary"])
def test_the_next_command_settles_a_killed_run_and_its_task(tmp_path, server):
    environment = {**os.environ, "GBFLOW_HOME": str(tmp_path)}  # the temporary servers share this process's database
    if server == "the user's":
        environment["PREFECT_API_URL"] = prefect.api_url()

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=600
        )

    def states():
        (run,) = prefect.search("flow_runs", flow_runs={"id": {"any_": [killed.stdout.strip()]}})
        return [record["state_type"] for record in (run, *prefect.task_runs(run["id"]))]

    killed = python("-c", DOOMED)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert states() == ["RUNNING", "RUNNING"]
    (tmp_path / "t.csv").write_text("x,y\n1,a\n2,b\n")
    command = python("-m", "gbflow", "init", tmp_path / "t.csv", "--target", "y", "--out", tmp_path / "t.yaml")
    assert command.returncode == 0, command.stderr
    assert states() == ["CRASHED", "CRASHED"]
    assert not list(tmp_path.glob("locks/flow-runs/*"))


@pytest.mark.parametrize("value", ["1234.50", "48e213", "true", "null", '{"a":1}', '"quoted"'])
def test_a_secret_block_arrives_as_it_was_saved(client, value):
    Secret(value=value).save("odd-secret", overwrite=True)
    with with_secrets(Settings(data="${ODD_SECRET}", target="y")):
        assert os.environ["ODD_SECRET"] == value


def test_a_pipeline_named_like_a_script_keeps_its_name(client):
    deployment = build_deployment(Settings(data="/data/a.csv", target="y", name="churn.py"))
    stored = client.read_deployment(register(deployment))
    assert (deployment.full_name, stored.name) == ("retrain/churn.py", "churn.py")
    assert stored.entrypoint == "gbflow.retraining.retrain"
