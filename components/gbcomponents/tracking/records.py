"""What a retraining run records about itself, and what later runs read back."""

import json
import math
import platform
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlflow.entities import Run as MlflowRun
from mlflow.entities import ViewType

from gbcomponents.errors import GbflowError
from gbcomponents.libraries import installed_versions
from gbcomponents.secrets import redact_all
from gbcomponents.settings import Settings
from gbcomponents.tracking import registry
from gbcomponents.tracking.datasets import DATASET_VERSION, DIGEST, SOURCE
from gbcomponents.tracking.experiments import search_runs
from gbcomponents.tracking.models import MODEL_VERSION, list_models
from gbcomponents.tracking.runs import KIND, RETRAIN, Run
from gbcomponents.tracking.store import Store
from gbcomponents.versioning import flatten

if TYPE_CHECKING:
    from gbcomponents.training import Evaluation

PRUNED = "gbflow.pruned"
FINGERPRINT = "gbflow.fingerprint"
RESULT = "result.json"
PROFILE = "profile.json"
# These are logged once more under a prefix, by which MLflow's search box finds them.
_MAIN_GROUP = "main."
_MAIN_METRICS = (
    "accuracy", "baseline_accuracy", "estimated_accuracy", "balanced_accuracy", "roc_auc", "precision", "recall",
    "g_mean", "noise_rate", "noise_count", "suspect_count", "sampling_ratio",
)  # fmt: skip
_PACKAGES = (
    "gbflow", "great-expectations", "imbalanced-learn", "lightgbm", "mlflow", "numba", "numpy", "pandas", "prefect",
    "pyarrow", "scikit-learn", "scipy", "xgboost", "xgboost-cpu", "catboost",
)  # fmt: skip


def log_settings(run: Run, settings: Settings) -> None:
    """Record the settings, free of passwords, and the versions of Python and the main packages."""
    document = redact_all(settings.model_dump(mode="json", exclude={"deployment"}))  # job variables may hold secrets
    run.log(params=flatten(document), tags=flatten({"package": _packages()}) | {SOURCE: document["data"]})
    run.log_json("settings.json", document)


def changed_packages(run: MlflowRun) -> dict[str, list[str]]:
    """Return the version in a run and the version now, of each main package that differs."""
    pairs = {name: [run.data.tags.get(f"package.{name}", now), now] for name, now in _packages().items()}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _packages() -> dict[str, str]:
    return {"python": platform.python_version()} | installed_versions(_PACKAGES)


def log_scores(
    run: Run, sample_metrics: Mapping[str, float], evaluation: "Evaluation", seconds: Mapping[str, float]
) -> None:
    """Record the sample's counts, the test scores with their intervals, each class's recall and each stage's time."""
    details = {
        "low": {name: low for name, (low, _) in evaluation.intervals.items()},
        "high": {name: high for name, (_, high) in evaluation.intervals.items()},
        "recall": evaluation.recall,
        "baseline_recall": evaluation.baseline_recall,
        "seconds": seconds,
    }
    metrics = {**sample_metrics, **evaluation.metrics}
    main = {f"{_MAIN_GROUP}{name}": metrics[name] for name in _MAIN_METRICS if name in metrics}
    run.log(metrics=main | metrics | flatten({key: values for key, values in details.items() if values}))


def find_result(store: Store, name: str, fingerprint: str) -> dict[str, Any] | None:
    """Return the result of the latest run with this fingerprint, if its sample and its model are still registered."""
    run = next(committed_runs(store, name, f"= '{fingerprint}'", page_size=1), None)
    if run is None:
        return None
    tags = run.data.tags
    samples = registry.versions_tagged(store, name + registry.SAMPLE_SUFFIX, DIGEST, tags[DIGEST])
    has_sample = tags[DATASET_VERSION] in {str(sample.version) for sample in samples}
    has_model = int(tags[MODEL_VERSION]) in {model.version for model in list_models(store, name)}
    text = read_text(store, run, RESULT) if has_sample and has_model else None
    return None if text is None else json.loads(text)


def version_history(store: Store, name: str) -> dict[int, dict[str, float]]:
    """Return, for each version of the sample, the counts and scores of the latest run that used it."""
    history: dict[int, dict[str, float]] = {}
    for run in committed_runs(store, name):
        plain = ((key, value) for key, value in run.data.metrics.items() if key.isidentifier())
        metrics = {key: value for key, value in plain if math.isfinite(value)}
        history.setdefault(int(run.data.tags[DATASET_VERSION]), metrics)
    return dict(sorted(history.items()))


def is_committed(run: MlflowRun) -> bool:
    """Tell whether `commit_run` completed a run."""
    return run.info.status == "FINISHED" and FINGERPRINT in run.data.tags


def retraining_runs(
    store: Store, name: str, *, page_size: int = 1000, view: int = ViewType.ACTIVE_ONLY
) -> Iterator[MlflowRun]:
    """Yield a pipeline's retraining runs, however they ended, latest first."""
    return search_runs(store, name, f"tags.`{KIND}` = '{RETRAIN}'", page_size, view)


def committed_runs(store: Store, name: str, test: str = "!= ''", page_size: int = 1000) -> Iterator[MlflowRun]:
    """Yield the runs that `commit_run` completed and whose fingerprint passes a test, latest first."""
    condition = f"attributes.status = 'FINISHED' and tags.`{FINGERPRINT}` {test}"
    return search_runs(store, name, condition, page_size, ViewType.ACTIVE_ONLY)


def read_json(store: Store, run: MlflowRun, file: str) -> dict[str, Any]:
    """Return a document that a run must have."""
    try:
        return json.loads(read_text(store, run, file) or "")
    except ValueError as error:
        raise GbflowError(f"{file} of MLflow run {run.info.run_id} is missing or damaged. Restore it.") from error


def read_text(store: Store, run: MlflowRun, file: str) -> str | None:
    """Return a text file of a run, if it has one of that name."""
    if not store.has_file(run.info.run_id, file):
        return None
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        return store.download(run.info.run_id, file, Path(scratch)).read_text(encoding="utf-8")
