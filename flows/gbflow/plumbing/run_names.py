"""Names a flow run so that Prefect's list shows its pipeline, version, outcome and score."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import httpx
from prefect.context import FlowRunContext
from prefect.exceptions import PrefectException

from gbcomponents.tracking.monitor_runs import state_of
from gbcomponents.tracking.outcomes import MAIN_SCORE, main_score, result_name


def name_start(pipeline: str) -> None:
    """Name the current flow run after its pipeline."""
    name_run(f"{pipeline} started")


def name_result(pipeline: str, result: Mapping[str, Any]) -> None:
    """Name the current flow run after its result."""
    name_run(f"{pipeline} {result_name(result)}{_shown_score(result)}")


def name_finding(pipeline: str, result: Mapping[str, Any]) -> None:
    """Name the current flow run after what the monitor has found."""
    name_run(f"{pipeline} monitor model {result['model_version']} {state_of(result)}{_shown_score(result)}")


@contextmanager
def naming_failure(pipeline: str) -> Iterator[None]:
    """Name the current flow run as failed when the block raises."""
    try:
        yield
    except Exception:
        name_run(f"{pipeline} failed")
        raise


def name_run(name: str) -> None:
    """Name the current flow run."""
    context = FlowRunContext.get()
    if context and context.flow_run:
        with suppress(httpx.HTTPError, PrefectException):  # a name is not worth a run, or its real error
            context.client.update_flow_run(context.flow_run.id, name=name)


def _shown_score(result: Mapping[str, Any]) -> str:
    score = main_score(result)
    return "" if score is None else f", {MAIN_SCORE} {score:.3f}"
