"""Numbered models, each tied to the version of the sample that its run published."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mlflow.entities.model_registry import ModelVersion

from gbcomponents.errors import GbflowError
from gbcomponents.model.predicting import Model
from gbcomponents.model.trust import UntrustedCode
from gbcomponents.tables.hash_sets import read_hashes, write_hashes
from gbcomponents.tracking import packaging, registry
from gbcomponents.tracking.datasets import DATASET_VERSION, DIGEST, SOURCE, Version
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.runs import Run
from gbcomponents.tracking.store import Store

MODEL_VERSION = "gbflow.model_version"
_RUN = "gbflow.run_id"
LEARNER = "gbflow.learner"
_FOLDER = "model"
_TRAINING_ROWS = "training_rows.npy"
_SCORED = "scored_model"


@dataclass(frozen=True)
class ModelRecord:
    """A registered model, as the registry knows it."""

    name: str
    version: int
    dataset_version: int
    run_id: str


@dataclass(frozen=True)
class LoadedModel:
    """A registered model, ready to predict, with the hashes of the rows that it must not be tested on."""

    version: int
    dataset_version: int
    model: Model
    training_rows: np.ndarray


def register_model(
    run: Run, model: Model, version: Version, training_rows: np.ndarray, scored: Model | None = None
) -> int:
    """Store a model in its run and give it the next number. The champion stays as it is.

    A model that has learned the test rows too comes with the `scored` one, which stands in for it at the gate.
    """
    store = run.store
    registry.ensure_entry(store, run.name, f"Models of the gbflow pipeline {run.name}. They take raw rows.")
    lineage = {
        DATASET_VERSION: str(version.number),
        DIGEST: version.digest,
        SOURCE: version.source,
        "gbflow.trained_on": model.trained_on,
        _RUN: run.id,
        **({LEARNER: model.learner_name} if model.learner_name else {}),
    }
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        folder = Path(scratch, "upload")
        packaging.save_model(model, folder / _FOLDER, run.id, lineage)
        if scored is not None:
            scored.save(folder / _SCORED)
        with (folder / _TRAINING_ROWS).open("wb") as file:
            write_hashes(file, training_rows)
        store.client.log_artifacts(run.id, str(folder))
    number = int(registry.add_version(store, run.name, run.id, _FOLDER, lineage, _RUN).version)
    run.log(tags={MODEL_VERSION: number, "gbflow.trained_on": model.trained_on})
    return number


def list_models(store: Store, name: str) -> list[ModelRecord]:
    """Return a pipeline's models, oldest first."""
    return [_record(found) for found in registry.entry_versions(store, name)]


def get_model(store: Store, name: str, version: int) -> ModelRecord:
    """Return one model's record, or say which there are."""
    registry.require_entry(store, name)
    models = {record.version: record for record in list_models(store, name)}
    if version not in models:
        hint = f" The latest is {max(models)}; see `gbflow versions list`." if models else ""
        raise NotFound(f"{name!r} has no model version {version}.{hint}")
    return models[version]


def load_model(store: Store, name: str, version: int, *, scored: bool = False) -> LoadedModel:
    """Download a model, or its `scored` twin if it has one, and open it. A user's estimator needs `trust`."""
    record = get_model(store, name, version)
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        try:
            has_twin = scored and store.has_file(record.run_id, _SCORED)
            path = _SCORED if has_twin else f"{_FOLDER}/{packaging.SAVED_MODEL}"
            saved = store.download(record.run_id, path, Path(scratch))
            rows = store.download(record.run_id, _TRAINING_ROWS, Path(scratch))
        except NotFound as error:  # any other failure of a download says nothing about the model
            raise _does_not_open(record, error) from error
        try:
            with rows.open("rb") as file:
                return LoadedModel(version, record.dataset_version, Model.load(saved), read_hashes(file))
        except UntrustedCode as error:
            raise UntrustedCode(f"Model version {version} of {name!r} is not loaded. {error}") from None
        except (GbflowError, OSError, ValueError) as error:
            raise _does_not_open(record, error) from error


def champion_learner(store: Store, name: str) -> str | None:
    """Return the learner that `auto` chose for the champion, if there is one and it did."""
    entry = registry.find_entry(store, name)
    if entry is None or "champion" not in entry.aliases:
        return None
    return store.client.get_model_version(name, entry.aliases["champion"]).tags.get(LEARNER)


def check_model(store: Store, name: str, version: int) -> None:
    """Raise unless the model opens, as far as can be told without running any code that is not trusted."""
    with suppress(UntrustedCode):
        load_model(store, name, version)


def _does_not_open(record: ModelRecord, error: Exception) -> GbflowError:
    return GbflowError(
        f"Model version {record.version} of {record.name!r} does not open: {error}\nRestore the files of MLflow run "
        f"{record.run_id}, or use another model: see `gbflow promote` and `gbflow rollback`. "
        "Deleting this model version in MLflow lets retraining go on without it."
    )


def _record(found: ModelVersion) -> ModelRecord:
    registry.check_format(found.tags, f"Model version {found.version} of {found.name!r}")
    return ModelRecord(found.name, int(found.version), int(found.tags[DATASET_VERSION]), str(found.run_id))
