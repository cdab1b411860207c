"""The `monitor` flow: how a pipeline's champion is doing on its recorded predictions, or on recent rows."""

from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound

from gbcomponents import tracking
from gbcomponents.model.trust import trusting
from gbcomponents.monitoring import page, watching
from gbcomponents.monitoring.champion import Champion, load_champion
from gbcomponents.monitoring.labels import with_labels
from gbcomponents.monitoring.observations import Observations
from gbcomponents.monitoring.sources import RECORDED, read_recent, read_recorded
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


@product_flow(name="monitor", description="Score a champion's predictions as labels arrive, and say what has moved.")
def monitor(
    name: str,
    data: str | Path | OwnTable | None = None,
    labels: str | Path | OwnTable | None = None,
    *,
    trust_code: bool = False,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Watch the champion, and return the document that `gbflow monitor --json` prints.

    Args:
        name: The pipeline whose champion is watched.
        data: Recent rows, with or without labels: a path, a URL or a database URL. In Python, also a frame.
            Without it, the recorded predictions are watched.
        labels: A table of labels that arrived later, which is joined by the pipeline's id.
        trust_code: Run the code that is stored with a champion that is a team's own estimator.
        settings: Settings under `monitor`, `read`, `drift` and `segments`, nested as in a settings file.
    """
    with (
        announcing_failure(name),
        naming_failure(f"{name} monitor"),
        noting_failure(name, MONITOR),
        trusting(trust_code),
    ):
        name_start(f"{name} monitor")
        chosen = _settings(name, data, labels, settings or {})
        is_recorded = not (given_fields({"data": data}) or chosen.monitor.data)
        cancel_missed_runs()
        keep_hearing_of_decay()
        store, champion = connect(name)
        result = compare(read(store, champion, chosen, is_recorded=is_recorded), chosen)
        if result["decayed"] and result["judged_model"] == champion.version and chosen.monitor.retrain_on_decay:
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
def read(store: tracking.Store, champion: Champion, settings: Settings, *, is_recorded: bool) -> Observations:
    """Fetch the recorded predictions, or predict the recent rows, and join the late labels."""
    watched = settings.monitor
    with with_secrets(settings):
        if is_recorded:
            seen = read_recorded(store, champion, watched)
        else:
            read = settings.read.model_copy(update={"query": watched.query}) if watched.query else settings.read
            seen = read_recent(champion, settings.data, read, watched.time)
        return with_labels(seen, watched, settings.read.missing_labels)


@stage()
def compare(seen: Observations, settings: Settings) -> dict[str, Any]:
    """Find what has moved, and score the predictions."""
    return watching.watch(seen, settings)


@stage()
def record(store: tracking.Store, name: str, experiment: str | None, result: dict[str, Any]) -> dict[str, Any]:
    """Write the page, and log the run in MLflow."""
    with tracking.start_run(store, name, experiment=experiment, kind=MONITOR, tags=prefect_links()) as run:
        return page.record(run, result)


def _settings(name: str, data: Any, labels: Any, settings: dict[str, Any]) -> Settings:
    """A time and a delay under `split` count as the monitor's own, where a delay needs no column of times."""
    split, watched = settings.get("split") or {}, settings.get("monitor") or {}
    inherited = given_fields({key: split.get(key) for key in ("time", "label_delay")})
    source = {"data": RECORDED} | given_fields({"data": watched.get("data")}) | given_fields({"data": data})
    given = {"name": name, "target": "", "monitor": given_fields({"labels": labels})} | source
    return load_settings(None, merge(settings | {"split": {}, "monitor": inherited | given_fields(watched)}, given))


def _tell(name: str, result: dict[str, Any]) -> None:
    finding, details = (
        result["finding"],
        {key: result[key] for key in ("run_id", "model_version", "judged_model", "decayed")},
    )
    name_finding(name, result)
    show_summary(f"{name} monitor", page.summary_markdown(result), result["mlflow_url"])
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
