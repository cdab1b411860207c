"""What `gbflow status` says of failures that MLflow could not record."""

import resource
import uuid
from contextlib import ExitStack, contextmanager

import pytest

from gbcomponents import tracking
from gbcomponents.errors import GbflowError
from gbcomponents.tracking import liveness, unrecorded
from gbcomponents.tracking.faults import Unreachable
from gbcomponents.tracking.history.recording import noting_failure
from gbcomponents.tracking.status import pipeline_status


@pytest.fixture(scope="module")
def store():
    return tracking.open_store()


@pytest.fixture
def name(store):
    name = f"p{uuid.uuid4().hex[:8]}"
    with tracking.start_run(store, name):
        return name


@contextmanager
def full_disk():
    """Let no file be written beyond its first block, which stops SQLite."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def latest(store, name):
    return pipeline_status(store, name, 1).runs[0]


def test_a_run_that_filled_the_disk_has_failed_with_its_cause_then_and_later(store, name):
    with ExitStack() as stack:
        with pytest.raises(GbflowError), tracking.start_run(store, name) as run:
            assert latest(store, name).outcome == "running"
            stack.enter_context(full_disk())
            run.log(metrics={"accuracy": 1})
        while_full = latest(store, name)
    assert store.client.get_run(run.id).info.status == "RUNNING"
    assert (while_full.run_id, while_full.outcome) == (run.id, "failed")
    assert "the disk is full" in while_full.reason
    assert latest(store, name) == while_full
    assert store.client.get_run(run.id).data.tags[liveness.ERROR] == while_full.reason


def test_a_run_that_could_not_start_on_a_full_disk_is_listed(store, name):
    with full_disk(), pytest.raises(GbflowError), tracking.start_run(store, name):
        pass
    found = latest(store, name)
    assert (found.run_id, found.outcome, "the disk is full" in found.reason) == (None, "failed", True)


@pytest.mark.parametrize("has_started", [False, True])
def test_an_outage_is_given_as_the_cause(store, name, has_started):
    with pytest.raises(Unreachable), tracking.start_run(store, name) if has_started else noting_failure(name):
        raise Unreachable("MLflow at http://me:hunter2@127.0.0.1 is down.")
    found = latest(store, name)
    assert (found.outcome, found.reason.endswith("is down."), "hunter2" in found.reason) == ("failed", True, False)


def test_the_oldest_failures_give_way(name):
    for number in range(20):
        unrecorded.note(name, OSError(f"{number} {'é' * 5000}"))
    assert [failure.reason.split()[0] for failure in unrecorded.failures(name)] == ["17", "18", "19"]
