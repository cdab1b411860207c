"""How gbflow's flows meet a Prefect server: the user's when one is set, and otherwise a temporary one."""

import atexit
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from importlib.metadata import version
from typing import Any, Literal, ParamSpec, TypeVar

import httpx
from prefect import Flow
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, get_current_settings, temporary_settings
from prefect.utilities.urls import url_for

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.outages import is_transient_status
from gbcomponents.secrets import redact, redact_all
from gbflow.environment import debugging
from gbflow.plumbing.endings import with_ending
from gbflow.plumbing.killed_runs import calling_flow, mark_alive, settle_killed_runs
from gbflow.plumbing.parameters import check_arguments, storable
from gbflow.plumbing.run_marks import abandoned_marks
from gbflow.servers.temporary import TemporaryServer

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

LOCAL_UI_URL = "http://127.0.0.1:4200"  # where `gbflow ui` shows the runs of the temporary server


class _ProductFlow(Flow[Parameters, Result]):
    """A flow that stores no password and no row among its parameters, and finds itself a server when it is called."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return redact_all(super().serialize_parameters(storable(parameters)))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        check_arguments(self.fn, args, kwargs)
        with connected(), calling_flow():
            return super().__call__(*args, **kwargs)


def product_flow(**options: Any) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    """Return a decorator that works like `prefect.flow`, with the habits that all of gbflow's flows share."""

    def decorate(function: Callable[Parameters, Result]) -> Flow[Parameters, Result]:
        @wraps(function)
        def watched(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
            if context := FlowRunContext.get():
                logging.getLogger("prefect.flow_runs").addFilter(_is_worth_logging)
                mark_alive(_server_name())
                settle_killed_runs()
                if context.flow and context.flow.fn is watched:  # and not called as a plain function in another flow
                    return with_ending(lambda: function(*args, **kwargs))
            return function(*args, **kwargs)

        return _ProductFlow(watched, **{"persist_result": False, "version": version("gbflow"), **options})

    return decorate


def settle_after_command() -> None:
    """Settle killed runs for a command that runs no flow. It reaches for a server only if that has such a run."""
    if any(mark.server == _server_name() for mark in abandoned_marks()):
        with connected():
            settle_killed_runs()


def ui_link(kind: Literal["flow-run", "deployment"], identifier: object) -> str | None:
    """Return the address of a page in the Prefect UI, as Prefect itself links to it."""
    return url_for(kind, obj_id=str(identifier)) if identifier else None


def start_temporary_server() -> None:
    """Start the temporary server if flows will need it, and let it boot in the background."""
    if _needs_server():
        _temporary_server()


def await_temporary_server(meanwhile: Iterable[Callable[[], object]] = ()) -> None:
    """Wait for the temporary server, if flows need it, and do as many pieces of work as there is time for."""
    if _needs_server():
        for work in meanwhile:
            if _temporary_server().is_booting:
                work()
        _temporary_server().api_url()


def prefect_links() -> dict[str, str | None]:
    """Return the tags by which an MLflow run leads to the current flow run."""
    return {"prefect.flow_run_id": flow_run.id, "prefect.flow_run_url": ui_link("flow-run", flow_run.id)}


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Prefect logs a failure's traceback twice. A `GbflowError` needs none, and the final state gives its message."""
    error = record.exc_info[1] if record.exc_info else None
    return debugging() or not isinstance(error, GbflowError)


def _server_name() -> str:
    """Return the API's address, or '' for the temporary server, whose port is another each time."""
    url = get_current_settings().api.url or ""
    is_temporary = _temporary_server.cache_info().currsize and url == _temporary_server().known_url
    return "" if is_temporary else redact(url)


def _needs_server() -> bool:
    return not get_current_settings().api.url and FlowRunContext.get() is None


@cache
def _temporary_server() -> TemporaryServer:
    settings = get_current_settings()
    server = TemporaryServer(settings.home, settings.to_environment_variables(exclude_unset=True))
    atexit.register(server.stop)
    return server


@contextmanager
def connected() -> Iterator[None]:
    """Point Prefect's client, inside this block, at the server that flows use."""
    if not _needs_server():
        with _naming_server_faults():
            yield
        return
    updates: dict[Any, str] = {
        PREFECT_API_URL: _temporary_server().api_url(),
        PREFECT_UI_URL: get_current_settings().ui_url or LOCAL_UI_URL,
    }
    with temporary_settings(updates), _naming_server_faults():
        try:
            yield
        finally:  # logs and the states of tasks travel in the background, and must arrive before the server stops
            APILogWorker.drain_all(timeout=10)
            EventsWorker.drain_all(timeout=10)


@contextmanager
def _naming_server_faults() -> Iterator[None]:
    """Say which server failed and how, in the place of an HTTP client's traceback."""
    url = redact(str(get_current_settings().api.url))
    try:
        yield
    except (RuntimeError, httpx.HTTPError) as error:
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if isinstance(cause, httpx.HTTPStatusError) and cause.response.status_code in (401, 403):
            fix = "Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
            raise InputError(f"The Prefect server at {url} refused the request. {fix}") from error
        if isinstance(cause, httpx.HTTPStatusError) and is_transient_status(status := cause.response.status_code):
            fix = "Check the server, then run again."
            raise GbflowError(f"The Prefect server at {url} stayed unavailable (HTTP {status}). {fix}") from error
        if isinstance(cause, httpx.TransportError):
            fix = "Start it, or unset PREFECT_API_URL to run without one."
            raise GbflowError(f"Cannot reach the Prefect server at {url}. {fix}") from error
        raise
