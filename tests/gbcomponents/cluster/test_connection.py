import socket
import time

import dask
import pytest
from distributed import LocalCluster

from gbcomponents.cluster import connect, connection
from gbcomponents.errors import GbflowError, InputError


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "_LOOK_SECONDS", 0.5)
    monkeypatch.setattr(connection, "_STALLED_SECONDS", 3)


@pytest.mark.slow
def test_workers_that_are_short_of_memory_are_named_instead_of_awaited():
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


@pytest.mark.slow
def test_a_cluster_that_loses_its_last_worker_is_named_instead_of_awaited():
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        connect(cluster.scheduler_address) as client,
    ):
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.1)
        with pytest.raises(GbflowError, match="lost all its workers"):
            connection.gather("Adding", [client.submit(sum, [1, 2])])


def test_the_faults_of_a_shuffle_are_named():
    from distributed.shuffle._exceptions import P2POutOfDiskError, ShuffleClosedError

    with pytest.raises(GbflowError, match="disk is full"), connection.naming_faults():
        raise P2POutOfDiskError
    with pytest.raises(GbflowError, match="lost rows"), connection.naming_faults():
        raise ShuffleClosedError
    with pytest.raises(OSError, match="a task's own"), connection.naming_faults():
        raise OSError("a task's own")
