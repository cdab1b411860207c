"""What earlier runs left for the checks and the gate of the next one."""

import tempfile
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError
from gbcomponents.promotion.gate import Candidate
from gbcomponents.tables import key_hashes
from gbcomponents.tables.hash_sets import read_hashes, write_hashes
from gbcomponents.tracking.champion import best_version, champion_version
from gbcomponents.tracking.datasets import DATASET_VERSION, fetch_manifest, fetch_part, get_version
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.models import load_model
from gbcomponents.tracking.records import PROFILE, committed_runs, is_accepted, read_text
from gbcomponents.tracking.runs import Run
from gbcomponents.tracking.store import Store
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile

_LEDGER = "ledger.npz"
_LEDGER_FORMAT = 1
_OF_EACH_ROW = ("rows", "labelled")
_RUNS_A_PAGE = 10


def last_profile(store: Store, name: str) -> Profile | None:
    """Return the profile of the last input that was accepted."""
    run = _last_accepted(store, name)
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
        np.savez(path, format_version=_LEDGER_FORMAT, by_id=ledger.by_id, held=held)
        with ZipFile(path, "a") as archive:
            for name in _OF_EACH_ROW:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    write_hashes(file, getattr(ledger, name))
        run.log_file(path)


def last_ledger(store: Store, name: str) -> Ledger | None:
    """Return the rows of the last accepted input."""
    run = _last_accepted(store, name)
    return None if run is None else ledger_of(store, name, run)


def ledger_of(store: Store, name: str, run: MlflowRun) -> Ledger | None:
    """Return the rows of a run's input. The first release kept them only in the fates of a table with ids."""
    if stored := _read_ledger(store, run):
        return Ledger(bool(stored["by_id"]), stored["rows"], stored["labelled"])
    fates = _keyed_fates(store, name, int(run.data.tags[DATASET_VERSION]))
    return None if fates is None else Ledger.of_keys(fates["key"], fates["label"])


def still_held(store: Store, name: str) -> np.ndarray:
    """Return the hashes of the rows that the latest run held, unless a person has accepted them."""
    run = next(committed_runs(store, name, page_size=1), None)
    stored = None if run is None or is_accepted(run) else _read_ledger(store, run)
    return stored["held"] if stored else np.empty(0, np.uint64)


def load_candidates(store: Store, name: str) -> tuple[Candidate | None, Candidate | None]:
    """Return the champion and the best earlier one, each as it was scored."""
    champion, best = champion_version(store, name), best_version(store, name)
    return _candidate(store, name, champion), None if best == champion else _candidate(store, name, best)


def _candidate(store: Store, name: str, version: int | None) -> Candidate | None:
    if version is None:
        return None
    loaded = load_model(store, name, version, scored=True)
    seen = loaded.training_rows
    if loaded.model.schema.format_version == 1:  # it recorded features alone
        fates = _keyed_fates(store, name, loaded.dataset_version)
        seen = seen if fates is None else np.concatenate([seen[:], key_hashes(fates["key"][fates["fate"] != "test"])])
    return Candidate(loaded.model, seen, version)


def _last_accepted(store: Store, name: str) -> MlflowRun | None:
    return next(filter(is_accepted, committed_runs(store, name, page_size=_RUNS_A_PAGE)), None)


def _read_ledger(store: Store, run: MlflowRun) -> dict[str, np.ndarray] | None:
    if _LEDGER not in {stored.path for stored in store.client.list_artifacts(run.info.run_id)}:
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
