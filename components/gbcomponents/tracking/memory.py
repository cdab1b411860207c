"""What earlier runs left for the checks and the gate of the next one, and for the monitor."""

import json
import tempfile
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError
from gbcomponents.promotion.gate import Candidate
from gbcomponents.promotion.incumbent import Incumbent
from gbcomponents.tables import key_hashes
from gbcomponents.tables.hash_sets import read_hashes, write_hashes
from gbcomponents.tracking.champion import best_version, champion_version
from gbcomponents.tracking.datasets import DATASET_VERSION, fetch_manifest, fetch_part, get_version
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.history import History, last_accepted_run, read_history
from gbcomponents.tracking.models import get_model, load_model
from gbcomponents.tracking.records import PROFILE, RESULT, committed_runs, read_text
from gbcomponents.tracking.runs import Run
from gbcomponents.tracking.store import Store
from gbcomponents.training.expectation import Reference
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile
from gbcomponents.wording import count

_LEDGER = "ledger.npz"
_LEDGER_FORMAT = 1
_REFERENCE = "reference.npz"
_REFERENCE_FORMAT = 1
_OF_EACH_ROW = ("rows", "labelled")


class StoredPast:
    """A pipeline's past, of which each part is fetched when a run first asks for it."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name

    @cached_property
    def profile(self) -> Profile | None:
        return last_profile(self._store, self._name)

    @cached_property
    def ledger(self) -> Ledger | None:
        return last_ledger(self._store, self._name)

    @cached_property
    def held(self) -> np.ndarray:
        return still_held(self._store, self._name)

    @property
    def has_champion(self) -> bool:
        return champion_version(self._store, self._name) is not None

    @cached_property
    def champion(self) -> Incumbent | None:
        return _incumbent(self._store, self._name, champion_version(self._store, self._name))

    @cached_property
    def best(self) -> Incumbent | None:
        version = best_version(self._store, self._name)
        is_champion = self.champion and self.champion.version == version
        return None if is_champion else _incumbent(self._store, self._name, version)

    @property
    def tenure(self) -> str:
        since = self.history.champion_since
        if since is None:
            return ""
        days = (datetime.now(UTC) - since).days
        return f", as it has been since {since:%Y-%m-%d}, for {count(days, 'day')}"

    @property
    def has_open_decay(self) -> bool:
        return self.history.decay is not None

    @cached_property
    def history(self) -> History:
        return read_history(self._store, self._name)


def last_profile(store: Store, name: str) -> Profile | None:
    """Return the profile of the last input that was accepted."""
    run = last_accepted_run(store, name)
    if run is None:
        return None
    try:
        return Profile.model_validate_json(read_text(store, run, PROFILE) or "")
    except ValueError as error:
        raise GbflowError(
            f"{PROFILE} of MLflow run {run.info.run_id}, which describes the last accepted input, is missing, damaged "
            "or from a later gbflow. Restore it, upgrade gbflow, or delete that run in MLflow."
        ) from error


def log_ledger(run: Run, ledger: Ledger, held: np.ndarray) -> None:
    """Store the hashes of a run's rows, and of those that it held."""
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        path = Path(scratch, _LEDGER)
        np.savez(path, format_version=_LEDGER_FORMAT, by_id=ledger.by_id, newest=ledger.newest, held=held)
        with ZipFile(path, "a") as archive:
            for name in _OF_EACH_ROW:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    write_hashes(file, getattr(ledger, name))
        run.log_file(path)


def last_ledger(store: Store, name: str) -> Ledger | None:
    """Return the rows of the last accepted input."""
    run = last_accepted_run(store, name)
    return None if run is None else ledger_of(store, name, run)


def ledger_of(store: Store, name: str, run: MlflowRun) -> Ledger | None:
    """Return the rows of a run's input. The first release kept them only in the fates of a table with ids."""
    if stored := _read_ledger(store, run):
        return Ledger(bool(stored["by_id"]), stored["rows"], stored["labelled"], float(stored.get("newest", np.nan)))
    fates = _keyed_fates(store, name, int(run.data.tags[DATASET_VERSION]))
    return None if fates is None else Ledger.of_keys(fates["key"], fates["label"])


def log_reference(run: Run, reference: Reference) -> None:
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        np.savez(Path(scratch, _REFERENCE), format_version=_REFERENCE_FORMAT, **reference._asdict())
        run.log_file(Path(scratch, _REFERENCE))


def stored_reference(store: Store, run: MlflowRun) -> Reference | None:
    """Return a model's answers for its test rows, unless an earlier or a later release has trained it."""
    if not store.has_file(run.info.run_id, _REFERENCE):
        return None
    with (
        tempfile.TemporaryDirectory(prefix="gbflow-") as scratch,
        np.load(store.download(run.info.run_id, _REFERENCE, Path(scratch))) as file,
    ):
        is_readable = file["format_version"] <= _REFERENCE_FORMAT
        return Reference(*(file[name] for name in Reference._fields)) if is_readable else None


def still_held(store: Store, name: str) -> np.ndarray:
    """Return the hashes of the rows that the latest run held, unless a person has accepted them."""
    run = next(committed_runs(store, name, page_size=1), None)
    stored = (
        None if run is None or run.info.run_id in read_history(store, name).accepted_runs else _read_ledger(store, run)
    )
    return stored["held"] if stored else np.empty(0, np.uint64)


def _incumbent(store: Store, name: str, version: int | None) -> Incumbent | None:
    if version is None:
        return None
    loaded = load_model(store, name, version, scored=True)
    seen = loaded.training_rows
    if loaded.model.schema.format_version == 1:  # it recorded features alone
        fates = _keyed_fates(store, name, loaded.dataset_version)
        seen = seen if fates is None else np.concatenate([seen[:], key_hashes(fates["key"][fates["fate"] != "test"])])
    run = store.client.get_run(get_model(store, name, version).run_id)
    result = json.loads(read_text(store, run, RESULT) or "{}")
    serving = load_model(store, name, version).model if result.get("refitted") else loaded.model
    scored, ledger = Candidate(loaded.model, seen, version), ledger_of(store, name, run)
    return Incumbent(serving, scored, ledger, result.get("metrics", {}), result.get("intervals", {}))


def _read_ledger(store: Store, run: MlflowRun) -> dict[str, np.ndarray] | None:
    if not store.has_file(run.info.run_id, _LEDGER):
        return None
    with (
        tempfile.TemporaryDirectory(prefix="gbflow-") as scratch,
        np.load(store.download(run.info.run_id, _LEDGER, Path(scratch))) as file,
    ):
        if file["format_version"] > _LEDGER_FORMAT:
            return None
        return {
            name: read_hashes(file.zip.open(f"{name}.npy")) if name in _OF_EACH_ROW else file[name] for name in file
        }


def _keyed_fates(store: Store, name: str, number: int) -> pd.DataFrame | None:
    try:
        version = get_version(store, name, number)
    except NotFound:
        return None
    return fetch_part(store, version, "fates").dropna(subset="label") if fetch_manifest(store, version).id else None
