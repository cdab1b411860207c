"""Ends, in Prefect, the runs whose process was killed and so could not report it."""

import atexit
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from gbflow.plumbing.run_marks import Mark, abandoned_marks, holding

log = logging.getLogger(__name__)

_MESSAGE = "The process ended before it could close this run."
_FORGET_SECONDS = 30 * 86400  # a run that the server does not know belongs to another, which may be used again
_call: ContextVar[ExitStack | None] = ContextVar("call", default=None)


def read_all(read: Callable[..., list[Any]], **conditions: Any) -> list[Any]:
    """Return every result of one of the client's `read_` methods, in pages of the size that the server chooses."""
    found: list[Any] = []
    while page := read(**conditions, offset=len(found)):
        found += page
    return found


@contextmanager
def calling_flow() -> Iterator[None]:
    """Keep a flow that is called in this block marked as alive until Prefect has been told how it ended."""
    try:
        with ExitStack() as stack:
            stack.callback(_call.reset, _call.set(stack))
            yield
    finally:
        settle_killed_runs()  # which also clears this run's mark


def mark_alive(server: str) -> None:
    """Mark the current flow run as this process's."""
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        return
    with get_client(sync_client=True) as client:
        mark = Mark(str(context.flow_run.id), client.read_flow_run(context.flow_run.id).run_count, server)
    stack = _call.get()
    if stack is None:  # a deployment's run has the process to itself, and its worker reports an exit
        stack = ExitStack()
        stack.callback(mark.remove)
        atexit.register(stack.close)
    with suppress(OSError):  # the run itself says what is wrong with a full or read-only home
        stack.enter_context(holding(mark))


def settle_killed_runs() -> None:
    """Mark as Crashed the runs of this home and machine whose process is gone. If that fails, it is left for later."""
    marks = abandoned_marks()
    if not marks:
        return
    try:
        with get_client(sync_client=True) as client:
            for mark in marks:
                _settle(client, mark)
    except (httpx.HTTPError, OSError, RuntimeError) as error:
        log.debug("Killed runs stay as they are for now: %s", type(error).__name__)


def _settle(client: SyncPrefectClient, mark: Mark) -> None:
    try:
        run = client.read_flow_run(UUID(mark.flow_run_id))
    except ObjectNotFound:
        if time.time() - mark.path.stat().st_mtime > _FORGET_SECONDS:
            mark.remove()
        return
    retried = run.run_count != mark.attempt  # perhaps on another machine, where it may be alive
    if not retried and run.state_type in (StateType.RUNNING, StateType.CANCELLING):
        this_run = filters.FlowRunFilter(id=filters.FlowRunFilterId(any_=[run.id]))
        for task in read_all(client.read_task_runs, flow_run_filter=this_run):
            if task.state and not task.state.is_final():
                client.set_task_run_state(task.id, Crashed(message=_MESSAGE), force=True)
        ending = Crashed if run.state_type == StateType.RUNNING else Cancelled
        client.set_flow_run_state(run.id, ending(message=_MESSAGE))
    mark.remove()
