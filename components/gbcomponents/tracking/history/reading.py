"""Reads a history and adds to it, and keeps MLflow's registry in step with it.

An event counts once it is stored. The registry follows, and then the event is marked as applied. Whoever finds an
event without that mark finishes the work, so a kill between the writes is never taken for a change made in MLflow.
"""

import logging
import random
import time
from collections.abc import Callable
from contextlib import suppress

from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError
from gbcomponents.tracking import champion, registry
from gbcomponents.tracking.faults import NotFound, Unreachable
from gbcomponents.tracking.history.catching_up import missing_events
from gbcomponents.tracking.history.events import Event
from gbcomponents.tracking.history.journal import Journal, read_journal
from gbcomponents.tracking.history.state import History
from gbcomponents.tracking.records import PRUNED
from gbcomponents.tracking.store import Store

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 0.1  # seconds, so that two writers who have collided do not collide again


def read_history(store: Store, name: str) -> History:
    """Return a pipeline's history, which is empty if it has never run.

    Events that the stored history lacks are added to it. If this user cannot write, they are only returned.
    """
    registry.check_name(name)
    try:
        return _up_to_date(store, name)[1]
    except Unreachable:
        raise
    except GbflowError as error:
        log.debug("The history of %r is read as it is: %s", name, error)
    journal = read_journal(store, name)
    history = History(name, journal.events)
    return history if journal.unapplied else History(name, [*journal.events, *missing_events(store, history)])


def last_accepted_run(store: Store, name: str) -> MlflowRun | None:
    """Return the run of the last accepted input. A run that was deleted or pruned is passed over."""
    for run_id in read_history(store, name).accepted_runs:
        with suppress(NotFound):
            run = store.client.get_run(run_id)
            if run.info.lifecycle_stage == "active" and PRUNED not in run.data.tags:
                return run
    return None


def add_event(store: Store, name: str, choose: Callable[[History], Event | None]) -> tuple[History, History]:
    """Add the event that `choose` returns for the history, and ask again if that has grown meanwhile.

    Returns the history before and after. They are the same object if `choose` returned None.
    """
    while True:
        journal, before = _up_to_date(store, name)
        event = choose(before)
        if event is None:
            return before, before
        after = History(name, [*before.events, event])
        updates_registry = event.moves_champion or after.marks != before.marks
        if journal.append([event.model_copy(update={"updates_registry": updates_registry})]):
            if updates_registry:
                _applied(store, name)
            return before, after
        _pause()


def record(store: Store, name: str, event: Event) -> History:
    """Add an event that holds whatever came before it, and return the history with it."""
    return add_event(store, name, lambda _: event)[1]


def _up_to_date(store: Store, name: str) -> tuple[Journal, History]:
    while True:
        journal = _applied(store, name)
        history = History(name, journal.events)
        missing = missing_events(store, history)
        if not missing:
            return journal, history
        if journal.append(missing):
            with suppress(GbflowError):  # the next event that changes a mark sets them all
                champion.set_marks(store, name, History(name, [*journal.events, *missing]).marks)
        else:
            _pause()


def _applied(store: Store, name: str) -> Journal:
    """Return the journal once the registry has followed it."""
    journal = read_journal(store, name)
    if journal.unapplied is None:
        return journal
    with store.lock(f"{name}@registry"):
        journal = read_journal(store, name)
        while event := journal.unapplied:
            journal = _apply(journal, event)
    return journal


def _apply(journal: Journal, event: Event) -> Journal:
    store, name = journal.store, journal.name
    move = event if event.moves_champion else None
    champion.set_marks(store, name, History(name, journal.events).marks)
    latest = journal
    while move:  # another machine may have gone on meanwhile, and then this one has overwritten its alias
        champion.move_alias(store, name, move.model_version, move.best)
        seen, latest = len(latest.events), read_journal(store, name)
        move = next(
            (each for each in reversed(latest.events[seen:]) if each.updates_registry and each.moves_champion), None
        )
    journal.mark_applied()
    return read_journal(store, name)


def _pause() -> None:
    time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE))  # a seeded generator would pause both alike
