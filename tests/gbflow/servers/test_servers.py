"""`gbflow ui` and `gbflow serve` as real processes, on one home that an earlier `gbflow run` has written to."""

import json
import signal
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from tests.team.processes import Api, answers, environment, flow_runs, free_port, running, wait_for, write_pipeline

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("servers")


@pytest.fixture(scope="module")
def env(folder):
    env = environment(folder / "home", HOME=str(folder), PREFECT_RUNNER_POLL_FREQUENCY="2")
    del env["PREFECT_HOME"]
    return env


def gbflow(env, *arguments):
    return subprocess.run(["gbflow", *map(str, arguments)], env=env, capture_output=True, text=True, timeout=600)


@contextmanager
def started(folder, env, *arguments, name=None):
    """Start a command that keeps running, and give its process and its JSON document."""
    name = name or arguments[0]
    printed = folder / f"{name}.json"
    command, log = ["gbflow", *arguments, "--json"], folder / f"{name}.log"
    with printed.open("w") as output, running(command, log, env=env, stdout=output) as process:
        yield process, json.loads(wait_for(printed.read_text, "the addresses", process))


def events(prefect):
    about_deployments = {"event": {"prefix": ["prefect.deployment."]}}
    return {event["event"] for event in prefect.post("/events/filter", filter=about_deployments)["events"]}


def test_ui_shows_an_earlier_run_and_ends_its_servers(folder, env):
    earlier = gbflow(env, "run", "--config", write_pipeline(folder, "earlier"), "--json")
    assert earlier.returncode == 0, earlier.stderr
    run_id = json.loads(earlier.stdout)["run_id"]

    with started(folder, env, "ui", "--prefect-port", free_port(), "--mlflow-port", free_port()) as (process, urls):
        (flow_run,) = Api(urls["prefect_url"]).post("/api/flow_runs/filter")
        assert flow_run["state_type"] == "COMPLETED"
        files = Api(urls["mlflow_url"]).get("/api/2.0/mlflow/artifacts/list", run_id=run_id)["files"]
        assert "report.html" in {file["path"] for file in files}
        assert run_id in httpx.get(urls["gbflow_url"], trust_env=False, timeout=120).text
        assert json.loads(gbflow(env, "ui", "--json").stdout) == urls

        process.send_signal(signal.SIGTERM)
        assert process.wait(120) == 0
        assert not any(answers(url) for url in urls.values())


def test_serve_starts_a_server_fires_the_schedule_and_goes_on_after_a_rolling_restart(folder, env):
    port, mlflow_port = free_port(), free_port()
    prefect = Api(f"http://127.0.0.1:{port}/api")
    often = write_pipeline(folder, "often", schedule={"cron": "0 3 1 1 *"})
    serve = ("serve", often, "--prefect-port", port, "--mlflow-port", mlflow_port)

    def wait_until_told(words, process):
        wait_for(lambda: words in (folder / "new.log").read_text(), words, process)

    with started(folder, env, *serve, name="old") as (old, (first, _)):
        deployment = f"/deployments/{first['id']}"
        wait_for(lambda: "prefect.deployment.ready" in events(prefect), "polling", old)
        assert "prefect.deployment.updated" not in events(prefect)  # a second registration would undo a user's edit
        prefect.post("/work_pools/", name="earlier", type="process")
        prefect.call("PATCH", deployment, json={"work_pool_name": "earlier", "paused": True})

        with started(folder, env, *serve, name="new") as (new, (second, _)):
            assert second["id"] == first["id"]
            assert prefect.get(deployment)["work_pool_name"] is None
            wait_until_told("leaves the work pool 'earlier'", new)
            old.send_signal(signal.SIGTERM)
            assert old.wait(120) == 0
            wait_for(lambda: answers(f"{prefect.url}/health"), "the server's return", new)
            assert not prefect.get(deployment)["paused"]

            prefect.call("PATCH", deployment, json={"schedules": [{"schedule": {"interval": 10}, "active": True}]})
            ended = wait_for(lambda: flow_runs(prefect, first["id"], "COMPLETED", "FAILED", "CRASHED"), "a run", new)
            assert (ended[0]["state_type"], ended[0]["auto_scheduled"]) == ("COMPLETED", True)
            mlflow = f"http://127.0.0.1:{mlflow_port}"
            assert f"{mlflow}/#/experiments/" in json.dumps(prefect.post("/artifacts/filter"))
            wait_for(lambda: answers(f"{mlflow}/health"), "MLflow's return", new)

            prefect.post(f"{deployment}/pause_deployment")
            wait_until_told("retrain/often is paused", new)
            prefect.call("DELETE", deployment)
            wait_until_told("retrain/often was deleted", new)
            new.send_signal(signal.SIGTERM)
            assert new.wait(120) == 0
            assert not answers(f"{prefect.url}/health") and not answers(f"{mlflow}/health")

    assert [entry["version"] for entry in json.loads(gbflow(env, "versions", "list", "often", "--json").stdout)] == [1]


def test_a_script_that_asks_for_the_addresses_of_set_servers_gets_them_and_goes_on(env):
    prefect, mlflow = (f"127.0.0.1:{free_port()}" for _ in range(2))
    servers = {"PREFECT_API_URL": f"http://{prefect}/api", "MLFLOW_TRACKING_URI": f"http://me:s3cret@{mlflow}"}
    urls = json.loads(gbflow(env | servers, "ui", "--json").stdout)
    assert urls == {"gbflow_url": None, "prefect_url": f"http://{prefect}", "mlflow_url": f"http://{mlflow}"}


def test_a_port_in_use_is_named(env):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = gbflow(env, "ui", "--prefect-port", taken.getsockname()[1])
    assert result.returncode == 2
    assert "--prefect-port" in result.stderr


def test_deploy_needs_a_server_that_answers(folder, env):
    config = write_pipeline(folder, "nowhere")
    unset = gbflow(env, "deploy", config)
    assert (unset.returncode, "set PREFECT_API_URL" in unset.stderr) == (2, True)
    down = gbflow({**env, "PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}, "deploy", config)
    assert (down.returncode, "Cannot reach the Prefect server" in down.stderr) == (1, True)
