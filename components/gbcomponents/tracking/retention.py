"""Decides which versions, models and run files a retention rule lets go. Nothing here changes the store."""

import re
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from mlflow.entities import Run as MlflowRun
from mlflow.entities import ViewType
from mlflow.entities.model_registry import ModelVersion

from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.settings.spans import read_span
from gbcomponents.tracking import registry
from gbcomponents.tracking.champion import ALIAS
from gbcomponents.tracking.datasets import DATASET_VERSION, VERSION_FOLDER
from gbcomponents.tracking.experiments import search_runs
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.history import History, read_history
from gbcomponents.tracking.inputs import INPUT_HOLDER
from gbcomponents.tracking.predictions import Batch, batches_in, predicting_runs
from gbcomponents.tracking.records import PRUNED, committed_runs, is_committed, retraining_runs
from gbcomponents.tracking.runs import KIND, PUBLISH
from gbcomponents.tracking.store import Store
from gbcomponents.versioning.files import INPUT_FOLDER

Key = TypeVar("Key")

_LABEL_DELAYS = 2  # a batch waits one delay for its labels, and the monitor gets as long again to score it
_STAGES_IN_USE = ("Production", "Staging")
_LOGGED_MODEL = re.compile(r"models:/m-[0-9a-f]{32}")  # its files are in no run, so asking for them is a wasted call


@dataclass(frozen=True)
class Choice:
    """What may go, and why each version and model that is past the rule stays."""

    versions: dict[int, ModelVersion]
    models: dict[int, ModelVersion]
    runs: dict[str, MlflowRun]
    """The runs whose files may go."""
    shared_folders: dict[str, set[str]]
    """The folders of those runs that stay, because they hold a version or an input that is still in use."""
    protected_versions: dict[int, str]
    protected_models: dict[int, str]


def choose(
    store: Store,
    name: str,
    rule: RetentionSettings,
    *,
    only_versions: Collection[int] | None = None,
    only_models: Collection[int] | None = None,
) -> Choice:
    """Apply a rule to a pipeline as it is now. The `only_` arguments limit it to what a person has agreed to."""
    sample_entry = registry.require_entry(store, name, registry.SAMPLE_SUFFIX)
    versions, models = _numbered(store, sample_entry.name), _numbered(store, name)
    publishing = search_runs(store, name, f"tags.`{KIND}` = '{PUBLISH}'", 1000, ViewType.ALL)
    runs = {run.info.run_id: run for run in (*retraining_runs(store, name, view=ViewType.ALL), *publishing)}
    old_versions = _past(rule, {number: each.creation_timestamp for number, each in versions.items()})
    old_models = _past(rule, {number: each.creation_timestamp for number, each in models.items()})
    old_runs = _past(rule, {run_id: run.info.start_time for run_id, run in runs.items()})
    newest_model_of = {_sample_of(model): number for number, model in models.items()}
    old_models -= {model for version, model in newest_model_of.items() if version not in old_versions}
    old_versions.intersection_update(versions if only_versions is None else only_versions)
    old_models.intersection_update(models if only_models is None else only_models)

    history = read_history(store, name)
    needed_runs = _registered_elsewhere(store, name, runs.keys()) | _needed_runs(list(runs.values()), history)
    needed_models = {number: needed_runs[each.run_id] for number, each in models.items() if each.run_id in needed_runs}
    spare_predictions, kept_batches = choose_predictions(store, name, rule)
    needed_models |= {batch.model_version: "made recorded predictions" for batch in kept_batches}
    needed_models |= _staged(models) | _named_models(store, history)
    going_models = {number: models[number] for number in sorted(old_models - needed_models.keys())}
    kept_models = {number: model for number, model in models.items() if number not in going_models}

    needed_versions = {
        int(runs[run_id].data.tags[DATASET_VERSION]): reason
        for run_id, reason in needed_runs.items()
        if DATASET_VERSION in runs[run_id].data.tags
    }
    needed_versions |= {_sample_of(model): f"sample of model {number}" for number, model in kept_models.items()}
    needed_versions |= _staged(versions)
    needed_versions |= {int(number): f"alias {alias}" for alias, number in sample_entry.aliases.items()}
    going_versions = {number: versions[number] for number in sorted(old_versions - needed_versions.keys())}

    begun = {run_id for run_id, run in runs.items() if PRUNED in run.data.tags}
    emptied = {each.run_id for each in (*going_models.values(), *going_versions.values())}
    whole = needed_runs.keys() | {model.run_id for model in kept_models.values()}
    going_runs = (old_runs | begun | emptied) - whole
    sample_holders = {str(each.run_id) for number, each in versions.items() if number not in going_versions}
    input_holders = {runs[run_id].data.tags.get(INPUT_HOLDER) for run_id in (whole | sample_holders) & runs.keys()}
    holders: dict[str, Collection[str | None]] = {VERSION_FOLDER: sample_holders, INPUT_FOLDER: input_holders}
    return Choice(
        versions=going_versions,
        models=going_models,
        runs={run_id: run for run_id, run in runs.items() if run_id in going_runs} | spare_predictions,
        shared_folders={
            key: {folder for folder, ids in holders.items() if key in ids} for key in runs | spare_predictions
        },
        protected_versions={number: needed_versions[number] for number in sorted(old_versions - going_versions.keys())},
        protected_models={number: needed_models[number] for number in sorted(old_models - going_models.keys())},
    )


