"""Reads what a flow left on the Prefect server that this process uses."""

import time

import httpx
from prefect.settings import get_current_settings

from gbflow.plumbing.orchestration import connected


def api_url():
    with connected():
        return get_current_settings().api.url


def search(kind, **body):
    return httpx.post(f"{api_url()}/{kind}/filter", json=body, timeout=60).raise_for_status().json()


def eventually(look):
    """Return the first answer that is not empty. The server stores events and task states in the background."""
    deadline = time.monotonic() + 120
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def flow_runs(pipeline):
    return search("flow_runs", flow_runs={"name": {"like_": f"{pipeline} "}}, sort="START_TIME_ASC")


def task_runs(flow_run_id):
    return search("task_runs", flow_runs={"id": {"any_": [flow_run_id]}}, sort="EXPECTED_START_TIME_ASC")


def events(pipeline, event):
    wanted = {"event": {"name": [event]}, "resource": {"id": [f"gbflow.pipeline.{pipeline}"]}}
    return search("events", filter=wanted)["events"]
