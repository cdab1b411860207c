"""The whole inputs that `keep_input` stores. Runs on equal inputs share the copy of the first of them."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError
from gbcomponents.tracking.experiments import search_runs
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.runs import Run
from gbcomponents.tracking.store import Store
from gbcomponents.versioning.files import INPUT_FOLDER

if TYPE_CHECKING:
    from gbcomponents.versioning.run_input import RunInput

INPUT_HOLDER = "gbflow.input_run_id"
_INPUT_DIGEST = "gbflow.input_digest"


def publish_input(run: Run, folder: Path) -> None:
    """Store the folder that `write_input` filled, unless the last run on an equal input still has a copy."""
    from gbcomponents.versioning.kept_input import stored_digest

    store, digest = run.store, stored_digest(folder)
    equal = next(search_runs(store, run.name, f"tags.`{_INPUT_DIGEST}` = '{digest}'", page_size=1), None)
    holder = equal.data.tags[INPUT_HOLDER] if equal else None
    if holder is None or not _holds_input(store, holder):
        store.client.log_artifacts(run.id, str(folder), INPUT_FOLDER)
        holder = run.id
    run.log(tags={_INPUT_DIGEST: digest, INPUT_HOLDER: holder})


def fetch_input(store: Store, run: MlflowRun) -> "RunInput | None":
    """Return the input of a run, if it was kept."""
    from gbcomponents.versioning.kept_input import read_kept_input

    holder = run.data.tags.get(INPUT_HOLDER)
    if holder is None:
        return None
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        folder = store.download(holder, INPUT_FOLDER, Path(scratch)) if _holds_input(store, holder) else Path(scratch)
        try:
            return read_kept_input(folder)
        except GbflowError as error:
            raise GbflowError(
                f"{error} Restore the files of MLflow run {holder}, or give the table as DATA."
            ) from error


def _holds_input(store: Store, run_id: str) -> bool:
    try:
        return bool(store.client.list_artifacts(run_id, INPUT_FOLDER))
    except NotFound:
        return False
