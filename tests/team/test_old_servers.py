"""Today's clients against the oldest servers that the manual names."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from uv import find_uv_bin

from tests.team.processes import Api, answers, environment, finished, free_port, running, wait_for, write_pipeline

pytestmark = pytest.mark.old_servers

OLDEST = {"mlflow": "3.8.0", "prefect": "3.6.22"}
INSTALLED_ON = "2026-03-14"  # their dependencies are of their own time too


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("old"), {name: free_port() for name in OLDEST}
    mlflow, prefect = (f"http://127.0.0.1:{port}" for port in ports.values())
    commands = {
        "mlflow": ["server", "--backend-store-uri=sqlite:///mlflow.db", "--workers=1"],
        "prefect": ["server", "start"],
    }
    with ExitStack() as stack:
        servers = []
        for name, version in OLDEST.items():
            subprocess.run([find_uv_bin(), "venv", "--quiet", "--python", sys.executable, folder / name], check=True)
            install = [find_uv_bin(), "pip", "install", "--quiet", "--python", folder / name, f"{name}=={version}"]
            subprocess.run([*install, "--exclude-newer", INSTALLED_ON], check=True)
            quiet = {"DO_NOT_TRACK": "true", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
            own = environment(folder / f"{name}-home", PYTHONPATH="", **quiet)
            command = [folder / name / "bin" / name, *commands[name], "--host=127.0.0.1", f"--port={ports[name]}"]
            servers.append(stack.enter_context(running(command, folder / f"{name}.log", env=own)))
        wait_for(lambda: answers(f"{mlflow}/health") and answers(f"{prefect}/api/health"), "the servers", *servers)
        yield environment(folder / "client", MLFLOW_TRACKING_URI=mlflow, PREFECT_API_URL=f"{prefect}/api")


def gbflow(env, *arguments):
    result = subprocess.run(["gbflow", *map(str, arguments), "--json"], env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_pipelines_life(env, tmp_path):
    predict = {"data": "today.csv", "out": "scores/"}
    config = write_pipeline(tmp_path, "old", predict=predict)
    rows = pd.read_csv(tmp_path / "tumours.csv")
    rows.assign(**{rows.columns[0]: rows.iloc[:, 0] + 0.001}).to_csv(tmp_path / "today.csv", index=False)
    assert gbflow(env, "run", "--config", config)["promoted"]

    write_pipeline(tmp_path, "old", predict=predict, seed=1)
    prefect = Api(env["PREFECT_API_URL"])
    with running(["gbflow", "serve", config], tmp_path / "serve.log", env=env) as serving:
        wait_for(lambda: "Waiting for runs" in (tmp_path / "serve.log").read_text(), "serving", serving)
        for flow in ("retrain", "predict"):
            run = prefect.post(f"/deployments/{prefect.get(f'/deployments/name/{flow}/old')['id']}/create_flow_run")
            assert finished(prefect, run["id"])["state_type"] == "COMPLETED", flow
    assert gbflow(env, "monitor", "old")["scored_rows"] == len(rows)
    gbflow(env, "promote", "old", 2)
    assert gbflow(env, "rollback", "old")["champion"] == 1
    assert gbflow(env, "history", "old")[-1]["event"] == "rolled_back"
    gbflow(env, "versions", "verify", "old")
    gbflow(env, "versions", "prune", "old", "--keep", 1, "--yes")
