"""The store under kills, races, outages and a full disk: real processes, real SQLite and a real server."""

import multiprocessing
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import count

import mlflow.pyfunc
import pytest
from sqlalchemy import Engine, event

from gbcomponents import tracking
from gbcomponents.errors import GbflowError
from gbcomponents.home import gbflow_home
from gbcomponents.tracking.history import StaleDecision
from tests.gbcomponents.local_server import LocalServer
from tests.gbcomponents.publishing import (
    compute,
    publish,
    publish_in_process,
    publish_without_room,
    tiny_frame,
    tiny_settings,
)

pytestmark = pytest.mark.slow
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["tests.gbcomponents.publishing", "mlflow.store.tracking.sqlalchemy_store"])


@pytest.fixture(scope="module")
def outcome():
    return compute()


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("GBFLOW_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    arguments = ["server", "--backend-store-uri", f"sqlite:///{folder}/mlflow.db", "--artifacts-destination", folder]
    with LocalServer([sys.executable, "-m", "mlflow", *arguments], folder) as running:
        yield running


@pytest.fixture
def remote(server, home, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
    server.start()
    return server


def start(environment, name, outcome, **options):
    process = processes.Process(target=publish_in_process, args=(environment, name, outcome), kwargs=options)
    process.start()
    return process


def exit_code(process):
    process.join(300)
    return process.exitcode


def statuses(store, name):
    return [run.info.status for run in store.client.search_runs([store.find_experiment(name)])]


def test_a_kill_before_any_call_leaves_nothing_half_published(outcome):
    store = tracking.open_store()
    publish(store, "kills", outcome)
    champion = 1
    for call in count(1):
        attempt = replace(outcome, settings=tiny_settings(seed=call))
        code = exit_code(start({"GBFLOW_HOME": str(gbflow_home())}, "kills", attempt, die_at_call=call))
        assert tracking.verify_version(store, tracking.get_version(store, "kills")) == []
        latest = tracking.list_models(store, "kills")[-1]
        assert tracking.load_model(store, "kills", latest.version).model.classes == outcome.model.classes
        assert "alias_moved" not in [event.event for event in tracking.read_history(store, "kills").events]
        if tracking.champion_version(store, "kills") != champion:
            champion = latest.version
            assert store.client.get_run(latest.run_id).info.status == "FINISHED"
        if result := tracking.find_result(store, "kills", attempt.fingerprint):
            assert result["model_version"] == champion
        tracking.close_abandoned(store, "kills")
        assert "RUNNING" not in statuses(store, "kills")
        if code == 0:
            break
        assert code == -signal.SIGKILL
    assert result
    assert statuses(store, "kills").count("KILLED") > 15


def test_a_kill_while_the_database_is_made_does_no_harm(home, outcome):
    process = start({"GBFLOW_HOME": str(home)}, "first", outcome)
    while process.is_alive() and not any(path.stat().st_size for path in home.rglob("mlflow.db")):
        process.join(0.01)
    process.kill()
    assert exit_code(process) == -signal.SIGKILL
    assert publish(tracking.open_store(), "first", outcome)["dataset_version"] == 1


def race(environments, name, outcomes):
    barrier = processes.Barrier(len(outcomes))
    racers = [start(env, name, outcome, barrier=barrier) for env, outcome in zip(environments, outcomes, strict=True)]
    assert [exit_code(racer) for racer in racers] == [0] * len(racers)
    store = tracking.open_store()
    assert statuses(store, name) == ["FINISHED"] * len(racers)
    versions, models = tracking.list_versions(store, name), tracking.list_models(store, name)
    assert {model.dataset_version for model in models} == {version.number for version in versions}
    assert [tracking.verify_version(store, version) for version in versions] == [[]] * len(versions)
    assert tracking.load_champion(store, name)
    assert [event.event for event in tracking.read_history(store, name).events] == ["promoted"] * len(racers)
    return len(versions), len(models)


@pytest.mark.parametrize(("moment", "presses", "stored"), [("commit", 1, {"seed": "1"}), ("begin", 2, {})])
def test_ctrl_c_lets_a_transaction_finish_unless_it_is_pressed_twice(home, moment, presses, stored):
    def press(_):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)

    store = tracking.open_store(patience=1)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job passes on "ignore"
    try:
        with pytest.raises(KeyboardInterrupt), tracking.start_run(store, "stopped") as run:
            event.listen(Engine, moment, press, once=True)
            run.log(params={"seed": 1})
    finally:
        signal.signal(signal.SIGINT, previous)
    closed = store.client.get_run(run.id)
    assert (closed.info.status, closed.data.params) == ("KILLED", stored)


def test_four_first_runs_on_an_empty_home_share_versions(home, outcome):
    outcomes = [outcome, outcome, outcome, compute(tiny_frame(seed=1))]
    assert race([{"GBFLOW_HOME": str(home)}] * 4, "race", outcomes) == (2, 4)


def decide_in_process(environment, barrier, action, seen):
    os.environ.update(environment)
    store = tracking.open_store()
    barrier.wait()
    with suppress(StaleDecision):
        tracking.decide(store, "decided", action, 2, seen=seen)


def test_of_four_people_who_decide_at_once_on_a_server_one_counts(remote, outcome, tmp_path):
    store, barrier = tracking.open_store(), processes.Barrier(4)
    publish(store, "decided", outcome)
    publish(store, "decided", outcome, promote=False, held=True)
    people = []
    for number, action in enumerate(["accept", "reject"] * 2):
        machine = {"GBFLOW_HOME": str(tmp_path / str(number)), "MLFLOW_TRACKING_URI": remote.url}
        people.append(processes.Process(target=decide_in_process, args=(machine, barrier, action, 1)))
        people[-1].start()
    assert [exit_code(person) for person in people] == [0] * 4
    _, held, decision = tracking.read_history(store, "decided").events
    assert tracking.champion_version(store, "decided") == {"promoted": 2, "rejected": 1}[decision.event]
    source = mlflow.data.get_source(store.client.get_run(held.run_id).inputs.dataset_inputs[0])
    assert source.load(str(tmp_path)).endswith("sample.parquet")


def test_four_machines_share_one_version_on_a_server(remote, outcome, tmp_path, capfd):
    machines = [{"GBFLOW_HOME": str(tmp_path / str(n)), "MLFLOW_TRACKING_URI": remote.url} for n in range(4)]
    assert race(machines, "team", [outcome] * 4) == (1, 4)
    assert tracking.load_version("team").equals(outcome.rows)
    assert tracking.find_result(tracking.open_store(), "team", outcome.fingerprint)["dataset_version"] == 1
    assert capfd.readouterr().out == ""
    rows = tiny_frame()
    assert list(mlflow.pyfunc.load_model("models:/team@champion").predict(rows)) == list(outcome.model.predict(rows))


def test_a_brief_outage_is_outlasted(remote, tmp_path):
    store = tracking.open_store(patience=300)
    with tracking.start_run(store, "brief") as run, ThreadPoolExecutor() as pool:
        run.log_text("before.txt", "kept")
        remote.stop()
        calls = [
            pool.submit(run.log, metrics={"accuracy": 0.5}),
            pool.submit(run.log_text, "during.txt", "written"),
            pool.submit(store.download, run.id, "before.txt", tmp_path),
        ]
        remote.start()
        assert [call.result() for call in calls] == [None, None, tmp_path / "before.txt"]
    assert store.client.get_run(run.id).data.metrics == {"accuracy": 0.5}
    assert store.download(run.id, "during.txt", tmp_path).read_text() == "written"


def test_a_long_outage_fails_clearly_and_loses_nothing(remote, outcome):
    store = tracking.open_store(patience=1)
    publish(store, "long", outcome)
    with pytest.raises(GbflowError, match="stayed unavailable for 1 s"), tracking.start_run(store, "long") as run:
        remote.stop()
        run.log_text("lost.txt", "")
    remote.start()
    assert tracking.load_champion(store, "long").version == 1
    assert publish(store, "long", outcome)["dataset_version"] == 1
    assert statuses(store, "long") == ["FINISHED", "KILLED", "FINISHED"]


@pytest.mark.parametrize("room", [0, 2_000, 100_000])
def test_a_full_disk_fails_clearly_and_loses_nothing(outcome, room):
    store, name = tracking.open_store(), f"full-{room}"
    publish(store, name, outcome)
    changed = replace(outcome, settings=tiny_settings(seed=1))
    with processes.Pool(1) as pool:
        message = pool.apply(publish_without_room, ({"GBFLOW_HOME": str(gbflow_home())}, name, changed, room))
    assert "the disk is full" in message
    assert tracking.load_champion(store, name).version == 1
    assert [tracking.verify_version(store, version) for version in tracking.list_versions(store, name)] == [[]]
    assert publish(store, name, changed)["dataset_version"] == 2
