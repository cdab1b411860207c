"""Whole runs, on real processes, that meet the faults of unattended work."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, suppress

import psutil
import pytest

from gbcomponents import tracking
from gbflow import retrain
from tests.gbcomponents.local_server import LocalServer
from tests.gbflow import prefect_records as prefect
from tests.gbflow.customers import customers
from tests.gbflow.doomed import run_doomed

pytestmark = pytest.mark.slow

FLAGS = ["--target", "outcome", "--classifier", "dt", "--no-guard", "--n-jobs", "1", "--set", "gate.tolerance=1"]
STAGES = {
    "gbflow.run_tasks": "connect look_up validate drift gate publish report commit",
    "gbflow.tasks": "read",
    "gbcomponents.stages.splitting": "split",
    "gbcomponents.stages.auditing": "audit",
    "gbcomponents.stages.sampling": "granulate sample",
    "gbcomponents.stages.training": "train",
    "gbcomponents.stages.evaluating": "evaluate",
}
KILL_POINTS = [
    *((module, stage) for module, stages in STAGES.items() for stage in stages.split()),
    ("gbcomponents.tracking.registry", "add_version"),
    ("gbcomponents.tracking.models", "register_model"),
    ("gbcomponents.tracking.champion", "move_alias"),
]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("GBFLOW_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def start(tmp_path):
    """Start `gbflow` as a terminal would: in a process group of its own, with no Prefect settings."""
    started = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job passes on "ignore"

    def popen(*arguments, **environment):
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
        process = subprocess.Popen(
            [sys.executable, "-m", "gbflow", *map(str, arguments), "--json"],
            env=inherited | {"HOME": str(tmp_path)} | environment,
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        started.append(process)
        return process

    yield popen
    signal.signal(signal.SIGINT, previous)
    for process in started:
        process.kill()
        process.communicate()


def wait_for_line(process, text):
    seen = []
    for line in process.stderr:
        if text in line:
            return
        seen.append(line)
    pytest.fail("".join(seen))


def finish(process, status=0):
    output, errors = process.communicate(timeout=900)
    in_a_shell = process.returncode if process.returncode >= 0 else 128 - process.returncode
    assert in_a_shell == status and "Traceback" not in errors, errors
    return json.loads(output), errors


def champion_of_intact(name):
    store = tracking.open_store()
    assert [tracking.verify_version(store, version) for version in tracking.list_versions(store, name)] in (
        [[]],
        [[], []],
    )
    assert all(tracking.load_model(store, name, model.version) for model in tracking.list_models(store, name))
    return tracking.champion_version(store, name)


def statuses(name):
    store = tracking.open_store()
    return [run.info.status for run in store.client.search_runs([store.find_experiment(name)])]


def prefect_rows(home, query):
    with closing(sqlite3.connect(home / "prefect" / "prefect.db")) as database:
        return database.execute(query).fetchall()


def test_a_kill_at_any_stage_publishes_nothing_by_half_and_leaves_the_champion(table, document, tmp_path):
    document("run", table, *FLAGS)
    customers(260).to_csv(table, index=False)
    for point in KILL_POINTS:
        status = run_doomed(["run", table, *FLAGS], api_url=prefect.api_url(), log=tmp_path / "log", at=[point])
        assert status == -signal.SIGKILL, (point, (tmp_path / "log").read_text())
        assert champion_of_intact(table.stem) == 1, point
        assert statuses(table.stem).count("RUNNING") <= 1, point
    result = document("run", table, *FLAGS)
    assert (result["skipped"], result["dataset_version"]) == (False, 2)
    assert champion_of_intact(table.stem) == result["model_version"]
    assert "KILLED" in statuses(table.stem) and "RUNNING" not in statuses(table.stem)


def test_four_first_runs_on_an_empty_home_share_one_version_and_show_in_prefect(table, start, home):
    outcomes = [finish(process) for process in [start("run", table, *FLAGS) for _ in range(4)]]
    assert {(result["dataset_version"], result["run_id"]) for result, _ in outcomes} == {(1, outcomes[0][0]["run_id"])}
    assert sorted(result["skipped"] for result, _ in outcomes) == [False, True, True, True]
    assert prefect_rows(home, "select state_type from flow_run") == [("COMPLETED",)] * 4
    assert prefect_rows(home, "select state_type from task_run") == [("COMPLETED",)] * (15 + 3 * 3)
    lines = [line for _, errors in outcomes for line in errors.splitlines()]
    assert [line for line in lines if not line.endswith(" s") and not line.startswith(("Waiting", "Warning"))] == []


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_stopped_run_takes_its_temporary_server_with_it(table, start, home, sent):
    customers(20_000).to_csv(table, index=False)
    process = start("run", table, "--target", "outcome")
    wait_for_line(process, "split")
    (server,) = psutil.Process(process.pid).children()
    os.killpg(process.pid, sent)
    if sent == signal.SIGINT:
        assert finish(process, 130)[0]["error"] == "Interrupted."
        assert statuses(table.stem) == ["KILLED"]
        assert prefect_rows(home, "select state_type from flow_run") == [("CRASHED",)]
    with suppress(psutil.NoSuchProcess):
        prefect.eventually(lambda: server.status() == psutil.STATUS_ZOMBIE)
    assert tracking.champion_version(tracking.open_store(), table.stem) is None


@pytest.mark.parametrize(
    "inside",
    [("prefect.task_engine", "_create_task_run_locally"), ("weakref", "remove")],
    ids=["replaced by Prefect", "swallowed by a finaliser"],
)
def test_ctrl_c_stops_a_run_whatever_a_library_makes_of_it(table, tmp_path, inside):
    at, log = [("gbflow.run_tasks", "validate"), inside], tmp_path / "log"
    status = run_doomed(["run", table, *FLAGS], api_url=prefect.api_url(), log=log, sent=signal.SIGINT, at=at)
    assert (status, log.read_text().splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in log.read_text()
    assert statuses(table.stem) == ["KILLED"]
    assert [run["state_type"] for run in prefect.flow_runs(table.stem)] == ["CRASHED"]


def test_a_brief_mlflow_outage_is_outlasted_and_a_long_one_loses_nothing(table, start, document, tmp_path, monkeypatch):
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", f"sqlite:///{tmp_path}/server.db"]
    with LocalServer(command, tmp_path) as server:
        server.start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        process = start("run", table, *FLAGS, PREFECT_API_URL=prefect.api_url(), GBFLOW_MLFLOW_PATIENCE="600")
        wait_for_line(process, "validate")
        server.stop()
        wait_for_line(process, "is not answering")
        server.start()
        assert finish(process)[0]["promoted"]

        process = start("run", table, *FLAGS, "--force", PREFECT_API_URL=prefect.api_url(), GBFLOW_MLFLOW_PATIENCE="2")
        wait_for_line(process, "validate")
        server.stop()
        assert "stayed unavailable" in finish(process, 1)[0]["error"]
        server.start()
        assert champion_of_intact(table.stem) == 1
        assert document("run", table, *FLAGS)["skipped"]
        assert "RUNNING" not in statuses(table.stem)


def test_a_full_disk_fails_clearly_and_loses_nothing(table, document, tmp_path):
    document("run", table, *FLAGS)
    customers(260).to_csv(table, index=False)
    assert run_doomed(["run", table, *FLAGS], api_url=prefect.api_url(), log=tmp_path / "log", room=4096) == 1
    assert "disk is full" in (tmp_path / "log").read_text()
    latest = document("status", table.stem)["runs"][0]
    assert (latest["outcome"], "disk is full" in latest["reason"]) == ("failed", True)
    assert champion_of_intact(table.stem) == 1
    assert document("run", table, *FLAGS)["dataset_version"] == 2


def test_a_source_that_keeps_changing_is_tried_again_and_then_refused(table, start):
    customers(50_000).to_csv(table, index=False)
    last_row, stop = table.read_text().splitlines()[-1], threading.Event()

    def export():
        while not stop.wait(0.001):
            with table.open("a") as file:
                file.write(f"{last_row}\n")

    process = start("run", table, *FLAGS, PREFECT_API_URL=prefect.api_url())
    writer = threading.Thread(target=export)
    writer.start()
    try:
        assert "changed while it was read" in finish(process, 1)[0]["error"]
    finally:
        stop.set()
        writer.join()
    (flow_run,) = prefect.flow_runs(table.stem)
    failed = prefect.eventually(lambda: [t for t in prefect.task_runs(flow_run["id"]) if t["state_type"] == "FAILED"])
    assert [(task["name"], task["run_count"]) for task in failed] == [("read", 3)]


def test_a_server_that_is_not_there_is_named(table, start, document):
    with socket.socket() as unused:  # bound and not listening, so it refuses
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        process = start("run", table, *FLAGS, PREFECT_API_URL=f"http://{address}/api")
        assert f"Cannot reach the Prefect server at http://{address}" in finish(process, 1)[0]["error"]
        assert address in document("run", table, *FLAGS, "--scheduler", f"tcp://{address}", status=2)["error"]


def test_a_dask_cluster_gives_the_version_that_this_machine_gives(table):
    from distributed import LocalCluster, get_task_stream

    customers(2000).to_csv(table, index=False)
    options = {"classifier": "dt", "guard": False, "settings": {"sampling": {"partition_size": 200}}}
    here = retrain(table, "outcome", **options)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, cluster.get_client() as client, get_task_stream(client) as stream:
        there = retrain(table, "outcome", scheduler=cluster.scheduler_address, force=True, **options)
    assert len(stream.data) >= there["partitions"] > 1
    assert (there["dataset_version"], there["dataset_digest"]) == (1, here["dataset_digest"])


def test_sample_keeps_the_same_rows_of_a_file_or_a_folder_on_a_cluster(document, tmp_path):
    from distributed import LocalCluster

    folder, rows = tmp_path / "parts", customers(2000).drop(columns="customer")
    folder.mkdir()
    rows[:900].to_parquet(folder / "a.parquet", index=False)
    rows[900:].to_parquet(folder / "b.parquet", index=False)
    rows.to_parquet(tmp_path / "whole.parquet", index=False)

    def kept(source, *flags):
        out = tmp_path / "kept.csv"
        result = document(
            "sample", source, "--target", "last", "--set", "sampling.partition_size=200", "--out", out, *flags
        )
        return result["labelled_rows"], result["sampled_rows"], result["columns"], out.read_text()

    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        flags = "--scheduler", cluster.scheduler_address
        assert kept(folder) == kept(folder, *flags) == kept(tmp_path / "whole.parquet", *flags)
