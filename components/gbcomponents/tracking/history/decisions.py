"""What a person decides: to accept a model, to reject one, or to go back to the champion before."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.tracking import registry
from gbcomponents.tracking.champion import champion_lock, require_champion
from gbcomponents.tracking.history.events import LONGEST_REASON, Event, Name, as_reason
from gbcomponents.tracking.history.reading import add_event
from gbcomponents.tracking.history.state import History
from gbcomponents.tracking.models import ModelRecord, check_model, get_model, list_models
from gbcomponents.tracking.store import Store, current_user

Action = Literal["accept", "reject", "rollback"]


class StaleDecision(InputError):
    """The pipeline has changed since the person looked at it."""


@dataclass(frozen=True)
class Decision:
    """What a decision did. If it was in effect already, `changed` is False and nothing was recorded."""

    name: str
    action: Action
    model_version: int
    """The model that was accepted, rejected or rolled back from."""
    champion: int | None
    previous: int | None
    dataset_version: int | None
    """The champion's sample."""
    changed: bool
    message: str


def decide(
    store: Store,
    name: str,
    action: Action,
    version: int | None = None,
    *,
    reason: str = "",
    user: str | None = None,
    seen: int | None = None,
) -> Decision:
    """Carry out a decision, and record who made it and why.

    Args:
        action: `accept` makes the model the champion and accepts its input. `reject` keeps both out. `rollback`
            goes back to the champion before, and to the input that was accepted then.
        version: The model. For a rollback it is the champion to leave, by default the present one.
        seen: The history's `revision` when the person looked. If it has changed, `StaleDecision` is raised.
    """
    if action not in _CHOICES:
        raise InputError(f"There is no action {action!r}.{did_you_mean(action, _CHOICES)}")
    if len(reason) > LONGEST_REASON:
        raise InputError(f"The reason has {len(reason):,} characters. Shorten it to {LONGEST_REASON:,}.")
    if version is None and action != "rollback":
        raise InputError(f"Give the number of the model to {action}. `gbflow status` shows it.")
    registry.require_entry(store, name)
    number = require_champion(store, name) if version is None else version
    event_name, choose_model = _CHOICES[action]

    def choose(history: History) -> Event | None:
        if _is_in_effect(store, history, action, number):
            return None
        if seen is not None and history.revision > seen:
            raise StaleDecision(f"Nothing was changed. {_news(history)} Look at the pipeline again, and then decide.")
        model = choose_model(store, history, number)
        facts: dict[str, Any] = {"model_version": model.version, "dataset_version": model.dataset_version}
        if action == "reject" and (run := history.runs.get(model.run_id)):
            facts |= {"fingerprint": run.fingerprint, "causes": run.causes}
        who = (user or "").strip() or current_user()
        return Event(
            event=event_name, source="person", user=who, reason=as_reason(reason), run_id=model.run_id, **facts
        )

    with champion_lock(store, name):  # which keeps a prune from deleting the model meanwhile
        before, after = add_event(store, name, choose)
    samples = {model.version: model.dataset_version for model in list_models(store, name)}
    sample = samples.get(after.champion or 0)
    message = _describe(action, number, before, after, sample)
    return Decision(name, action, number, after.champion, before.champion, sample, after is not before, message)


def _is_in_effect(store: Store, history: History, action: Action, version: int) -> bool:
    if action == "accept":
        return history.champion == version
    if action == "reject":
        return history.marks.get(get_model(store, history.name, version).run_id) == "rejected"
    moves = [event for event in history.events if event.moves_champion][-2:]
    return len(moves) == 2 and moves[0].model_version == version and moves[1].event == "rolled_back"


def _to_accept(store: Store, history: History, version: int) -> ModelRecord:
    check_model(store, history.name, version)
    return get_model(store, history.name, version)


def _to_reject(store: Store, history: History, version: int) -> ModelRecord:
    if version == history.champion:
        raise InputError(
            f"Model version {version} is the champion of {history.name!r}, so it cannot be rejected. "
            "Replace it first, with `gbflow rollback` or `gbflow promote`."
        )
    return get_model(store, history.name, version)


def _to_return_to(store: Store, history: History, version: int) -> ModelRecord:
    if version != history.champion:
        raise StaleDecision(f"Nothing was changed: model version {version} is not the champion. {_news(history)}")
    candidates = {record.version for record in list_models(store, history.name)} - {version}
    earlier = [each for each in history.trail if each in candidates]
    if not earlier:
        raise InputError(
            f"{history.name!r} had no champion before model version {version}. Choose one with `gbflow promote`."
        )
    return _to_accept(store, history, earlier[-1])


_CHOICES: dict[Action, tuple[Name, Callable[[Store, History, int], ModelRecord]]] = {
    "accept": ("promoted", _to_accept),
    "reject": ("rejected", _to_reject),
    "rollback": ("rolled_back", _to_return_to),
}


def _news(history: History) -> str:
    if not history.revision:
        return f"{history.name!r} has no champion."
    event = history.events[history.revision - 1]
    verbs = {"rejected": "was rejected", "rolled_back": "became the champion again, by a rollback"}
    what = verbs.get(event.event, "became the champion")
    subject = f"model version {event.model_version} {what}" if event.model_version else "the champion was removed"
    who = event.user if event.source == "person" else event.source
    why = f' The reason was: "{event.reason}"' if event.source == "person" and event.reason else ""
    return f"At {event.time:%Y-%m-%d %H:%M} UTC, {subject} ({who}).{why}"


def _describe(action: Action, version: int, before: History, after: History, sample: int | None) -> str:
    if action == "reject":
        stays = f" The champion is still model version {after.champion}." if after.champion else ""
        if after.hold:
            stays += f" Model {after.hold.model_version} is from another input, and is still held."
        state = "was rejected already" if after is before else "is rejected"
        return f"Model version {version} of {after.name} {state}, and its input stays out.{stays}"
    champion = f"The champion of {after.name} is model version {after.champion}, from version {sample} of the sample."
    if after is before:
        return f"{champion} It was already, so nothing has changed."
    replaced = f" It replaces model version {before.champion}." if before.champion else ""
    if after.hold and not before.hold:
        replaced += f" The input of model {after.hold.model_version} is held again."
        replaced += f" To keep it out, run: {after.command('reject', after.hold.model_version)}"
    return champion + replaced
