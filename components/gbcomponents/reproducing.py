"""Rebuilds a registered model from its run's settings and input, and compares the answers of the two."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model.predicting import Model
from gbcomponents.model.predictor import Predictor
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import with_changes
from gbcomponents.settings.sources import IN_MEMORY
from gbcomponents.stages.auditing import audit
from gbcomponents.stages.reading import Data, read
from gbcomponents.stages.sampling import granulate, sample
from gbcomponents.stages.splitting import split
from gbcomponents.stages.training import refit, train
from gbcomponents.tracking.inputs import fetch_input
from gbcomponents.tracking.records import RESULT, changed_packages, read_json
from gbcomponents.versioning import Manifest
from gbcomponents.versioning.files import input_digest

TOLERANCE = 1e-6  # in a probability; another number of threads adds in another order
_KEEP_IT = "Set keep_input to store the input with later versions."


@dataclass(frozen=True)
class Reproduction:
    """How a rebuilt model's answers compare with the stored one's, on every labelled row of the input."""

    name: str
    model_version: int
    dataset_version: int
    matches: bool
    rows: int
    differing_rows: int
    """Those with another predicted label."""
    largest_difference: float
    """In any probability."""
    input: str
    """`stored`, or the source that was read."""
    changed_packages: dict[str, list[str]]
    """The version then and now, for each package that has changed."""


def reproduce(
    store: tracking.Store, name: str, version: int, source: str | None = None, estimator: str | None = None
) -> Reproduction:
    """Repeat a model's stages, and publish nothing. `source` and `estimator` stand in for those that its run named."""
    record, stored = tracking.get_model(store, name, version), tracking.load_model(store, name, version).model
    run = store.client.get_run(record.run_id)
    settings = _settings(read_json(store, run, "settings.json"), estimator)
    kept = None if source else fetch_input(store, run)
    if kept is None:
        manifest = tracking.fetch_manifest(store, tracking.get_version(store, name, record.dataset_version))
        data = _read_again(with_changes(settings, {"data": source or settings.data}), manifest, version)
    else:
        data = Data(settings, kept)
    trained = train(sample(granulate(audit(split(data)[0]))))
    rebuilt = refit(trained)[0] if read_json(store, run, RESULT).get("refitted") else trained.model
    with data.working():
        differing, largest = _compare(stored, rebuilt, data.table.load().frame)
    return Reproduction(
        name=name,
        model_version=version,
        dataset_version=record.dataset_version,
        matches=not differing and largest <= TOLERANCE,
        rows=len(data),
        differing_rows=differing,
        largest_difference=largest,
        input=data.table.source if kept is None else "stored",
        changed_packages=changed_packages(run),
    )


def _settings(document: dict[str, Any], estimator: str | None) -> Settings:
    changes = {"sampling.scheduler": None} | ({"training.estimator": estimator} if estimator else {})
    settings = with_changes(Settings.model_validate(document), changes)
    if isinstance(named := settings.training.estimator, str) and named.startswith("<"):
        raise InputError(
            f"The run was given its estimator as an object, {named}. Put it in a module, and name it with "
            "--estimator package.module:name."
        )
    return settings


def _read_again(settings: Settings, manifest: Manifest, version: int) -> Data:
    """Review files grow, so the decisions come from the manifest."""
    if settings.data == IN_MEMORY:
        raise InputError(f"Model {version} learned from a table in memory. Give that table as a file. {_KEEP_IT}")
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        decisions, review = manifest.corrections.get("decisions", {}), Path(scratch, "decisions.parquet")
        drawn = [manifest.corrections.get("drawn", {}).get(key, "") for key in decisions]
        pd.DataFrame({"key": list(decisions), "decision": list(decisions.values()), "drawn": drawn}).to_parquet(review)
        try:
            data = read(with_changes(settings, {"sampling.corrections": str(review) if decisions else None}))
        except GbflowError as error:
            raise type(error)(f"{error}\nModel {version} needs its input. Give a copy as DATA. {_KEEP_IT}") from error
    if (found := input_digest(data.run_input)) != manifest.input_digest:
        raise InputError(
            f"{data.table.source} is not the input of model {version}: its digest is {found[:12]}, and the model's "
            f"was {manifest.input_digest[:12]}. Give the table as it was then, as DATA. {_KEEP_IT}"
        )
    return data


def _compare(stored: Model, rebuilt: Model, rows: pd.DataFrame) -> tuple[int, float]:
    then, now = Predictor(stored), Predictor(rebuilt)
    differing = then.predict(rows).astype(str) != now.predict(rows).astype(str)
    gaps = then.predict_proba(rows).sub(now.predict_proba(rows), fill_value=0)
    return int(differing.sum()), float(np.abs(gaps.to_numpy()).max())
