"""Lets a flow return its plain result, and still end in a state with a name of its own."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Literal

from prefect.states import Completed

from gbcomponents.secrets import redact

Ending = Literal["Held", "Decayed", "Rejected"]

_ending: ContextVar[tuple[Ending, str] | None] = ContextVar("ending", default=None)


def end_as(name: Ending, message: str) -> None:
    """Give the current flow run's final state a name. Its type stays completed, since the run has done its work."""
    _ending.set((name, redact(message)))


def with_ending(call: Callable[[], Any]) -> Any:
    """Return a flow function's result, inside the state that it asked for. Prefect hands the caller the result."""
    token = _ending.set(None)
    try:
        result, ending = call(), _ending.get()
    finally:
        _ending.reset(token)
    return Completed(name=ending[0], message=ending[1], data=result) if ending else result
