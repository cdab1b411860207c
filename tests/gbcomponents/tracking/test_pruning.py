import multiprocessing
import os
import signal
import sys
import uuid
from dataclasses import replace
from datetime import timedelta
from itertools import count

import pytest

from gbcomponents import tracking
from gbcomponents.errors import InputError
from gbcomponents.home import gbflow_home
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.tracking.pruning import plan_pruning, prune
from tests.gbcomponents.local_server import LocalServer
from tests.gbcomponents.publishing import compute, publish, stored_file, tiny_settings


@pytest.fixture(scope="module")
def store():
    return tracking.open_store()


@pytest.fixture
def name():
    return f"p{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="module")
def night():
    """Return the outcome whose sample is the nth."""
    outcome = compute()
    return lambda number: replace(outcome, settings=tiny_settings(seed=number))


def plan(store, name, **rule):
    return plan_pruning(store, name, RetentionSettings(**rule))


def left(store, name):
    """Return the numbers of the versions and of the models, after checking that each is whole."""
    versions, models = tracking.list_versions(store, name), tracking.list_models(store, name)
    assert not any(tracking.verify_version(store, version) for version in versions)
    needed = {tracking.load_model(store, name, model.version).dataset_version for model in models}
    assert needed <= {version.number for version in versions}
    return [version.number for version in versions], [model.version for model in models]


