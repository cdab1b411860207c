"""The state of pipelines at a glance: their champions and how their latest runs ended.

A run that is skipped, or fails before it has read its table, has no MLflow run. The latest of those are noted in a tag
of the pipeline's experiment, or in the home if MLflow cannot take the note.
"""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Any, cast

from mlflow.entities import Experiment
from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError, did_you_mean
from gbcomponents.secrets import redact
from gbcomponents.tracking import liveness, monitor_runs, registry, unrecorded
from gbcomponents.tracking.champion import champion_version
from gbcomponents.tracking.datasets import DATASET_VERSION
from gbcomponents.tracking.experiments import experiments_of, pipeline_names
from gbcomponents.tracking.faults import NotFound, Unreachable
from gbcomponents.tracking.models import MODEL_VERSION, get_model
from gbcomponents.tracking.outcomes import MAIN_SCORE, OUTCOME, Outcome, main_score
from gbcomponents.tracking.records import is_committed, retraining_runs
from gbcomponents.tracking.store import Store, open_store

_NOTES = "mlflow.gbflow.untracked_runs"  # without the prefix, the list of experiments shows the raw JSON
_MOST_NOTES = 10  # as many as `gbflow status NAME` shows by default
_LONGEST_REASON = 150  # so that the notes fit the 5,000 characters of a tag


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


@dataclass(frozen=True)
class PipelineStatus:
    """A pipeline's champion, and its runs from the latest back."""

    name: str
    champion: ChampionStatus | None
    runs: list[RunStatus]
    monitor: monitor_runs.MonitorStatus | None = None
    """The monitor's latest finding about the champion."""


def all_statuses(store: Store, runs: int) -> list[PipelineStatus]:
    """Return the state of every pipeline, by name."""
    return [_status(store, name, runs) for name in _pipelines(store)]


def pipeline_status(store: Store, name: str, runs: int) -> PipelineStatus:
    """Return the state of one pipeline, or say which there are."""
    registry.check_name(name)
    if _has_runs(store, name):
        return _status(store, name, runs)
    hint = did_you_mean(name, _pipelines(store)) or " `gbflow status` lists those that have."
    raise NotFound(f"No pipeline named {name!r} has run.{hint}")


def note_skip(store: Store, name: str, earlier: Mapping[str, Any]) -> None:
    """Note that a run was skipped in favour of an earlier result."""
    numbers = {key: earlier[key] for key in ("dataset_version", "model_version")}
    with suppress(GbflowError):
        _note(store, name, {"outcome": "skipped", **numbers, "accuracy": main_score(earlier)})


@contextmanager
def noting_failure(name: str) -> Iterator[None]:
    """Note a failure of the block, which runs before there is an MLflow run."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Unreachable):
            unrecorded.note(name, error)
        else:
            _note_failure(name, error)
        raise


def _note_failure(name: str, error: Exception) -> None:
    reason = " ".join(redact(str(error)).split()) or type(error).__name__
    if len(reason) > _LONGEST_REASON:
        reason = f"{reason[:_LONGEST_REASON]}..."
    try:
        _note(open_store(patience=0), name, {"outcome": "failed", "reason": reason})
    except GbflowError:
        unrecorded.note(name, error)


def _note(store: Store, name: str, note: dict[str, Any]) -> None:
    for experiment in experiments_of(store, name)[:1]:  # a mistyped file name makes no pipeline
        notes = [*_notes(experiment, name), {"time": round(time.time(), 3), **note}][-_MOST_NOTES:]
        text = json.dumps({"format_version": registry.FORMAT_VERSION, "runs": notes}, ensure_ascii=False)
        store.client.set_experiment_tag(experiment.experiment_id, _notes_tag(experiment, name), text)


def _notes_tag(experiment: Experiment, name: str) -> str:
    return _NOTES if experiment.name == name else f"{_NOTES}.{name}"


def _notes(experiment: Experiment, name: str) -> list[dict[str, Any]]:
    tag = _notes_tag(experiment, name)
    if tag not in experiment.tags:
        return []
    document = json.loads(experiment.tags[tag])
    registry.check_format({registry.FORMAT: document["format_version"]}, f"The tag {tag} of {experiment.name!r}")
    return document["runs"]


def _pipelines(store: Store) -> list[str]:
    return [name for name in pipeline_names(store) if _has_runs(store, name)]


def _has_runs(store: Store, name: str) -> bool:
    return next(retraining_runs(store, name, page_size=1), None) is not None


def _status(store: Store, name: str, count: int) -> PipelineStatus:
    with suppress(GbflowError):  # the disk may be full, or the user may only read
        liveness.close_abandoned(store, name)
    tracked = [_tracked(store, name, run) for run in islice(retraining_runs(store, name, page_size=count), count)]
    noted = [_noted(**note) for experiment in experiments_of(store, name) for note in _notes(experiment, name)]
    unstarted = [failure for failure in unrecorded.failures(name) if failure.run_id is None]
    noted += [_noted(failure.time, outcome="failed", reason=failure.reason) for failure in unstarted]
    runs = sorted(tracked + noted, key=lambda run: run.time, reverse=True)
    champion = _champion(store, name)
    watched = monitor_runs.latest(store, name, champion.model_version) if champion else None
    return PipelineStatus(name, champion, runs[:count], watched)


def _champion(store: Store, name: str) -> ChampionStatus | None:
    number = champion_version(store, name)
    if number is None:
        return None
    model, accuracy = get_model(store, name, number), None
    with suppress(NotFound):
        accuracy = store.client.get_run(model.run_id).data.metrics.get(MAIN_SCORE)
    return ChampionStatus(number, model.dataset_version, accuracy)


def _noted(time: float, **facts: Any) -> RunStatus:
    return RunStatus(datetime.fromtimestamp(time, UTC), **facts)


def _tracked(store: Store, name: str, run: MlflowRun) -> RunStatus:
    tags = run.data.tags
    outcome: Outcome = "failed" if liveness.is_abandoned(store, run) else _outcome(run)
    reason = tags.get("gbflow.gate_reason", "")
    if outcome == "failed":
        reason = tags.get(liveness.ERROR) or liveness.cause_of_end(name, run.info.run_id)
    return RunStatus(
        time=datetime.fromtimestamp(run.info.start_time / 1000, UTC),
        outcome=outcome,
        reason=reason,
        dataset_version=int(tags[DATASET_VERSION]) if DATASET_VERSION in tags else None,
        model_version=int(tags[MODEL_VERSION]) if MODEL_VERSION in tags else None,
        accuracy=run.data.metrics.get(MAIN_SCORE),
        run_id=run.info.run_id,
    )


def _outcome(run: MlflowRun) -> Outcome:
    if run.info.status == "RUNNING":
        return "running"
    if not is_committed(run):
        return "failed"
    by_gate = "promoted" if run.data.tags.get("gbflow.gate_passed") == "true" else "kept"
    return cast(Outcome, run.data.tags.get(OUTCOME, by_gate))  # the first release recorded only the gate's answer
