import os
import signal
import socket
import time
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from sklearn.datasets import make_blobs

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.cluster import connect, connection, pieces
from gbcomponents.cluster.folder import sample_folder
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.tables import read_table
from gbcore.balls import buckets
from gbcore.flips import flip_labels
from gbcore.progress import watch


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as started:
        yield started


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Make each file a piece of its own, and several buckets, without millions of rows."""
    monkeypatch.setattr(pieces, "list_pieces", partial(pieces.list_pieces, rows=100))
    monkeypatch.setattr(buckets, "_BUCKET_CELLS", 500_000)


def write_folder(folder, rows):
    X, y = make_blobs(rows, n_features=14, centers=3, cluster_std=9, random_state=0)
    frame = pd.DataFrame(X).add_prefix("x").assign(kind=np.where(X[:, 0] > 0, "a", None))
    frame.insert(0, "counter", np.arange(rows))
    frame["label"] = pd.Series(np.array(["ant", "bee", "cat"])[flip_labels(X, y, 0.1)]).mask(frame.index % 97 == 0)
    folder.mkdir()
    for number, rows_in_file in enumerate(np.array_split(np.arange(rows), 5)):
        frame.iloc[rows_in_file].to_parquet(folder / f"part-{number}.parquet", index=False)
    return str(folder)


def sample_here(settings, executor=None):
    table = read_table(settings.table)
    encoded = encode_rows(table, 0, 1)
    audit = audit_labels(table, encoded, settings.sampling)
    return sample_rows(
        table, encoded, audit, granulate_rows(encoded, audit, settings.sampling, executor), settings.sampling
    )


def assert_same_sample(out, summary, local):
    pd.testing.assert_frame_equal(pd.read_parquet(out), local.rows.frame.reset_index(drop=True))
    assert {name: summary[name] for name in local.metrics} == pytest.approx(local.metrics)
    assert summary["partitions"] == local.partitions > 1


@pytest.mark.slow
@pytest.mark.parametrize("sampling", [{"sampler": "gbabs"}, {"budget": 0.2}])
def test_a_cluster_gives_the_local_rows(cluster, tmp_path, sampling):
    sampling = {**sampling, "partition_size": 300, "scheduler": cluster.scheduler_address}
    settings = Settings(data=write_folder(tmp_path / "in", 3000), target="label", sampling=sampling)
    local = sample_here(settings)
    assert_same_sample(tmp_path / "out.parquet", sample_folder(settings, str(tmp_path / "out.parquet"))[1], local)
    with connect(cluster.scheduler_address) as client:
        assert sample_here(settings, client.get_executor(pure=False)).fates.equals(local.fates)


@pytest.mark.slow
def test_killing_a_worker_changes_nothing(cluster, tmp_path):
    sampling = {"scheduler": cluster.scheduler_address}
    settings = Settings(data=write_folder(tmp_path / "in", 120_000), target="label", sampling=sampling)
    with connect(cluster.scheduler_address) as client:
        victims = list(client.run(os.getpid).values())

    def kill_midway(label, done, total):
        if done == 1 and total > 1 and label == ("Scoring labels" if len(victims) == 2 else "Growing balls"):
            os.kill(victims.pop(), signal.SIGKILL)

    with watch(kill_midway):
        summary = sample_folder(settings, str(tmp_path / "out.parquet"))[1]
    assert not victims
    assert_same_sample(tmp_path / "out.parquet", summary, sample_here(settings))


@pytest.mark.slow
def test_workers_that_are_short_of_memory_are_named_instead_of_awaited(monkeypatch):
    monkeypatch.setattr(connection, "_LOOK_SECONDS", 0.5)
    worker = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        dask.config.set({"distributed.worker.memory.terminate": False}),
        LocalCluster(**worker, host="127.0.0.1", dashboard_address=None) as small,
        connect(small.scheduler_address) as client,
    ):
        client.run(lambda dask_worker: setattr(dask_worker, "ballast", b"x" * 900_000_000))
        while client.scheduler_info()["workers"].popitem()[1]["status"] != "paused":
            time.sleep(0.1)
        with pytest.raises(GbflowError, match="Raise their --memory-limit"):
            connection.gather("Adding", [client.submit(sum, [1, 2])])


@pytest.mark.slow
def test_an_unreachable_scheduler_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"), connect(address):
            pass


def test_a_piece_keeps_the_type_of_its_labels(tmp_path):
    pd.DataFrame({"x": np.arange(9) / 7, "y": np.arange(9, dtype="int8") % 2}).to_parquet(tmp_path / "part.parquet")
    settings = Settings(data=str(tmp_path), target="y")
    whole, (piece,) = read_table(settings.table), pieces.list_pieces(settings.data, settings.read)
    pd.testing.assert_frame_equal(pieces.Part(piece, settings.table, whole.schema).read().frame, whole.frame)


def test_samplers_that_need_one_machine_are_refused(tmp_path):
    settings = Settings(data=str(tmp_path), target="y", sampling={"sampler": "enn", "scheduler": "tcp://127.0.0.1:1"})
    with pytest.raises(InputError, match="Leave out the scheduler"):
        sample_folder(settings, None)
