import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.tracking import liveness, memory, registry
from tests.gbcomponents.publishing import compute, publish, stored_file, tiny_frame, tiny_settings


@pytest.fixture(scope="module")
def store():
    return tracking.open_store()


@pytest.fixture
def name():
    return f"p{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="module")
def first():
    return compute()


@pytest.fixture(scope="module")
def second():
    return compute(tiny_frame(seed=1))


def status(store, run_id):
    return store.client.get_run(run_id).info.status


def test_a_run_records_its_settings_scores_and_input(store, name, first, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = store.client.get_run(publish(store, name, first)["run_id"])
    version = tracking.get_version(store, name)
    assert run.info.status == "FINISHED"
    assert (run.data.params["seed"], run.data.params["sampling.rho"]) == ("0", "5")
    assert run.data.tags["package.pandas"] == pd.__version__
    assert run.data.metrics["accuracy"] == first.evaluation.metrics["accuracy"]
    assert run.data.metrics["seconds.read"] == 0.25
    assert run.data.metrics["recall.gt50K"] == first.evaluation.recall[">50K"]
    assert version.digest.startswith(run.inputs.dataset_inputs[0].dataset.digest)
    assert store.client.get_model_version_by_alias(name, "champion").tags["gbflow.dataset_digest"] == version.digest
    assert not list(tmp_path.iterdir())


def test_keys_that_mlflow_refuses_stay_apart(store, name):
    with tracking.start_run(store, name) as run:
        run.log(metrics={"a?": 1, "a!": 2, "../b": 3, "猫" * 300: 4, "absent": None})
    assert sorted(store.client.get_run(run.id).data.metrics.values()) == [1, 2, 3, 4]


def test_no_password_is_recorded(store, name, tmp_path):
    with tracking.start_run(store, name) as run:
        tracking.log_settings(run, tiny_settings(data="postgresql://ann:hunter2@db/shop"))
    recorded = str(store.client.get_run(run.id).data) + store.download(run.id, "settings.json", tmp_path).read_text()
    assert "db/shop" in recorded
    assert "hunter2" not in recorded


def test_equal_samples_share_a_version_and_load_back(store, name, first, second):
    results = [publish(store, name, outcome) for outcome in (first, second, first)]
    assert [(result["dataset_version"], result["model_version"]) for result in results] == [(1, 1), (2, 2), (1, 3)]
    pd.testing.assert_frame_equal(tracking.load_version(name, 1), first.rows)
    pd.testing.assert_frame_equal(tracking.load_version(name), second.rows)
    assert tracking.version_history(store, name)[2]["accuracy"] == second.evaluation.metrics["accuracy"]
    assert tracking.find_result(store, name, first.fingerprint) == results[2]
    assert memory.last_profile(store, name).model_dump_json() == first.profile.model_dump_json()


def test_a_run_is_repeated_once_its_model_is_deleted(store, name, first, second):
    assert tracking.find_result(store, name, first.fingerprint) is None
    publish(store, name, first)
    assert tracking.find_result(store, name, second.fingerprint) is None
    store.client.delete_model_version(name, "1")
    assert tracking.find_result(store, name, first.fingerprint) is None
    assert tracking.load_champion(store, name) is None


def test_rollback_walks_back_through_champions_only(store, name, first):
    for promote in (True, False, True):
        publish(store, name, first, promote)
    assert tracking.decide(store, name, "accept", 2).previous == 3
    assert tracking.decide(store, name, "accept", 2).previous == 2
    assert [tracking.decide(store, name, "rollback").champion for _ in range(2)] == [3, 1]
    with pytest.raises(InputError, match="no champion before model version 1"):
        tracking.decide(store, name, "rollback")
    champion = tracking.load_champion(store, name)
    assert champion.version == 1
    assert champion.training_rows.tolist() == first.training_rows.tolist()
    assert champion.model.predict(tiny_frame()).equals(first.model.predict(tiny_frame()))


def test_a_damaged_model_is_not_promoted(store, name, first):
    run_id = publish(store, name, first, promote=False)["run_id"]
    stored_file(store, run_id, "model/data/gbflow/model.json").write_text("{")
    with pytest.raises(GbflowError, match=r"Model version 1 .* does not open"):
        tracking.decide(store, name, "accept", 1)
    assert tracking.champion_version(store, name) is None


def test_verification_names_each_damaged_file(store, name, first):
    run_id = publish(store, name, first)["run_id"]
    version = tracking.get_version(store, name)
    assert tracking.verify_version(store, version) == []
    first.rows[1:].to_parquet(stored_file(store, run_id, "version/sample.parquet"))
    stored_file(store, run_id, "version/balls.parquet").unlink()
    changed = "has changed since it was published"
    assert tracking.verify_version(store, version) == [f"sample.parquet {changed}", "balls.parquet is missing"]
    with pytest.raises(GbflowError, match=r"damaged: sample\.parquet"):
        tracking.load_version(name)
    manifest = stored_file(store, run_id, "version/manifest.json")
    manifest.write_text(manifest.read_text().replace('"label"', '"other"'))
    assert tracking.verify_version(store, version) == [f"manifest.json {changed}"]


def test_a_newer_registry_format_is_refused(store, name, first):
    publish(store, name, first)
    store.client.set_model_version_tag(f"{name}.sample", "1", registry.FORMAT, "2")
    with pytest.raises(InputError, match=r"format version 2.*Upgrade gbflow"):
        tracking.load_version(name)


def test_someone_elses_registered_model_is_left_alone(store, name):
    store.client.create_registered_model(name)
    with pytest.raises(InputError, match="gbflow did not make"):
        tracking.load_champion(store, name)


@pytest.mark.parametrize("bad", ["", "a/b", "it's", "iris.sample"])
def test_a_name_that_mlflow_cannot_hold_is_refused(store, bad):
    with pytest.raises(InputError, match="cannot name a pipeline"), tracking.start_run(store, bad):
        pytest.fail("the run started")


@pytest.mark.parametrize(("code", "advice"), [(401, "MLFLOW_TRACKING_PASSWORD"), (503, "stayed unavailable")])
def test_a_gateway_that_refuses_is_explained_without_the_password(monkeypatch, code, advice):
    class Gateway(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(code)

    with HTTPServer(("127.0.0.1", 0), Gateway) as server, ThreadPoolExecutor() as pool:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ann:hunter2@127.0.0.1:{server.server_port}")
        pool.submit(server.serve_forever, 0.05)
        try:
            with pytest.raises(GbflowError, match=advice) as raised:
                tracking.list_versions(tracking.open_store(patience=0), "any")
        finally:
            server.shutdown()
    assert "hunter2" not in str(raised.value)


def test_holders_of_one_lock_take_turns(store, name):
    events = []

    def hold(_):
        with store.lock(name):
            events.append("in")
            time.sleep(0.1)
            events.append("out")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(hold, range(3)))
    assert events == ["in", "out"] * 3


def test_a_deleted_experiment_comes_back(store, name):
    with tracking.start_run(store, name) as run:
        pass
    store.client.delete_experiment(run.experiment_id)
    with tracking.start_run(store, name) as again:
        assert again.experiment_id == run.experiment_id


@pytest.mark.parametrize(("error", "expected"), [(ValueError("bad rows"), "FAILED"), (KeyboardInterrupt(), "KILLED")])
def test_an_exception_closes_the_run_and_accepts_nothing(store, name, error, expected):
    with pytest.raises(type(error)), tracking.start_run(store, name) as run:
        raise error
    assert status(store, run.id) == expected
    assert memory.last_profile(store, name) is None


def test_children_are_logged_from_any_thread(store, name):
    with tracking.start_run(store, name, kind="compare") as run, ThreadPoolExecutor(2) as pool:
        children = list(pool.map(lambda n: run.log_child(f"c{n}", metrics={"score": n}), range(2)))
    found = [store.client.get_run(child) for child in children]
    assert [child.data.metrics["score"] for child in found] == [0, 1]
    assert {(child.info.status, child.data.tags["mlflow.parentRunId"]) for child in found} == {("FINISHED", run.id)}


def test_only_runs_without_a_sign_of_life_are_closed(store, name):
    long_ago = int(time.time()) - 2 * liveness.STALE_SECONDS
    with tracking.start_run(store, name, tags={liveness.HEARTBEAT: long_ago}) as live:

        def elsewhere(tags):
            return store.client.create_run(live.experiment_id, long_ago * 1000, tags).info.run_id

        silent = elsewhere({liveness.OWNER: "a"})
        beating = elsewhere({liveness.OWNER: "b", liveness.HEARTBEAT: int(time.time())})
        foreign = elsewhere({})
        assert tracking.close_abandoned(store, name) == [silent]
        assert [status(store, run) for run in (live.id, beating, foreign, silent)] == [*["RUNNING"] * 3, "KILLED"]


def test_a_live_run_beats(store, name, monkeypatch):
    monkeypatch.setattr(liveness, "BEAT_SECONDS", 0.05)
    with tracking.start_run(store, name) as run:
        while liveness.HEARTBEAT not in (tags := store.client.get_run(run.id).data.tags):
            assert time.time() - store.client.get_run(run.id).info.start_time / 1000 < 60
    assert int(tags[liveness.HEARTBEAT]) == pytest.approx(time.time(), abs=60)


def test_a_version_registered_twice_settles_on_the_first(store, name, first):
    publish(store, name, first)
    entry = f"{name}.sample"
    tags = store.client.get_model_version(entry, "1").tags
    with tracking.start_run(store, name) as run:
        assert int(registry.add_version(store, entry, run.id, "version", tags, "gbflow.dataset_digest").version) == 1
    assert len(registry.entry_versions(store, entry)) == 1


def test_mlflow_loads_the_model_for_raw_rows_without_hiding_gbflow(store, name, first):
    import mlflow.pyfunc

    numbered = replace(first, model=replace(first.model, classes=[3, 70]))
    folder = stored_file(store, publish(store, name, numbered)["run_id"], "model")
    loaded = mlflow.pyfunc.load_model(str(folder))
    rows = tiny_frame().astype({"city": "category"})
    assert loaded.metadata.signature.inputs.input_names() == ["size, km", "age<30", "city", "member"]
    assert loaded.predict(rows).tolist() == numbered.model.predict(rows).tolist()
    assert set(loaded.predict(rows)) == {3, 70}
    assert list(loaded.predict(rows, params={"probabilities": True})) == ["3", "70"]
    assert not (folder / "code" / "gbcomponents").exists()


def test_mlflow_refuses_an_incomplete_record_and_says_why(store, name, first):
    import mlflow.pyfunc
    from mlflow.exceptions import MlflowException
    from mlflow.pyfunc.scoring_server import invocations

    loaded = mlflow.pyfunc.load_model(str(stored_file(store, publish(store, name, first)["run_id"], "model")))
    whole = {"size, km": 1.5, "age<30": None, "city": "Oslo", "member": True}
    partial = {key: cell for key, cell in whole.items() if key != "age<30"}

    def post(key, records):
        return invocations(json.dumps({key: records}), "application/json", loaded, loaded.metadata.get_input_schema())

    assert len(loaded.predict([whole, whole])) == 2 and post("dataframe_records", [whole, whole]).status == 200
    with pytest.raises(MlflowException, match=r"Record 2 lacks.*age<30"):
        loaded.predict([whole, partial])
    for key in ("dataframe_records", "inputs"):
        with pytest.raises(MlflowException, match="age<30"):
            post(key, [whole, partial])
    with pytest.raises(MlflowException, match="not numbers") as refused:
        post("dataframe_records", [whole | {"size, km": "far"}] * 3)
    assert refused.value.get_http_status_code() == 400
