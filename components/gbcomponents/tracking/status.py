"""The state of pipelines at a glance: their champions, what needs attention, and how their latest runs ended."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import cast

from gbcomponents.errors import GbflowError, did_you_mean
from gbcomponents.tracking import liveness, registry
from gbcomponents.tracking.experiments import pipeline_names
from gbcomponents.tracking.faults import NotFound, Unreachable
from gbcomponents.tracking.history import Attention, Event, History, read_history
from gbcomponents.tracking.history.events import as_reason
from gbcomponents.tracking.models import get_model
from gbcomponents.tracking.monitor_runs import MONITOR, MonitorStatus
from gbcomponents.tracking.outcomes import MAIN_SCORE, Outcome
from gbcomponents.tracking.records import retraining_runs
from gbcomponents.tracking.runs import KIND, RETRAIN
from gbcomponents.tracking.store import Store


@dataclass(frozen=True)
class RunStatus:
    """How one run ended. A skipped run has the numbers of the run that it would have repeated."""

    time: datetime
    outcome: Outcome
    reason: str = ""
    dataset_version: int | None = None
    model_version: int | None = None
    accuracy: float | None = None
    run_id: str | None = None


@dataclass(frozen=True)
class ChampionStatus:
    """The champion, with the accuracy that its own run measured."""

    model_version: int
    dataset_version: int
    accuracy: float | None
    since: datetime | None


@dataclass(frozen=True)
class PipelineStatus:
    """A pipeline's champion, and its runs from the latest back."""

    name: str
    champion: ChampionStatus | None
    runs: list[RunStatus]
    monitor: MonitorStatus | None
    """The monitor's latest finding about the champion."""
    attention: list[Attention]
    history: History


def all_statuses(store: Store, runs: int) -> list[PipelineStatus]:
    """Return the state of every pipeline, by name. One that cannot be read has that as its open failure."""
    statuses = []
    for name in pipeline_names(store):
        try:
            statuses += [_status(store, name, runs)] if _has_runs(store, name) else []
        except Unreachable:
            raise
        except GbflowError as error:
            history = History(name, [Event(event="failed", source="status", reason=as_reason(error))])
            statuses.append(PipelineStatus(name, None, [], None, history.attention, history))
    return statuses


def pipeline_status(store: Store, name: str, runs: int) -> PipelineStatus:
    """Return the state of one pipeline, or say which there are."""
    registry.check_name(name)
    status = _status(store, name, runs)
    if status.runs:
        return status
    known = (each for each in pipeline_names(store) if _has_runs(store, each))
    hint = did_you_mean(name, known) or " `gbflow status` lists those that have."
    raise NotFound(f"No pipeline named {name!r} has run.{hint}")


def _has_runs(store: Store, name: str) -> bool:
    return next(retraining_runs(store, name, page_size=1), None) is not None


def _status(store: Store, name: str, count: int) -> PipelineStatus:
    with suppress(GbflowError):  # the disk may be full, or the user may only read
        liveness.close_abandoned(store, name)
    history = read_history(store, name)
    ended = sorted((event for event in history.events if event.is_run), key=lambda event: event.time, reverse=True)
    runs = [*_running(store, history), *map(_run, ended[:count])][:count]
    return PipelineStatus(name, _champion(store, history), runs, _watched(history), history.attention, history)


def _running(store: Store, history: History) -> list[RunStatus]:
    return [
        RunStatus(datetime.fromtimestamp(run.info.start_time / 1000, UTC), "running", run_id=run.info.run_id)
        for run in liveness.open_runs(store, history.name)
        if run.data.tags.get(KIND) == RETRAIN and not liveness.has_ended(store, run)
    ]


def _run(event: Event) -> RunStatus:
    return RunStatus(
        time=event.time,
        outcome=cast(Outcome, event.event),
        reason=event.reason,
        dataset_version=event.dataset_version,
        model_version=event.model_version,
        accuracy=event.metrics.get(MAIN_SCORE),
        run_id=None if event.event == "skipped" else event.run_id,
    )


def _champion(store: Store, history: History) -> ChampionStatus | None:
    if history.champion is None:
        return None
    model = get_model(store, history.name, history.champion)
    run = history.runs.get(model.run_id)
    accuracy = run.metrics.get(MAIN_SCORE) if run else None
    return ChampionStatus(model.version, model.dataset_version, accuracy, history.champion_since)


def _watched(history: History) -> MonitorStatus | None:
    """A decay stays in the status until it is resolved, even if the latest rows had no labels."""
    findings = (each for each in reversed(history.events) if each.source == MONITOR and each.event != "failed")
    event = next((each for each in findings if each.model_version == history.champion), None)
    if event is None or history.champion is None:
        return None
    accuracy, is_decayed = event.metrics.get(MAIN_SCORE), history.decay is not None
    return MonitorStatus(
        event.time, history.champion, is_decayed, event.drifted, accuracy, event.reason, str(event.run_id)
    )
