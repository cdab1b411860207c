"""Reaching a Dask scheduler, and waiting for its results."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gbcomponents.errors import GbflowError, InputError, require_extra
from gbcomponents.secrets import redact
from gbcore.progress import tracked

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 60
_LOOK_SECONDS, _STALLED_LOOKS = 10, 6


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Yield a client of a scheduler that has a worker, and turn the cluster's failures into clear errors."""
    require_extra("distributed", "dask", "A Dask scheduler")
    from distributed import Client, KilledWorker
    from distributed.comm import CommClosedError

    shown = redact(address)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {shown}. Start one with `dask scheduler`, give its address as "
            "tcp://HOST:PORT, or leave the scheduler out to work on this machine."
        ) from error
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        _await_worker(client, shown)
        try:
            yield client
        except KilledWorker as error:
            raise GbflowError("One task killed several Dask workers in turn. Give the workers more memory.") from error
        except (CancelledError, CommClosedError) as error:
            raise GbflowError(f"Lost the Dask scheduler at {shown}. Start it again, and rerun.") from error


def _await_worker(client: "Client", shown: str) -> None:
    if not client.nthreads():
        logging.getLogger(__name__).warning("Waiting for a worker to join the Dask scheduler at %s.", shown)
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise GbflowError(f"The Dask scheduler has no worker. Start one with `dask worker {shown}`.") from error


def gather(label: str, futures: Sequence["Future"]) -> list[Any]:
    """Return the futures' results in order, reporting progress."""
    return list(tracked(label, map(result_of, futures), len(futures)))


def result_of(future: "Future") -> Any:
    """Wait for a result, unless the cluster has stalled: Dask pauses a worker that is short of memory, for ever."""
    stalled = 0
    while stalled < _STALLED_LOOKS:
        try:
            future.exception(timeout=_LOOK_SECONDS)  # unlike `result`, this never raises a task's own TimeoutError
        except TimeoutError:
            workers = future.client.scheduler_info(n_workers=-1)["workers"].values()
            paused = any(worker["status"] == "paused" for worker in workers)
            busy = any(worker["metrics"]["task_counts"].get("executing") for worker in workers)
            stalled = stalled + 1 if paused and not busy else 0
        else:
            return future.result()
    raise GbflowError("Dask has paused its workers, which are short of memory. Raise their --memory-limit, and rerun.")
