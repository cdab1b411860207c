"""Reaching a Dask scheduler, and waiting for its results."""

import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

from gbcomponents.errors import GbflowError, InputError, require_extra
from gbcomponents.secrets import redact
from gbcore.text.model import TextModel
from gbcore.utils.progress import tracked

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 60
_LOOK_SECONDS, _STALLED_SECONDS = 10, 60
_JOBS_A_THREAD = 2  # one that runs, and one that waits so that the thread never does
_SHUFFLE_FAULTS = {  # by name, because distributed keeps these classes in a private module
    "P2POutOfDiskError": "A Dask worker's disk is full. Give it a larger --local-directory, and rerun.",
    "P2PConsistencyError": "Dask lost rows on their way between workers, probably because one died. Run again.",
}

Result = TypeVar("Result")


def open_client(address: str) -> "Client":
    """Return a client of a scheduler that has a worker. The caller closes it."""
    require_extra("distributed", "dask", "A Dask scheduler")
    from distributed import Client

    shown = redact(address)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {shown}. Start one with `dask scheduler`, give its address as "
            "tcp://HOST:PORT, or leave the scheduler out to work on this machine."
        ) from error
    with ExitStack() as on_failure, naming_faults():
        on_failure.callback(client.close)
        _await_worker(client, shown)
        on_failure.pop_all()
    return client


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Yield a client for the length of a block."""
    with open_client(address) as client, using_cluster():
        yield client


def connect_if(address: str | None) -> AbstractContextManager["Client | None"]:
    """Connect if there is an address."""
    return connect(address) if address else nullcontext()


@contextmanager
def using_cluster() -> Iterator[None]:
    """Name the cluster's faults, and keep quiet about large tasks, which carry models on purpose."""
    with warnings.catch_warnings(), naming_faults():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


@contextmanager
def naming_faults() -> Iterator[None]:
    """Turn the cluster's failures into clear errors."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise GbflowError("One task killed several Dask workers in turn. Give the workers more memory.") from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise GbflowError("Lost the Dask scheduler. Start it again, and rerun.") from error
    except (OSError, RuntimeError) as error:
        for kind in type(error).__mro__:
            if message := _SHUFFLE_FAULTS.get(kind.__name__):
                raise GbflowError(message) from error
        raise


def _await_worker(client: "Client", shown: str) -> None:
    if not client.nthreads():
        logging.getLogger(__name__).warning("Waiting for a worker to join the Dask scheduler at %s.", shown)
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise GbflowError(f"The Dask scheduler has no worker. Start one with `dask worker {shown}`.") from error


def gather(label: str | None, futures: Sequence["Future"]) -> list[Any]:
    """Return the futures' results in order, reporting progress under a label."""
    return list(tracked(label, map(result_of, futures), len(futures)) if label else map(result_of, futures))


def stream(
    client: "Client", label: str | None, jobs: Sequence[Callable[..., Result]], *arguments: Sequence[Any]
) -> Iterator[Result]:
    """Yield the jobs' results in order. Few start ahead, since results that wait their turn fill the workers."""

    def results() -> Iterator[Result]:
        with naming_faults():
            ahead, waiting = _JOBS_A_THREAD * sum(client.nthreads().values()), deque["Future"]()
            for job, *own in zip(jobs, *arguments, strict=True):
                waiting.append(client.submit(job, *own, pure=False))
                if len(waiting) > ahead:
                    yield result_of(waiting.popleft())
            while waiting:
                yield result_of(waiting.popleft())

    return tracked(label, results(), len(jobs)) if label else results()


def result_of(future: "Future") -> Any:
    """Wait for a result, unless the cluster has stalled."""
    watch = StallWatch(future.client)
    with naming_faults():
        while True:
            try:
                future.exception(timeout=_LOOK_SECONDS)  # unlike `result`, this never raises a task's own TimeoutError
            except TimeoutError:
                watch.look()
            else:
                return future.result()


class StallWatch:
    """Dask waits for ever on workers that are gone, or that it has paused for lack of memory."""

    def __init__(self, client: "Client") -> None:
        self._client, self._since = client, time.monotonic()

    def look(self) -> dict[str, Any]:
        """Return the workers by their address, unless none has been able to work for too long."""
        workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        paused = any(worker["status"] == "paused" for worker in workers.values())
        busy = any(worker["metrics"]["task_counts"].get("executing") for worker in workers.values())
        if workers and (busy or not paused):
            self._since = time.monotonic()
        if time.monotonic() - self._since < _STALLED_SECONDS:
            return workers
        if workers:
            raise GbflowError(
                "Dask has paused its workers, which are short of memory. Raise their --memory-limit, and rerun."
            )
        raise GbflowError("The Dask scheduler has lost all its workers. Start them again, and rerun.")


def share_text_model(client: "Client", model: TextModel) -> TextModel:
    """Send a text model's files to the workers, which then need no hub. Return it set to one thread for each task."""
    with naming_faults():
        client.run(model.load, model.runtime.files)
    return model.model_copy(update={"n_jobs": 1})
