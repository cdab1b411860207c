"""Deletes old versions, models and recorded predictions. The runs stay in MLflow, with their settings and scores.

Runs are marked first, then models leave the registry, then versions, and files go last. So whatever is registered is
whole at every moment, and the marks lead the next prune to the files that an interrupted one left.
"""

import shutil
from contextlib import suppress
from dataclasses import dataclass, replace

from mlflow.entities import FileInfo
from mlflow.entities import Run as MlflowRun
from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from gbcomponents.errors import GbflowError
from gbcomponents.report.documents import report_path
from gbcomponents.secrets import redact
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.tracking import registry
from gbcomponents.tracking.champion import champion_lock
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.records import PRUNED
from gbcomponents.tracking.retention import choose, choose_predictions
from gbcomponents.tracking.store import Store
from gbcomponents.wording import count

_PARTLY, _WHOLLY = "partly", "wholly"


@dataclass(frozen=True)
class Pruning:
    """What a rule deletes, and why each version and model that is past the rule stays."""

    name: str
    rule: RetentionSettings
    versions: list[int]
    models: list[int]
    run_bytes: dict[str, int]
    """The size of the files that go, by run."""
    protected_versions: dict[int, str]
    protected_models: dict[int, str]

    @property
    def size(self) -> int:
        return sum(self.run_bytes.values())

    @property
    def is_empty(self) -> bool:
        return not (self.versions or self.models or self.run_bytes)


def plan_pruning(store: Store, name: str, rule: RetentionSettings) -> Pruning:
    """Return what a rule would delete, and change nothing."""
    choice = choose(store, name, rule)
    run_bytes = {}
    for run_id, run in choice.runs.items():
        files, page = _repository(store, run), report_path(name, run_id)
        sizes = [_size(store, files, each) for each in _spare_files(store, run, choice.shared_folders[run_id])]
        if page.exists():
            sizes.append(page.stat().st_size)
        if sizes:
            run_bytes[run_id] = sum(sizes)
    versions, models = list(choice.versions), list(choice.models)
    return Pruning(name, rule, versions, models, run_bytes, choice.protected_versions, choice.protected_models)


def prune(store: Store, plan: Pruning) -> Pruning:
    """Delete what a plan names, except what has become needed since, and return what went.

    The caller holds the pipeline's lock, so that no run of this home returns to a version while it goes.
    """
    name = plan.name
    with champion_lock(store, name):
        choice = choose(store, name, plan.rule, only_versions=plan.versions, only_models=plan.models)
        runs = {run_id: run for run_id, run in choice.runs.items() if run_id in plan.run_bytes}
        for run in runs.values():
            _mark(store, run, _PARTLY)
        for entry, numbers in ((name, choice.models), (name + registry.SAMPLE_SUFFIX, choice.versions)):
            for number in numbers:
                with suppress(NotFound):  # a repeated call, or another machine, was first
                    store.client.delete_model_version(entry, str(number))
    left = [_delete_files(store, name, run, choice.shared_folders[key]) for key, run in runs.items()]
    if undeleted := [places[0] for places in left if places]:
        raise GbflowError(
            f"The files of {count(len(undeleted), 'run')} were not deleted, such as "
            f"{redact(undeleted[0])}. The old versions and models have left the registry. Get permission to delete "
            "there (on S3, s3:DeleteObject for whoever writes the files), and prune again to free the space."
        )
    return replace(
        plan,
        versions=list(choice.versions),
        models=list(choice.models),
        run_bytes={run_id: plan.run_bytes[run_id] for run_id in runs},
        protected_versions=plan.protected_versions | choice.protected_versions,
        protected_models=plan.protected_models | choice.protected_models,
    )


def prune_predictions(store: Store, name: str, rule: RetentionSettings) -> None:
    """Delete only the recorded predictions that a rule lets go. No retraining reads them, so this needs no lock."""
    for run in choose_predictions(store, name, rule)[0].values():
        if run.data.tags.get(PRUNED) != _WHOLLY:
            _mark(store, run, _PARTLY)
            if left := _delete_files(store, name, run, set()):
                raise GbflowError(f"{redact(left[0])} was not deleted. Get permission to delete files there.")


def _delete_files(store: Store, name: str, run: MlflowRun, shared: set[str]) -> list[str]:
    """Return what is still there afterwards. S3 denies deletes inside a successful answer, which MLflow ignores."""
    files, page = _repository(store, run), report_path(name, run.info.run_id)
    for each in _spare_files(store, run, shared):
        store.call(files.delete_artifacts, each.path)
    shutil.rmtree(page.parent, ignore_errors=True)
    left = [f"{run.info.artifact_uri}/{each.path}" for each in _spare_files(store, run, shared)]
    if page.exists():
        left.append(str(page))
    if not left and not shared:
        _mark(store, run, _WHOLLY)
    return left


def _spare_files(store: Store, run: MlflowRun, shared: set[str]) -> list[FileInfo]:
    if run.data.tags.get(PRUNED) == _WHOLLY:  # or every night would list the files of every night before it
        return []
    listed = store.call(_repository(store, run).list_artifacts)
    return [each for each in listed if each.path not in shared]


def _size(store: Store, files: ArtifactRepository, item: FileInfo) -> int:
    if item.is_dir:
        return sum(_size(store, files, each) for each in store.call(files.list_artifacts, item.path))
    return item.file_size or 0


def _repository(store: Store, run: MlflowRun) -> ArtifactRepository:
    return store.call(get_artifact_repository, run.info.artifact_uri, tracking_uri=store.uri)


def _mark(store: Store, run: MlflowRun, extent: str) -> None:
    if run.info.lifecycle_stage == "active":  # MLflow refuses tags on a deleted run
        store.client.set_tag(run.info.run_id, PRUNED, extent)
