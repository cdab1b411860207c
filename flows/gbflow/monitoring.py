"""The `monitor` flow: how a pipeline's champion is doing on recent rows."""

from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound

from gbcomponents import tracking
from gbcomponents.model.trust import trusting
from gbcomponents.monitoring import watching
from gbcomponents.monitoring.champion import Champion, load_champion
from gbcomponents.monitoring.recent import Recent, read_recent
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, merge
from gbcomponents.tracking.history.recording import noting_failure
from gbcomponents.tracking.monitor_runs import MONITOR
from gbflow.plumbing.artifacts import show_summary
from gbflow.plumbing.deployments import cancel_missed_runs
from gbflow.plumbing.endings import end_as
from gbflow.plumbing.events import announce, announcing_failure
from gbflow.plumbing.notifications import keep_hearing_of_decay
from gbflow.plumbing.orchestration import prefect_links, product_flow
from gbflow.plumbing.parameters import OwnTable, given_fields
from gbflow.plumbing.run_names import name_finding, name_start, naming_failure
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage


@product_flow(name="monitor", description="Compare recent rows with a champion's training rows, and score it on them.")
def monitor(
    name: str,
    data: str | Path | OwnTable,
    labels: str | Path | OwnTable | None = None,
    *,
    trust_code: bool = False,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Watch the champion, and return the document that `gbflow monitor --json` prints.

    Args:
        name: The pipeline whose champion is watched.
        data: Recent rows, with or without labels: a path, a URL or a database URL. In Python, also a frame.
        labels: A table of labels that arrived later, which is joined by the pipeline's id.
        trust_code: Run the code that is stored with a champion that is a team's own estimator.
        settings: Settings under `monitor`, `read` and `segments`, nested as in a settings file.
    """
    with (
        announcing_failure(name),
        naming_failure(f"{name} monitor"),
        noting_failure(name, MONITOR),
        trusting(trust_code),
    ):
        name_start(f"{name} monitor")
        given = {"name": name, "data": data, "target": "", "monitor": given_fields({"labels": labels})}
        chosen = load_settings(None, merge(settings or {}, given))
        cancel_missed_runs()
        keep_hearing_of_decay()
        store, champion = connect(name)
        result = compare(champion, read(champion, chosen), chosen)
        if result["decayed"] and chosen.monitor.retrain_on_decay:
            result["warnings"].append(_start_retraining(name))
        result = record(store, name, chosen.experiment or champion.settings.experiment, result)
    _tell(name, result)
    return result


@stage()
def connect(name: str) -> tuple[tracking.Store, Champion]:
    """Fetch the champion, and what its run recorded."""
    store = tracking.open_store()
    return store, load_champion(store, name)


@stage()
def read(champion: Champion, settings: Settings) -> Recent:
    """Read the rows, and join the late labels."""
    watched = settings.monitor
    read = settings.read.model_copy(update={"query": watched.query}) if watched.query else settings.read
    with with_secrets(settings):
        return read_recent(champion, settings.data, read, watched.labels, watched.labels_query)


@stage()
def compare(champion: Champion, recent: Recent, settings: Settings) -> dict[str, Any]:
    """Find what has moved, and score the champion."""
    return watching.watch(champion, recent, settings.monitor, settings.segments)


@stage()
def record(store: tracking.Store, name: str, experiment: str | None, result: dict[str, Any]) -> dict[str, Any]:
    """Write the page, and log the run in MLflow."""
    with tracking.start_run(store, name, experiment=experiment, kind=MONITOR, tags=prefect_links()) as run:
        return watching.record(run, result)


def _tell(name: str, result: dict[str, Any]) -> None:
    finding, details = result["finding"], {key: result[key] for key in ("run_id", "model_version", "decayed")}
    name_finding(name, result)
    show_summary(f"{name} monitor", watching.summary_markdown(result), result["mlflow_url"])
    if result["decayed"]:
        announce("gbflow.model.decayed", name, finding, **details)
    if result["drifted"]:
        announce("gbflow.drift.detected", name, watching.describe_movements(result["moved"]), **details)
    if result["attention"]:
        end_as("Decayed", finding)
    get_run_logger().info("%s", finding)


def _start_retraining(name: str) -> str:
    try:
        run_deployment(f"retrain/{name}", timeout=0, as_subflow=False)
    except ObjectNotFound:
        return f"Retraining was not started: Prefect has no deployment retrain/{name}. Create it with gbflow serve."
    return f"Retraining was started, by the deployment retrain/{name}."
