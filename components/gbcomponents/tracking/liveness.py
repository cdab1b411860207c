"""Tells a run whose process died from one that is still at work, and closes the first kind.

A live run holds a file lock in its home and stamps a heartbeat on itself in MLflow. A process of the same home knows
from the lock at once. Any other has to wait until the heartbeat is stale.
"""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout
from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError
from gbcomponents.tracking import unrecorded
from gbcomponents.tracking.experiments import search_runs
from gbcomponents.tracking.outcomes import failure_tags
from gbcomponents.tracking.store import Store

OWNER = "gbflow.owner"
HEARTBEAT = "gbflow.heartbeat"
ERROR = "gbflow.error"
BEAT_SECONDS = 60
STALE_SECONDS = 30 * 60


@contextmanager
def ownership(store: Store) -> Iterator[str]:
    """Hold a new lock, and yield the name by which other processes find it."""
    owner = uuid.uuid4().hex
    path = store.lock_path(owner)
    lock = FileLock(path, thread_local=False)
    store.call(lock.acquire)
    try:
        yield owner
    finally:
        lock.release()


def forget_owner(store: Store, owner: str) -> None:
    """Remove the lock's file once its runs are closed. Until then the file is the evidence against them."""
    with suppress(OSError, GbflowError):
        store.lock_path(owner).unlink()


@contextmanager
def heartbeat(store: Store, run_id: str) -> Iterator[None]:
    """Stamp the run with the time, regularly, from a background thread."""
    stopped = threading.Event()

    def beat() -> None:
        while not stopped.wait(BEAT_SECONDS):
            with suppress(GbflowError):
                store.client.set_tag(run_id, HEARTBEAT, int(time.time()))

    threading.Thread(target=beat, name="gbflow-heartbeat", daemon=True).start()
    try:
        yield
    finally:
        stopped.set()


def open_runs(store: Store, name: str) -> Iterator[MlflowRun]:
    """Yield the runs of a pipeline that MLflow shows as running, latest first."""
    return search_runs(store, name, "attributes.status = 'RUNNING'", page_size=1000)


def close_abandoned(store: Store, name: str) -> list[str]:
    """Mark as KILLED the runs of a pipeline whose process is gone, and return their ids."""
    abandoned = [run for run in open_runs(store, name) if has_ended(store, run)]
    closed = []
    for run_id in (run.info.run_id for run in abandoned):
        if store.client.get_run(run_id).info.status == "RUNNING":  # its owner may have finished since the search
            store.client.set_tag(run_id, ERROR, cause_of_end(name, run_id))
            if store.client.get_run(run_id).data.tags.get("gbflow.kind") == "retrain":
                for key, value in failure_tags(name).items():
                    store.client.set_tag(run_id, key, value)
            store.client.set_terminated(run_id, "KILLED")
            closed.append(run_id)
    for run in abandoned:
        forget_owner(store, run.data.tags[OWNER])
    return closed


def cause_of_end(name: str, run_id: str) -> str:
    """Return what this home knows of why a run was left unfinished."""
    return unrecorded.reason_of(name, run_id) or "The process ended before it could close this run."


def has_ended(store: Store, run: MlflowRun) -> bool:
    """Tell whether no process will add to a run. One that MLflow shows as finished may still be committing."""
    if run.info.status in ("FAILED", "KILLED") or OWNER not in run.data.tags:
        return run.info.status != "RUNNING"
    path = store.lock_path(run.data.tags[OWNER])
    if not path.exists():
        last_sign = float(run.data.tags.get(HEARTBEAT, run.info.start_time / 1000))
        return time.time() - last_sign > STALE_SECONDS
    try:
        with FileLock(path, blocking=False):
            return True
    except (Timeout, PermissionError):
        return False
