"""A stage is a Prefect task that shows itself on the terminal and is timed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

from gbcomponents.freeing import release_memory
from gbflow.terminal.interrupts import honouring_ctrl_c
from gbflow.terminal.progress import show_stage

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_seconds: ContextVar[dict[str, float]] = ContextVar("seconds")


class _Stage(Task[Parameters, Result]):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with honouring_ctrl_c():
            return super().__call__(*args, **kwargs)


def stage(**options: Any) -> Callable[[Callable[Parameters, Result]], Task[Parameters, Result]]:
    """Return a decorator like `prefect.task`. Tables pass between stages in memory, unhashed and unstored."""

    def decorate(function: Callable[Parameters, Result]) -> Task[Parameters, Result]:
        name = function.__name__.replace("_", " ")

        @wraps(function)
        def timed(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
            start = time.perf_counter()
            with show_stage(name):
                result = function(*args, **kwargs)
                release_memory()
            stage_seconds()[function.__name__] = time.perf_counter() - start
            return result

        return _Stage(timed, name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, **options)

    return decorate


@contextmanager
def timing_stages() -> Iterator[None]:
    """Start a fresh record of the time that each stage takes."""
    token = _seconds.set({})
    try:
        yield
    finally:
        _seconds.reset(token)


def stage_seconds() -> dict[str, float]:
    """Return the seconds of each stage that has finished in this run."""
    return _seconds.get({})
