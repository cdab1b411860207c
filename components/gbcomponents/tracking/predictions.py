"""The predictions that a pipeline's models have made, kept for the monitor.

A batch is an MLflow run. Its format's tag is set after its files are stored, so a batch is either whole or not there.
"""

import tempfile
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from mlflow.entities import Run as MlflowRun

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model.batch_files import FORMAT_VERSION, Draft, Recorded, read_files
from gbcomponents.secrets import redact
from gbcomponents.tracking.experiments import search_runs
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.models import get_model
from gbcomponents.tracking.outcomes import RUN_NAME
from gbcomponents.tracking.records import PRUNED
from gbcomponents.tracking.runs import KIND, Run
from gbcomponents.tracking.store import Store

PREDICT = "predict"
BATCH, ATTEMPT_AT = "gbflow.batch", "gbflow.attempt_at"
_FORMAT, _TIME = "gbflow.batch_format", "gbflow.predicted_at"
_MODEL, _ROWS, _SOURCE = "gbflow.predicting_model", "gbflow.predicted_rows", "gbflow.predicted_source"
_FOLDER = "predictions"


@dataclass(frozen=True)
class Batch:
    """The predictions that one model made for one input. The `time` has the zone UTC."""

    id: str
    time: datetime
    model_version: int
    rows: int
    source: str
    run_id: str


def record_batch(run: Run, draft: Draft, *, id: str, time: datetime, model_version: int, source: str) -> Batch:
    """Store a draft in a run of the kind `PREDICT`. It takes the place of any earlier batch with this id."""
    source = redact(source)
    draft.finish()
    run.store.client.log_artifacts(run.id, str(draft.folder), _FOLDER)
    tags = {BATCH: id, _TIME: time.isoformat(), _MODEL: model_version, _ROWS: draft.rows, _SOURCE: source}
    name = f"predicted {draft.rows:,} rows · model {model_version} · {run.name}"
    run.log(tags=tags | {_FORMAT: FORMAT_VERSION, RUN_NAME: name})
    return Batch(id, time, model_version, draft.rows, source, run.id)


def predicting_runs(store: Store, name: str) -> list[MlflowRun]:
    """Return every run that set out to predict, however it ended, latest first."""
    return list(search_runs(store, name, f"tags.`{KIND}` = '{PREDICT}'", page_size=1000))


def experiment_of(store: Store, name: str, model_version: int) -> str:
    """Return the experiment in which a model was trained."""
    run = store.client.get_run(get_model(store, name, model_version).run_id)
    return store.client.get_experiment(run.info.experiment_id).name


def attempted_batch(store: Store, name: str, job: str) -> str | None:
    """Return the id under which an earlier attempt at a job began to write, if one got that far."""
    condition = f"tags.`{ATTEMPT_AT}` = '{job}' and tags.`{BATCH}` != ''"
    earlier = next(search_runs(store, name, condition, page_size=1), None)
    return earlier.data.tags[BATCH] if earlier else None


def list_batches(store: Store, name: str) -> list[Batch]:
    """Return the batches of a pipeline that still have their files, oldest first."""
    return batches_in(predicting_runs(store, name))


def batches_in(latest_first: list[MlflowRun]) -> list[Batch]:
    """Return the batches among the result of `predicting_runs`, oldest first."""
    newest = {run.data.tags[BATCH]: run for run in reversed(latest_first) if _FORMAT in run.data.tags}
    batches = [_batch_of(run) for run in newest.values() if PRUNED not in run.data.tags]
    return sorted(batches, key=lambda batch: batch.time)


def read_batch(store: Store, batch: Batch) -> Recorded:
    """Download a batch."""
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        try:
            return read_files(store.download(batch.run_id, _FOLDER, Path(scratch)))
        except (NotFound, OSError, ValueError) as error:
            raise GbflowError(
                f"The predictions of {batch.time:%Y-%m-%d %H:%M} are missing or damaged. Restore the files of MLflow "
                f"run {batch.run_id}, or delete that run."
            ) from error


def _batch_of(run: MlflowRun) -> Batch:
    tags = run.data.tags
    if int(tags[_FORMAT]) > FORMAT_VERSION:
        raise InputError(
            f"The predictions in MLflow run {run.info.run_id} have format version {tags[_FORMAT]}, and this gbflow "
            f"reads up to {FORMAT_VERSION}. Upgrade gbflow."
        )
    time = datetime.fromisoformat(tags[_TIME])
    return Batch(tags[BATCH], time, int(tags[_MODEL]), int(tags[_ROWS]), tags[_SOURCE], run.info.run_id)
