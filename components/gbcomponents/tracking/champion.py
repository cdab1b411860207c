"""The `champion` alias, and the trail of earlier champions that `rollback` walks back along.

The alias and the trail are two writes. They are ordered so that a crash between them leaves at worst the current
champion on the trail, where it is passed over.
"""

import json
from contextlib import AbstractContextManager

from gbcomponents.errors import InputError
from gbcomponents.tracking import registry
from gbcomponents.tracking.models import LoadedModel, check_model, get_model, list_models, load_model
from gbcomponents.tracking.store import Store

ALIAS = "champion"
BEST = (
    "best-earlier"  # an earlier champion that the present one is a little behind, against which the gate sees a slide
)
ACCEPTED = "gbflow.accepted"  # on a run whose model a person promoted, which accepts its input
_TRAIL = "gbflow.earlier_champions"
ROLLBACK_STEPS = 5  # pruning spares the trail, so a long one would keep every night's model


def champion_version(store: Store, name: str) -> int | None:
    """Return the number of the champion model, if there is one."""
    return _state(store, name)[0]


def best_version(store: Store, name: str) -> int | None:
    """Return the number of the earlier champion that new models are also held to, if there is one."""
    entry = registry.find_entry(store, name)
    return int(entry.aliases[BEST]) if entry and BEST in entry.aliases else None


def rollback_trail(store: Store, name: str) -> list[int]:
    """Return the numbers of the earlier champions that `rollback` can reach, oldest first."""
    return _state(store, name)[1]


def champion_lock(store: Store, name: str) -> AbstractContextManager[None]:
    """Keep the other processes of this home from moving the champion."""
    return store.lock(f"{name}@{ALIAS}")


def require_champion(store: Store, name: str) -> int:
    """Return the number of the champion model, or say how to get one."""
    registry.require_entry(store, name)
    version = champion_version(store, name)
    if version is None:
        raise InputError(f"{name!r} has no champion: no model has passed the gate. Choose one with `gbflow promote`.")
    return version


def load_champion(store: Store, name: str) -> LoadedModel | None:
    """Return the champion model, if there is one."""
    version = champion_version(store, name)
    return None if version is None else load_model(store, name, version)


def promote(store: Store, name: str, version: int) -> int | None:
    """Make a model the champion after checking that it opens, and return the number of the one that it replaces."""
    check_model(store, name, version)
    store.client.set_tag(get_model(store, name, version).run_id, ACCEPTED, "true")
    return move_alias(store, name, version)


def move_alias(store: Store, name: str, version: int, best: int | None = None) -> int | None:
    """Make a model the champion, and return the number of the one that it replaces."""
    with champion_lock(store, name):
        current, trail = _state(store, name)
        if current is not None and current != version:
            _write_trail(store, name, [*trail, current][-ROLLBACK_STEPS:])
        store.client.set_registered_model_alias(name, ALIAS, str(version))
        _set_best(store, name, best)
    return current


def rollback(store: Store, name: str) -> tuple[int, int]:
    """Give the alias back to the champion before this one. Return the numbers of the old and the new champion."""
    with champion_lock(store, name):
        current = require_champion(store, name)
        trail = _state(store, name)[1]
        candidates = {record.version for record in list_models(store, name)} - {current}
        while trail and trail[-1] not in candidates:
            trail.pop()
        if not trail:
            raise InputError(
                f"{name!r} had no champion before model version {current}. Choose one with `gbflow promote`."
            )
        earlier = trail.pop()
        check_model(store, name, earlier)
        store.client.set_registered_model_alias(name, ALIAS, str(earlier))
        _write_trail(store, name, trail)
        _set_best(store, name, None)
    return current, earlier


def _state(store: Store, name: str) -> tuple[int | None, list[int]]:
    entry = registry.find_entry(store, name)
    if entry is None:
        return None, []
    current = entry.aliases.get(ALIAS)
    return None if current is None else int(current), json.loads(entry.tags.get(_TRAIL, "[]"))


def _set_best(store: Store, name: str, best: int | None) -> None:
    if best is not None:
        store.client.set_registered_model_alias(name, BEST, str(best))
    elif best_version(store, name) is not None:
        store.client.delete_registered_model_alias(name, BEST)


def _write_trail(store: Store, name: str, trail: list[int]) -> None:
    store.client.set_registered_model_tag(name, _TRAIL, json.dumps(trail))