def choose_predictions(store: Store, name: str, rule: RetentionSettings) -> tuple[dict[str, MlflowRun], list[Batch]]:
    """Return the predicting runs whose files may go, failed and replaced ones too, and the batches that stay."""
    runs = predicting_runs(store, name)
    if not runs:
        return {}, []
    batches, awaited_since = batches_in(runs), datetime.now(UTC) - _LABEL_DELAYS * _label_delay(store, name)
    old = _past(rule, {batch.id: int(batch.time.timestamp() * 1000) for batch in batches})
    kept = [batch for batch in batches if batch.id not in old or batch.time > awaited_since]
    staying = {batch.run_id for batch in kept} | {run.info.run_id for run in runs if run.info.status == "RUNNING"}
    return {run.info.run_id: run for run in runs if rule.is_set and run.info.run_id not in staying}, kept


def _label_delay(store: Store, name: str) -> timedelta:
    """Return the `split.label_delay` of the latest run, if it is a length of time."""
    latest = next(committed_runs(store, name, page_size=1), None)
    with suppress(ValueError):
        if latest and isinstance(delay := read_span(latest.data.params.get("split.label_delay")), timedelta):
            return delay
    return timedelta(0)


def _numbered(store: Store, entry: str) -> dict[int, ModelVersion]:
    found = registry.entry_versions(store, entry)
    for each in found:
        registry.check_format(each.tags, f"Version {each.version} of {entry!r}")
    return {int(each.version): each for each in found}


def _sample_of(model: ModelVersion) -> int:
    return int(model.tags[DATASET_VERSION])


def _past(rule: RetentionSettings, created_ms: Mapping[Key, int]) -> set[Key]:
    """Return what is past both the count and the age. The newest always stays."""
    if not rule.is_set:
        return set()
    beyond_count = sorted(created_ms, key=created_ms.__getitem__)[: -(rule.keep or 1)]
    if rule.older_than is None:
        return set(beyond_count)
    cutoff_ms = (time.time() - rule.older_than.total_seconds()) * 1000
    return {key for key in beyond_count if created_ms[key] < cutoff_ms}


def _needed_runs(latest_first: list[MlflowRun], history: History) -> dict[str, str]:
    """Return the runs that are at work or that the next run reads, with the reason."""
    active = [run for run in latest_first if run.info.lifecycle_stage == "active"]
    visible = active or latest_first  # the next run restores a deleted experiment
    committed = [run for run in visible if is_committed(run)]
    whole = {run.info.run_id for run in visible if PRUNED not in run.data.tags}
    accepted = [run_id for run_id in history.accepted_runs if run_id in whole]
    needed = {run.info.run_id: "still running" for run in visible if run.info.status == "RUNNING"}
    needed |= dict.fromkeys(accepted[:1], "drift reference")
    needed |= {str(history.hold.run_id): "open hold"} if history.hold and history.hold.run_id in whole else {}
    return needed | {run.info.run_id: "latest run" for run in committed[:1]}


def _named_models(store: Store, history: History) -> dict[int, str]:
    entry = registry.find_entry(store, history.name)
    named = dict.fromkeys(history.trail, "rollback trail")
    for alias, number in (entry.aliases if entry else {}).items():
        named[int(number)] = ALIAS if alias == ALIAS else f"alias {alias}"
    return named


def _staged(numbered: Mapping[int, ModelVersion]) -> dict[int, str]:
    stages = {number: each.current_stage for number, each in numbered.items()}
    return {number: f"stage {stage}" for number, stage in stages.items() if stage in _STAGES_IN_USE}


def _registered_elsewhere(store: Store, name: str, run_ids: Collection[str]) -> dict[str, str]:
    """Return the runs whose files someone has registered by hand, for instance under another model's name.

    MLflow copies no files when it registers them, and need not record their run. So no search by run finds all such
    versions, and the whole registry is read. A run's id is part of every address of its files.
    """
    own_entries = (name, name + registry.SAMPLE_SUFFIX)
    found = {}
    for each in store.pages(store.client.search_model_versions):
        if each.name in own_entries and registry.FORMAT in each.tags:
            continue
        for run_id in (each.run_id, *re.split(r"[/\\]", _location(store, each))):
            if run_id in run_ids:
                found[run_id] = f"registered as {each.name} {each.version}"
    return found


def _location(store: Store, version: ModelVersion) -> str:
    """Return where a version's files are. MLflow resolved a source that names another version when it was given."""
    source = version.source or ""
    if source.startswith("models:") and not _LOGGED_MODEL.fullmatch(source):
        with suppress(NotFound):  # deleted since the search
            return store.client.get_model_version_download_uri(version.name, version.version)
    return source
