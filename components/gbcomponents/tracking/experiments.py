"""Which MLflow experiments hold a pipeline's runs.

The experiment with the pipeline's name always counts. Any other is marked with a tag when the pipeline runs in it.
Runs name their pipeline in a tag too; those of earlier releases have none, and belong to their experiment's namesake.
"""

import heapq
import logging
from collections.abc import Iterator

import mlflow
from mlflow.entities import Experiment, ViewType
from mlflow.entities import Run as MlflowRun

from gbcomponents.secrets import redact
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.registry import PIPELINE, check_format, is_name
from gbcomponents.tracking.store import Store

log = logging.getLogger(__name__)

_HOLDS = "mlflow.gbflow.pipeline."  # without the first word, the list of experiments shows every such tag


def callers_run(store: Store) -> MlflowRun | None:
    """Return the MLflow run that the calling thread has made active, if it is in this store."""
    active = mlflow.active_run()
    if active is None:
        return None
    try:
        return store.client.get_run(active.info.run_id)
    except NotFound:
        log.warning(
            "The active MLflow run is in %s and gbflow's runs are in %s, so they cannot be nested. To use one store "
            "for both, set MLFLOW_TRACKING_URI or call mlflow.set_tracking_uri before starting your run.",
            redact(mlflow.get_tracking_uri()),
            redact(store.uri),
        )
        return None


def join_experiment(store: Store, name: str, experiment: str) -> str:
    """Return the id of an experiment that a pipeline is about to run in."""
    experiment_id = store.ensure_experiment(experiment)
    if experiment != name:
        store.client.set_experiment_tag(experiment_id, _HOLDS + name, "true")
    return experiment_id


def experiments_of(store: Store, name: str) -> list[Experiment]:
    """Return the experiments in which a pipeline may have runs, its namesake first."""
    own = store.client.get_experiment_by_name(name)
    marked = store.pages(store.client.search_experiments, ViewType.ALL, filter_string=f"tags.`{_HOLDS}{name}` = 'true'")
    return [*([own] if own else []), *marked]


def pipeline_url(store: Store, name: str) -> str | None:
    """Return the address of the table of runs in which a pipeline ran last."""
    latest = next(search_runs(store, name, "attributes.start_time > 0", page_size=1), None)
    return None if latest is None else store.run_url(latest.info.experiment_id)


def pipeline_names(store: Store) -> list[str]:
    """Return every name that may be a pipeline's, in order."""
    names = set()
    for experiment in store.pages(store.client.search_experiments):
        names |= {key.removeprefix(_HOLDS) for key in experiment.tags if key.startswith(_HOLDS)}
        names |= {experiment.name} if is_name(experiment.name) else set()
    return sorted(names)


def search_runs(
    store: Store, name: str, condition: str, page_size: int, view: int = ViewType.ACTIVE_ONLY
) -> Iterator[MlflowRun]:
    """Yield the runs of a pipeline that meet a condition, latest first."""

    def runs_in(experiment: Experiment) -> Iterator[MlflowRun]:
        wanted = condition if experiment.name == name else f"{condition} and tags.`{PIPELINE}` = '{name}'"
        order = ["attributes.start_time DESC"]
        found = store.pages(store.client.search_runs, [experiment.experiment_id], wanted, view, page_size, order)
        return (run for run in found if run.data.tags.get(PIPELINE, name) == name)

    for run in heapq.merge(*map(runs_in, experiments_of(store, name)), key=lambda run: -run.info.start_time):
        check_format(run.data.tags, f"MLflow run {run.info.run_id}")
        yield run
