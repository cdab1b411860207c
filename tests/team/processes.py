"""Helpers for tests that run servers as local processes."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
import yaml
from sklearn.datasets import load_breast_cancer

BIN = Path(sys.executable).parent
PATIENCE = 600  # seconds; only a failing test waits this long


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(folder, **more):
    """Return an environment whose state is all in the folder, with this Python's commands on the path."""
    folder.mkdir(exist_ok=True)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MLFLOW_"))}
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    return {**inherited, "PATH": path, "GBFLOW_HOME": str(folder), "PREFECT_HOME": str(folder / "prefect"), **more}


@contextmanager
def running(command, log, **options):
    """Run a command in the background, and end it and its children afterwards."""
    with log.open("ab") as output:
        options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output, "cwd": log.parent, **options}
        process = subprocess.Popen([str(part) for part in command], **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            family = psutil.Process(process.pid).children(recursive=True)
            process.terminate()
            for straggler in psutil.wait_procs([psutil.Process(process.pid), *family], timeout=30)[1]:
                straggler.kill()
        process.wait()
        print(f"--- end of {log.name}\n{log.read_text(errors='replace')[-3000:]}")


def wait_for(condition, what, *processes):
    """Return the condition's first true value. Fails at once when one of the processes ends."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert all(process.poll() is None for process in processes), f"a process ended before {what}"
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)
    return value


def answers(url):
    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.TransportError:
        return False


class Api:
    """Calls a JSON API, and fails on any error status."""

    def __init__(self, url, auth=None):
        self.url, self.auth = url, auth

    def call(self, method, path, **options):
        response = httpx.request(method, self.url + path, auth=self.auth, timeout=120, trust_env=False, **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def get(self, path, **query):
        return self.call("GET", path, params=query)

    def post(self, path, **body):
        return self.call("POST", path, json=body)


def flow_runs(prefect, deployment, *state_types):
    """Return a deployment's runs in the given states, the earliest first."""
    wanted = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": state_types}}}
    return prefect.post("/flow_runs/filter", flow_runs=wanted, sort="EXPECTED_START_TIME_ASC")


def finished(prefect, run_id):
    """Wait for a flow run to end, and return it."""

    def ended():
        run = prefect.get(f"/flow_runs/{run_id}")
        return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and run

    return wait_for(ended, "the end of the run")


def write_pipeline(folder, name, **settings):
    """Write a small real table and a settings file for it, and return the file."""
    load_breast_cancer(as_frame=True).frame.iloc[:, -7:].to_csv(folder / "tumours.csv", index=False)
    quick = {"name": name, "data": "tumours.csv", "target": "target", "n_jobs": 1, "training": {"classifier": "dt"}}
    config = folder / f"{name}.yaml"
    config.write_text(yaml.safe_dump({**quick, **settings}))
    return config


def create_block(prefect, kind, name, /, **data):
    block_type = prefect.get(f"/block_types/slug/{kind}")["id"]
    schema = prefect.post("/block_schemas/filter", block_schemas={"block_type_id": {"any_": [block_type]}})[0]["id"]
    prefect.post("/block_documents/", name=name, data=data, block_type_id=block_type, block_schema_id=schema)
