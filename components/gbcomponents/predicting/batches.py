"""One batch of predictions, from its input to its output and its record.

The output is written in one step, under the batch's id. A second attempt gets the same id, and so replaces the first.
"""

import tempfile
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from gbcomponents import tracking
from gbcomponents.cluster.predicting import Stamp, Written, write_predictions
from gbcomponents.errors import InputError
from gbcomponents.model.batch_files import Draft
from gbcomponents.secrets import expand, redact
from gbcomponents.settings.predicting import PredictSettings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import check_output
from gbcomponents.tables.formats.detection import is_database
from gbcomponents.tables.output.database import add_to_table, check_table
from gbcomponents.tables.output.dated_folder import add_to_folder, check_folder
from gbcomponents.tables.output.saving import ENDINGS
from gbcomponents.tables.sources.files import local_path
from gbcomponents.tracking import predictions
from gbcomponents.tracking.history.events import Event, as_reason
from gbcomponents.tracking.history.reading import record
from gbcomponents.versioning.identity import document_digest

Output = Literal["file", "folder", "database"]
_ID_DIGITS = 16  # hexadecimal ones, after the date


def _kind_of(out: str) -> Output:
    """Tell what an output is. A name without an extension is a folder."""
    if is_database(expand(out), ReadSettings()):
        return "database"
    path = local_path(out)
    is_folder = out.endswith("/") or not PurePosixPath(expand(out)).suffix or (path and path.is_dir())
    return "folder" if is_folder else "file"


def predict_plainly(store: tracking.Store, name: str, settings: PredictSettings) -> dict[str, Any]:
    """Write a file of predictions, and record nothing. Return the document that `gbflow predict --json` prints."""
    data, out = str(settings.data), str(settings.out)
    if _kind_of(out) != "file" and not out.lower().endswith(ENDINGS):
        raise InputError(
            f"Cannot tell which format to write from {redact(out)}. End the name with {', '.join(ENDINGS)}. To add to "
            "a folder or a database, pass --record."
        )
    check_output(out, [data])
    loaded = _load_model(store, name, settings.model_version)
    written = write_predictions(
        loaded.model, data, out, settings.reading, settings.probabilities, settings.scheduler, explain=settings.explain
    )
    return _document(loaded, out, written)


def predict_batch(
    store: tracking.Store,
    name: str,
    settings: PredictSettings,
    *,
    time: datetime | None = None,
    job: str | None = None,
    experiment: str | None = None,
    tags: dict[str, str | None] | None = None,
) -> dict[str, Any]:
    """Predict, write to any `settings.out`, and record. Return what `gbflow predict --record --json` prints.

    A batch's id comes from its day, model and cells. Attempts at one `job` share an id even if those have changed.
    """
    data, out = str(settings.data), settings.out
    kind = _checked_output(settings, data)
    loaded = _load_model(store, name, settings.model_version)
    version = loaded.version
    time = (time or datetime.now(UTC)).astimezone(UTC).replace(microsecond=0)
    experiment = experiment or predictions.experiment_of(store, name, version)
    tags = {**(tags or {}), predictions.ATTEMPT_AT: job}
    with (
        tracking.start_run(store, name, experiment=experiment, kind=predictions.PREDICT, tags=tags) as run,
        tempfile.TemporaryDirectory(prefix="gbflow-") as scratch,
    ):
        draft, staged = Draft(Path(scratch, "batch"), loaded.model.classes), Path(scratch, "rows.parquet")
        written = write_predictions(
            loaded.model,
            data,
            str(out if kind == "file" else staged),
            settings.reading,
            settings.probabilities,
            settings.scheduler,
            explain=settings.explain,
            stamp=Stamp(version, time, is_appended=kind != "file"),
            draft=draft,
        )
        batch = None
        if written.rows:
            digest = document_digest({"name": name, "model": version, "cells": draft.digest})[:_ID_DIGITS]
            batch = (job and predictions.attempted_batch(store, name, job)) or f"{time:%Y-%m-%d}-{digest}"
            run.log(tags={predictions.BATCH: batch})
            if kind == "folder":
                written.warnings.extend(add_to_folder(staged, str(out), batch))
            elif kind == "database":
                add_to_table(staged, str(out), settings.table, batch)
            predictions.record_batch(run, draft, id=batch, time=time, model_version=version, source=data)
        else:
            written.warnings.append(f"{redact(data)} has no rows, so nothing is recorded.")
    reason = as_reason(f"Labelled {written.rows:,} rows of {data}.")
    facts = {"model_version": version, "run_id": run.id, "reason": reason}
    record(store, name, Event.model_validate({"event": "predicted", "source": predictions.PREDICT, **facts}))
    places = {"table": settings.table if kind == "database" else None, "run_id": run.id, "mlflow_url": run.url}
    return {**_document(loaded, out, written), "batch": batch, "predicted_at": time.isoformat(), **places}


def _load_model(store: tracking.Store, name: str, version: int | None) -> tracking.LoadedModel:
    return tracking.load_model(store, name, tracking.require_champion(store, name) if version is None else version)


def _document(loaded: tracking.LoadedModel, out: str | None, written: Written) -> dict[str, Any]:
    """Return what is said of any predictions, recorded or not."""
    versions = {"model_version": loaded.version, "dataset_version": loaded.dataset_version}
    return {**versions, "out": out and redact(out), **written._asdict()}


def _checked_output(settings: PredictSettings, data: str) -> Output | None:
    """Find a fault of the output before the work is done."""
    if not settings.out:
        return None
    kind = _kind_of(settings.out)
    if kind == "database":
        check_table(settings.out, settings.table)
    elif kind == "folder":
        check_folder(settings.out, data)
    else:
        check_output(settings.out, [data])
    return kind
