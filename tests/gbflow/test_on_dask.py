"""Whole runs on a Parquet folder, with a real scheduler and two workers."""

import os
import signal
from pathlib import Path

import pandas as pd
import pytest

from gbcomponents import tracking
from gbcomponents.cluster import boosting, connect
from gbcomponents.errors import GbflowError
from gbcore.text.files import SUGGESTED_MODEL
from gbcore.text.runtime import Runtime
from gbcore.utils.progress import watch
from gbflow import load_version, retrain
from tests.gbcomponents.folders import orders, two_workers, work_in_small_parts, write_folder
from tests.gbcore.sentences import sentences

pytestmark = pytest.mark.slow

SETTINGS = {"id": "ref", "sampling": {"partition_size": 300}, "training": {"params": {"learning_rate": 0.3}}}


@pytest.fixture(scope="module")
def scheduler():
    with two_workers() as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    work_in_small_parts(monkeypatch)


def worker_ids(scheduler):
    with connect(scheduler) as client:
        client.wait_for_workers(2, timeout=60)
        return list(client.run(os.getpid).values())


def test_nights_on_the_cluster_are_those_of_one_machine(scheduler, tmp_path):
    frame, spoilt = orders(2000), orders(500, seed=1)
    frame.loc[::97, "label"] = None
    spoilt["label"] = spoilt["label"].map({"ant": "cat", "cat": "ant", "bee": "bee"})
    pd.DataFrame({"key": frame["ref"][1:40], "decision": "bee"}).to_csv(review := tmp_path / "review.csv")

    def night(table):
        data, shared = write_folder(table, tmp_path / "in"), {"settings": SETTINGS, "corrections": str(review)}
        there = retrain(data, "label", "there", scheduler=scheduler, **shared)
        here = retrain(data, "label", "here", **shared)
        for key in ("dataset_digest", "promoted", "held", "drifted", "decisions", "test_rows", "verdict"):
            assert there[key] == here[key], key
        assert there["metrics"] == pytest.approx(here["metrics"])
        for weighted in (False, True):
            pd.testing.assert_frame_equal(*(load_version(name, weighted=weighted) for name in ("there", "here")))
        assert "From input to sample" in Path(there["report"]).read_text()
        return there

    assert night(frame)["promoted"]
    assert "test rows that neither model has seen" in night(pd.concat([frame, orders(500, seed=2)]))["gate_reason"]
    assert night(pd.concat([frame, spoilt]))["held"]
    assert retrain(tmp_path / "in", "label", "there", settings=SETTINGS, corrections=str(review))["skipped"]


def test_the_workers_embed_texts_as_one_machine_does(scheduler, tmp_path, document, monkeypatch):
    X, y = sentences(400)
    data = write_folder(X.assign(label=y), tmp_path / "in")
    sample = "sample", data, "--target", "label", "--text-model", SUGGESTED_MODEL, "--out"
    document(*sample, tmp_path / "here.csv")
    monkeypatch.setenv("GBFLOW_CACHE", str(tmp_path / "empty"))
    monkeypatch.setattr(Runtime, "embed", lambda *_: pytest.fail("The calling process embedded a text."))
    document(*sample, tmp_path / "there.csv", "--scheduler", scheduler)
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_a_file_and_a_sample_use_the_cluster_too(scheduler, tmp_path, document):
    orders(1500).to_csv(file := tmp_path / "orders.csv", index=False)
    runs = (retrain(file, "label", "file", force=True, scheduler=each, settings=SETTINGS) for each in (scheduler, None))
    assert len({run["dataset_digest"] for run in runs}) == 1

    sample = "sample", write_folder(orders(1500), tmp_path / "in"), "--target", "label", "--out"
    document(*sample, tmp_path / "there.csv", "--scheduler", scheduler)
    document(*sample, tmp_path / "here.csv")
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


@pytest.mark.parametrize(
    "moments",
    [
        ["Reading labels", "Scoring labels", "Finding borders", "Predicting"],
        ["Checking columns", "Growing balls", "Fetching rows", "Writing fates"],
    ],
)
def test_killing_workers_changes_nothing(scheduler, tmp_path, moments):
    data, name = write_folder(orders(2000), tmp_path / "in"), moments[0].split()[0].lower()

    def kill_a_worker(label, done, total):
        if moments and label == moments[0] and done < total:
            moments.pop(0)
            os.kill(worker_ids(scheduler)[0], signal.SIGKILL)

    with watch(kill_a_worker):
        there = retrain(data, "label", name, scheduler=scheduler, settings=SETTINGS)
    assert not moments
    here = retrain(data, "label", name, force=True, settings=SETTINGS)
    assert there["dataset_digest"] == here["dataset_digest"] and there["metrics"] == pytest.approx(here["metrics"])


def test_a_worker_killed_in_boosting_fails_the_run_with_nothing_published(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(boosting, "_MOST_FETCHED_CELLS", 0)
    data, name = write_folder(orders(4000), tmp_path / "in"), "killed"
    victims = worker_ids(scheduler)[:1]

    def kill_a_worker(label, done, total):
        if victims and label == "Boosting" and 0 < done < total == 100_000:
            os.kill(victims.pop(), signal.SIGKILL)

    def run(rounds):
        settings = SETTINGS | {"training": {"params": {"n_estimators": rounds}}}
        return retrain(data, "label", name, scheduler=scheduler, settings=settings)

    with watch(kill_a_worker), pytest.raises(GbflowError, match="worker died while LightGBM was training"):
        run(100_000)
    assert tracking.list_models(tracking.open_store(), name) == []
    worker_ids(scheduler)
    with connect(scheduler) as client:
        client.restart()
    again = run(30)
    assert (again["dataset_version"], again["model_version"], again["promoted"]) == (1, 1, True)
