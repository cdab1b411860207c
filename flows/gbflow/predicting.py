"""The `predict` flow: label new rows with a pipeline's champion, and keep the answers for the monitor."""

from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.runtime import flow_run

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model.trust import trusting
from gbcomponents.predicting.batches import predict_batch
from gbcomponents.report.page import markdown_text
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, merge
from gbcomponents.tracking.history.recording import noting_failure
from gbcomponents.tracking.predictions import PREDICT
from gbcomponents.tracking.pruning import prune_predictions
from gbflow.plumbing.artifacts import show_summary
from gbflow.plumbing.deployments import cancel_missed_runs
from gbflow.plumbing.events import announcing_failure
from gbflow.plumbing.orchestration import prefect_links, product_flow
from gbflow.plumbing.parameters import OwnTable, given_fields
from gbflow.plumbing.run_names import name_run, name_start, naming_failure
from gbflow.plumbing.secrets import secrets_of
from gbflow.plumbing.timed_task import stage
from gbflow.terminal.predicted import describe_predictions


@product_flow(name=PREDICT, description="Label new rows with a champion, and record the answers for the monitor.")
def predict(
    name: str | None = None,
    data: str | Path | OwnTable | None = None,
    out: str | Path | None = None,
    *,
    table: str | None = None,
    model_version: int | None = None,
    probabilities: bool | None = None,
    trust_code: bool = False,
    config: str | Path | None = None,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Label rows, write and record them, and return the document that `gbflow predict --record --json` prints.

    Args:
        name: The pipeline whose champion predicts.
        data: The rows to label: a path, a URL or a database URL. In Python, also a frame.
        out: A file, which is replaced; or a folder or a database URL, to which the rows are added.
        table: The table, when `out` is a database URL; by default `predictions`.
        model_version: Use this model rather than the champion.
        probabilities: Add one column of probabilities a class.
        trust_code: Run the code that is stored with a model that is a team's own estimator.
        config: A settings file, whose `predict` section gives what is not given here.
        settings: Settings under `predict`, `read` and `retention`, nested as in a settings file.
    """
    fields = {"data": data, "out": out, "table": table, "model_version": model_version, "probabilities": probabilities}
    with announcing_failure(name or PREDICT), naming_failure(f"{name or ''} predict".strip()), trusting(trust_code):
        given = {**given_fields({"name": name}), "predict": given_fields(fields)}
        chosen = _load_settings(config, merge(settings or {}, given))
        with noting_failure(chosen.name, PREDICT):
            name_start(f"{chosen.name} predict")
            cancel_missed_runs()
            store = tracking.open_store()
            result = label(store, chosen, flow_run.id if flow_run.flow_name == PREDICT else None)
    if chosen.retention.is_set:
        result["warnings"] += prune(store, chosen, wait_for=[result])
    _tell(chosen.name, result)
    return result


@stage()
def label(store: tracking.Store, settings: Settings, job: str | None) -> dict[str, Any]:
    """Read, predict, write and record. These are one task, since a large table passes through them piece by piece."""
    wanted = settings.prediction
    with secrets_of(wanted.data, wanted.out):
        return predict_batch(
            store, settings.name, wanted, job=job, experiment=settings.experiment, tags=prefect_links()
        )


@stage()
def prune(store: tracking.Store, settings: Settings) -> list[str]:
    """Delete the batches that `retention` lets go. The rows are written by now, so a failure only warns."""
    try:
        prune_predictions(store, settings.name, settings.retention)
    except GbflowError as error:
        return [f"Pruning stopped, and the next run will take it up again. {error}"]
    return []


def _load_settings(config: str | Path | None, given: dict[str, Any]) -> Settings:
    if not config and not given.get("name"):
        raise InputError("Name the pipeline whose model is to predict, or give its settings file as config=.")
    if query := (given.get("read") or {}).get("query"):  # unlike a file's, this query is not for the training rows
        given = merge({"predict": {"query": query}}, given)
    settings = load_settings(config, given if config else {"data": "unused", "target": "", **given})
    settings.predict.check_complete()
    return settings


def _tell(name: str, result: dict[str, Any]) -> None:
    summary = describe_predictions(name, result)
    name_run(f"{name} predicted {result['rows']:,} rows, model {result['model_version']}")
    lines = [*summary.splitlines(), *result["warnings"]]
    show_summary(f"{name} predict", "\n\n".join(map(markdown_text, lines)), result["mlflow_url"])
    for warning in result["warnings"]:
        get_run_logger().warning("%s", warning)
    get_run_logger().info("%s", summary)
