"""Finds the events that a history lacks: of killed runs, of releases without a history, and of MLflow's own UI."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from typing import Any

from mlflow.entities import Run as MlflowRun

from gbcomponents.tracking import liveness, monitor_runs, registry, unrecorded
from gbcomponents.tracking.champion import ALIAS
from gbcomponents.tracking.datasets import DATASET_VERSION
from gbcomponents.tracking.experiments import experiments_of
from gbcomponents.tracking.history.events import Event, as_reason, scores_of
from gbcomponents.tracking.history.state import History
from gbcomponents.tracking.models import MODEL_VERSION
from gbcomponents.tracking.outcomes import OUTCOME
from gbcomponents.tracking.records import FINGERPRINT, committed_runs, is_committed, retraining_runs
from gbcomponents.tracking.runs import KIND, USER
from gbcomponents.tracking.store import Store

_UNKNOWN = "unknown"
_OVERLAP = 2  # known runs to look past, since a run on another machine may end after one that started later
# What releases without a history stored in its place. These tags are read once, and never written.
_ACCEPTED = "gbflow.accepted"
_TRAIL = "gbflow.earlier_champions"
_NOTES = "mlflow.gbflow.untracked_runs"


def missing_events(store: Store, history: History) -> list[Event]:
    """Return the events that belong after those of a history, in order."""
    name, is_first = history.name, not history.events
    found = [*_unknown_runs(store, history), *_unrecorded_failures(history)]
    if is_first:
        found += [*_monitor_runs(store, name), *_notes(store, name)]
    found.sort(key=lambda event: event.time)
    if is_first:
        found = _with_skipped_runs(found)
    expected = History(name, [*history.events, *found]) if found else history
    entry = registry.find_entry(store, name)
    champion = int(entry.aliases[ALIAS]) if entry and ALIAS in entry.aliases else None
    trail = json.loads(entry.tags[_TRAIL]) if is_first and entry and _TRAIL in entry.tags else None
    if champion != expected.champion or trail not in (None, expected.trail):
        place = "before this history began" if is_first else "outside gbflow, and this was noticed now"
        reason = f"The alias {ALIAS} was {'moved' if champion else 'removed'} {place}."
        marked = {
            expected.runs[run].model_version: mark for run, mark in expected.marks.items() if run in expected.runs
        }
        if champion in marked:
            reason += f" Model {champion} had been {marked[champion]}, and is now accepted. A rollback undoes that."
        moved = {"model_version": champion, "reason": reason, "trail": trail}
        found.append(Event.model_validate({"event": "alias_moved", "source": "mlflow", "user": _UNKNOWN, **moved}))
    return found


def _unknown_runs(store: Store, history: History) -> Iterator[Event]:
    known = {event.run_id for event in history.events if event.is_run}
    passed, runs = 0, retraining_runs(store, history.name, page_size=_OVERLAP + 1 if known else 1000)
    if not history.events:  # a finished run is known by its fingerprint, even without the tag of its kind
        runs = chain(runs, (run for run in committed_runs(store, history.name) if KIND not in run.data.tags))
    for run in runs:
        if run.info.run_id in known:
            passed += 1
            if passed == _OVERLAP:
                return
        elif is_committed(run):
            yield from _committed(run)
        elif liveness.has_ended(store, run):
            reason = run.data.tags.get(liveness.ERROR) or liveness.cause_of_end(history.name, run.info.run_id)
            yield _run_event(run, event="failed", reason=as_reason(reason))


def _committed(run: MlflowRun) -> Iterator[Event]:
    tags, metrics = run.data.tags, run.data.metrics
    by_gate = "promoted" if tags.get("gbflow.gate_passed") == "true" else "kept"  # all that the first release recorded
    intervals = {name: (metrics.get(f"low.{name}"), metrics.get(f"high.{name}")) for name in metrics}
    scores = scores_of({"metrics": metrics, "intervals": intervals})
    reason = as_reason(tags.get("gbflow.gate_reason", ""))
    yield _run_event(run, event=tags.get(OUTCOME, by_gate), reason=reason, fingerprint=tags[FINGERPRINT], **scores)
    if _ACCEPTED in tags and tags.get(OUTCOME, by_gate) != "promoted":
        reason = "Promoted with an earlier release, which recorded neither the time nor the reason."
        yield _run_event(run, event="promoted", source="person", user=_UNKNOWN, reason=reason)


def _run_event(run: MlflowRun, **fields: Any) -> Event:
    tags = run.data.tags
    facts = {
        "source": "retrain",
        "time": _time(run.info.start_time / 1000),
        "user": tags.get(USER, _UNKNOWN),
        "run_id": run.info.run_id,
        "model_version": tags.get(MODEL_VERSION),
        "dataset_version": tags.get(DATASET_VERSION),
    }
    return Event.model_validate(facts | fields)


def _unrecorded_failures(history: History) -> Iterator[Event]:
    known = {event.time for event in history.events if event.event == "failed"}
    for failure in unrecorded.failures(history.name):
        if failure.run_id is None and _time(failure.time) not in known:
            yield Event(
                event="failed", source=failure.source, time=_time(failure.time), reason=as_reason(failure.reason)
            )


def _monitor_runs(store: Store, name: str) -> Iterator[Event]:
    for run in monitor_runs.all_runs(store, name):
        found = monitor_runs.status_of(run)
        yield _run_event(
            run,
            event="decayed" if found.decayed else "drifted" if found.drifted else "monitored",
            source=monitor_runs.MONITOR,
            model_version=found.model_version,
            reason=as_reason(found.finding),
            drifted=found.drifted,
            clears_decay=found.finding.startswith("The champion has not decayed."),
            **scores_of({"metrics": run.data.metrics}),
        )


def _notes(store: Store, name: str) -> Iterator[Event]:
    """Yield the skips and the early failures, which had no MLflow run."""
    for experiment in experiments_of(store, name):
        text = experiment.tags.get(_NOTES if experiment.name == name else f"{_NOTES}.{name}")
        for note in json.loads(text)["runs"] if text else []:
            facts = {"event": note["outcome"], "source": "retrain", "time": _time(note["time"]), "user": _UNKNOWN}
            yield Event.model_validate(note | facts | scores_of({"metrics": note}))


def _with_skipped_runs(events: list[Event]) -> list[Event]:
    """A note of a skip names the model, and not its run."""
    run_of = {event.model_version: event.run_id for event in events if event.fingerprint}
    return [
        event.model_copy(update={"run_id": run_of.get(event.model_version)}) if event.event == "skipped" else event
        for event in events
    ]


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
