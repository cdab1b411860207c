"""The Prefect events of a pipeline, on which automations can act."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from prefect.events import emit_event

from gbcomponents.secrets import redact

Event = Literal[
    "gbflow.run.failed",
    "gbflow.drift.detected",
    "gbflow.model.decayed",
    "gbflow.model.promoted",
    "gbflow.model.rejected",
    "gbflow.model.rolled_back",
]


def announce(event: Event, pipeline: str, message: str, **details: str | int) -> None:
    """Emit an event about a pipeline, with a sentence for people."""
    resource = {"prefect.resource.id": f"gbflow.pipeline.{pipeline}", "prefect.resource.name": pipeline}
    emit_event(event, resource, payload={"message": redact(message), **details})


@contextmanager
def announcing_failure(pipeline: str) -> Iterator[None]:
    """Emit `gbflow.run.failed` when the block raises."""
    try:
        yield
    except Exception as error:
        message = str(error)[:2000] or type(error).__name__
        announce("gbflow.run.failed", pipeline, message, exit_status=getattr(error, "exit_status", 1))
        raise