def size(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def test_the_space_shown_is_freed_and_the_history_and_numbers_carry_on(store, name, night):
    runs = [publish(store, name, night(n), promote=n == 3)["run_id"] for n in (1, 2, 3)]
    folder = stored_file(store, runs[0], "").parents[1]
    before, history = size(folder), tracking.version_history(store, name)
    assert plan(store, name, older_than="1h").is_empty
    assert plan(store, name, keep=1, older_than="1h").is_empty
    assert plan(store, name, keep=2, older_than="0d").versions == [1]
    shown = plan(store, name, older_than="0d")
    assert (shown.versions, shown.models, size(folder)) == ([1, 2], [1, 2], before)

    assert prune(store, shown) == shown
    assert before - size(folder) == shown.size > 0
    assert left(store, name) == ([3], [3])
    assert plan(store, name, keep=1).is_empty
    assert tracking.version_history(store, name) == history
    assert tracking.find_result(store, name, night(1).fingerprint) is None
    assert publish(store, name, night(1))["dataset_version"] == 4


@pytest.mark.slow
def test_what_is_needed_stays(store, name, night):
    runs = [publish(store, name, night(n), promote=n <= 2, held=n >= 8)["run_id"] for n in range(1, 10)]
    store.client.set_registered_model_alias(name, "audited", "3")
    store.client.set_registered_model_alias(f"{name}.sample", "paper", "4")
    store.client.create_registered_model(f"{name}-copy")
    store.client.create_model_version(f"{name}-copy", f"runs:/{runs[4]}/model", runs[4])
    done = prune(store, plan(store, name, keep=1))
    assert left(store, name) == ([1, 2, 3, 4, 5, 7, 9], [1, 2, 3, 5, 7, 9])
    assert done.protected_models == {
        1: "rollback trail",
        2: "champion",
        3: "alias audited",
        5: f"registered as {name}-copy 1",
        7: "drift reference",
    }
    assert stored_file(store, runs[6], "profile.json").exists()
    assert tracking.decide(store, name, "rollback").champion == 1


@pytest.mark.slow
def test_a_sample_outlives_the_model_of_the_run_that_holds_it(store, name, night):
    first, *_ = [publish(store, name, night(n), promote=False)["run_id"] for n in (1, 2, 1)]
    prune(store, plan(store, name, keep=1))
    assert left(store, name) == ([1, 2], [2, 3])
    assert [each.path for each in store.client.list_artifacts(first)] == ["version"]
    publish(store, name, night(3))
    prune(store, plan(store, name, keep=1))
    assert left(store, name) == ([3], [4])
    assert store.client.list_artifacts(first) == []


@pytest.mark.slow
def test_only_what_was_shown_goes_and_only_if_it_is_still_spare(store, name, night):
    for n in (1, 2, 3):
        publish(store, name, night(n), promote=False)
    shown = plan(store, name, keep=1)
    tracking.decide(store, name, "accept", 1)
    publish(store, name, night(4), promote=False)
    assert prune(store, shown).versions == [2]
    assert left(store, name) == ([1, 3, 4], [1, 3, 4])


def test_old_failures_lose_their_files_and_comparisons_and_runs_at_work_do_not(store, name, night):
    with pytest.raises(InputError), tracking.start_run(store, name) as failed:
        failed.log_text("validation.json", "{}")
        raise InputError("bad data")
    with tracking.start_run(store, name, kind="compare") as comparison:
        comparison.log_text("report.html", "found")
    with tracking.start_run(store, name) as working:
        working.log_text("input.json", "{}")
        publish(store, name, night(1))
        assert prune(store, plan(store, name, keep=1)).run_bytes == {failed.id: 2}


@pytest.mark.parametrize("age", [90, "90", "6m", "-1d", "soon"])
def test_an_age_needs_a_plain_unit(age):
    with pytest.raises(ValueError, match="is not an age"):
        RetentionSettings(older_than=age)


def test_retention_is_stored_whole_and_changes_no_fingerprint(night):
    settings = tiny_settings(seed=1, retention={"keep": 3, "older_than": "400d"})
    assert tiny_settings(**settings.model_dump(mode="json")).retention.older_than == timedelta(days=400)
    assert replace(night(1), settings=settings).fingerprint == night(1).fingerprint


def prune_until_killed(home, name, changes):
    """The body of a child process, which kills itself once it has made some changes."""
    os.environ["GBFLOW_HOME"] = home
    store = tracking.open_store()
    made, call = count(), store.call

    def counted(action, *args, **kwargs):
        if action.__name__.startswith(("delete_", "set_")) and next(made) == changes:
            os.kill(os.getpid(), signal.SIGKILL)
        return call(action, *args, **kwargs)

    store.call = counted
    prune(store, plan(store, name, keep=1))


@pytest.mark.slow
def test_a_kill_before_any_change_leaves_the_rest_whole_and_the_next_prune_finishes(store, name, night):
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__])
    latest = publish(store, name, night(1), promote=False)["run_id"]
    for changes in count():
        number = changes + 2
        old, latest = latest, publish(store, name, night(number), promote=False)["run_id"]
        child = processes.Process(target=prune_until_killed, args=(str(gbflow_home()), name, changes))
        child.start()
        child.join(300)
        _, models = left(store, name)
        prune(store, plan(store, name, keep=1))
        assert left(store, name) == ([number], [number])
        assert size(stored_file(store, old, "")) == 0
        if child.exitcode != -signal.SIGKILL:
            break
    assert (child.exitcode, models) == (0, [number])
    assert changes > 5


@pytest.mark.slow
def test_space_is_freed_on_a_server(night, tmp_path, monkeypatch):
    files = tmp_path / "files"
    arguments = ["--backend-store-uri", f"sqlite:///{tmp_path}/mlflow.db", "--artifacts-destination", files]
    with LocalServer([sys.executable, "-m", "mlflow", "server", *arguments], tmp_path) as server:
        server.start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        store = tracking.open_store()
        for n in (1, 2, 3, 1):
            publish(store, "team", night(n), promote=False, metrics={"accuracy": 0.5})
        before = size(files)
        done = prune(store, plan(store, "team", keep=1))
        assert before - size(files) == done.size > 0
        assert left(store, "team") == ([1, 3], [3, 4])
        assert (
            store.client.search_runs([store.find_experiment("team")])[0].info.run_name
            == "v1 model 4 champion kept 0.500 · team"
        )
        publish(store, "team", night(5), promote=False)
        store.client.create_registered_model("prod")
        store.client.create_model_version("prod", "models:/team/3")
        assert plan(store, "team", keep=1).protected_models == {3: "registered as prod 1"}
