"""How flows enter the history."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from gbcomponents.errors import GbflowError
from gbcomponents.tracking import registry, unrecorded
from gbcomponents.tracking.experiments import experiments_of
from gbcomponents.tracking.faults import Unreachable
from gbcomponents.tracking.history.events import Event, Name, as_reason, scores_of
from gbcomponents.tracking.history.reading import add_event, record
from gbcomponents.tracking.history.state import History
from gbcomponents.tracking.monitor_runs import MONITOR
from gbcomponents.tracking.outcomes import outcome_of, outcome_tags
from gbcomponents.tracking.records import FINGERPRINT, PROFILE, RESULT
from gbcomponents.tracking.runs import RETRAIN, Run
from gbcomponents.tracking.store import Store, open_store

if TYPE_CHECKING:
    from gbcomponents.validation.drift import Profile

_MOST_CAUSES = 50  # so that an event fits its parameter
_QUOTED_OR_FIGURE = re.compile(r"""((?<!\w)'[^']*'|"[^"]*")|\([^)]*\)|-?\d+(?:[,.]\d+)*""")


def commit_run(
    run: Run,
    *,
    fingerprint: str,
    result: Mapping[str, Any],
    profile: "Profile",
    champion: int | None,
    best: int | None = None,
    holds: Sequence[str] = (),
) -> History:
    """Finish a run, enter it in the history, which makes the model `champion` the champion, and let it be reused.

    In that order, the alias never points at an unfinished run, and a run that dies before its promotion is repeated
    rather than skipped. `holds` are the findings for which the run is held.
    """
    run.log_json(RESULT, result)
    run.log_text(PROFILE, profile.model_dump_json())
    run.store.client.set_terminated(run.id)
    result = {**result, "promoted": champion is not None}
    causes = sorted({_cause(finding) for finding in holds})[:_MOST_CAUSES]
    facts = {"run_id": run.id, "fingerprint": fingerprint, "best": best, "causes": causes}
    event = _run_event(result, result.get("gate_reason", ""), **facts)
    started = datetime.fromtimestamp(run.store.client.get_run(run.id).info.start_time / 1000, UTC)
    history = add_event(run.store, run.name, lambda before: _unless_rolled_back(event, before, started))[1]
    if message := result.get("attention"):
        facts = {"model_version": history.champion, "run_id": run.id, "reason": as_reason(message)}
        history = record(run.store, run.name, Event.model_validate({"event": "decayed", "source": RETRAIN, **facts}))
    run.log(tags={**outcome_tags(run.name, result), FINGERPRINT: fingerprint, registry.FORMAT: registry.FORMAT_VERSION})
    return history


def record_skip(store: Store, name: str, result: Mapping[str, Any]) -> History:
    """Enter a run that was skipped in favour of an earlier result."""
    reason = f"The input and the settings are those of model {result['model_version']}."
    return record(store, name, _run_event(result, reason, run_id=result["run_id"]))


def record_finding(run: Run, result: Mapping[str, Any]) -> History:
    """Enter what the monitor has found."""
    name: Name = "decayed" if result["decayed"] else "drifted" if result["drifted"] else "monitored"
    event = Event(
        event=name,
        source=MONITOR,
        reason=as_reason(result["finding"]),
        model_version=result["model_version"],
        run_id=run.id,
        drifted=result["drifted"],
        estimates=result.get("estimated_metrics", {}),
        clears_decay=result["verdict"] == "fine",
        **scores_of(result),
    )
    return record(run.store, run.name, event)


@contextmanager
def noting_failure(name: str, source: str = RETRAIN) -> Iterator[None]:
    """Enter a failure of the block. One inside a retraining's MLflow run needs no note, since the run tells of it."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Unreachable) or not _record_failure(name, source, error):
            unrecorded.note(name, error, source=source)
        raise


def _record_failure(name: str, source: str, error: Exception) -> bool:
    try:
        store = open_store(patience=0)
        if registry.is_name(name) and experiments_of(store, name):  # a mistyped name makes no pipeline
            record(store, name, Event(event="failed", source=source, reason=as_reason(error) or type(error).__name__))
    except GbflowError:
        return False
    return True


def _unless_rolled_back(event: Event, history: History, started: datetime) -> Event:
    """A run that was checked against an input which a person has taken back meanwhile would bring that input back."""
    if event.event != "held" and any(each.event == "rolled_back" and each.time > started for each in history.events):
        raise GbflowError(
            f"{history.name!r} was rolled back while this run was at work, so model {event.model_version} is not "
            "promoted and its input is not accepted. Run again, to compare both with the present champion."
        )
    return event


def _run_event(result: Mapping[str, Any], reason: str, **facts: Any) -> Event:
    numbers = {key: result[key] for key in ("dataset_version", "model_version")}
    told = {"event": outcome_of(result), "source": RETRAIN, "reason": as_reason(reason)}
    return Event.model_validate(told | numbers | scores_of(result) | facts)


def _cause(finding: str) -> str:
    """Hash a finding's first clause without its figures and examples, which change as a table grows."""
    words = _QUOTED_OR_FIGURE.sub(lambda found: (found[1] or "").replace(" ", "_"), finding)
    return hashlib.sha256(re.split(r"[.:] ", words)[0].encode(errors="replace")).hexdigest()[:12]
