"""The `champion` alias and the marks on models, which follow a pipeline's history and are what others read."""

from collections.abc import Mapping
from contextlib import AbstractContextManager

from gbcomponents.errors import InputError
from gbcomponents.tracking import registry
from gbcomponents.tracking.models import LoadedModel, list_models, load_model
from gbcomponents.tracking.store import Store

ALIAS = "champion"
BEST = "best-earlier"  # an earlier champion that is a little better, against which the gate sees a slide
MARK = "gbflow.status"


def champion_version(store: Store, name: str) -> int | None:
    """Return the number of the champion model, if there is one."""
    return _aliased(store, name, ALIAS)


def best_version(store: Store, name: str) -> int | None:
    """Return the number of the earlier champion that new models are also held to, if there is one."""
    return _aliased(store, name, BEST)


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


def move_alias(store: Store, name: str, version: int | None, best: int | None) -> None:
    """Point the aliases at the models that the history names. A model that was deleted since is left out."""
    models = {record.version for record in list_models(store, name)}
    if version in models:
        store.client.set_registered_model_alias(name, ALIAS, str(version))
    if best in models:
        store.client.set_registered_model_alias(name, BEST, str(best))
    elif best_version(store, name) is not None:
        store.client.delete_registered_model_alias(name, BEST)


def set_marks(store: Store, name: str, marks: Mapping[str, str]) -> None:
    """Tag each model with the mark of its run, and take the tag from the models that have none."""
    for model in registry.entry_versions(store, name):
        mark = marks.get(str(model.run_id))
        if mark is None and MARK in model.tags:
            store.client.delete_model_version_tag(name, model.version, MARK)
        elif mark != model.tags.get(MARK):
            store.client.set_model_version_tag(name, model.version, MARK, mark)


def _aliased(store: Store, name: str, alias: str) -> int | None:
    entry = registry.find_entry(store, name)
    return int(entry.aliases[alias]) if entry and alias in entry.aliases else None
