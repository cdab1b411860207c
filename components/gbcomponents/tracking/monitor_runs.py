"""The runs of `gbflow monitor`, which belong to the pipeline that they watch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from mlflow.entities import Run as MlflowRun

from gbcomponents.tracking.experiments import search_runs
from gbcomponents.tracking.outcomes import RUN_NAME
from gbcomponents.tracking.records import RESULT
from gbcomponents.tracking.runs import KIND, Run
from gbcomponents.tracking.store import Store

MONITOR = "monitor"
_WATCHED, _FINDING = "gbflow.watched_model", "gbflow.finding"


@dataclass(frozen=True)
class MonitorStatus:
    """The monitor's latest finding about a model."""

    time: datetime
    model_version: int
    decayed: bool
    drifted: bool
    accuracy: float | None
    finding: str
    run_id: str


def state_of(result: Mapping[str, Any]) -> str:
    if result["attention"] and not result["decayed"]:
        return "still decayed"
    return "decayed" if result["decayed"] else "drifted" if result["drifted"] else "steady"


def log_result(run: Run, result: Mapping[str, Any]) -> None:
    counts = {key: int(result[key]) for key in ("rows", "labelled_rows", "scored_rows", "drifted", "decayed")}
    scores = {name: value for name, value in result["metrics"].items() if value is not None}
    scores |= {f"estimated_{name}": value for name, value in result["estimated_metrics"].items() if value is not None}
    name = f"monitor {state_of(result)} · model {result['model_version']} · {run.name}"
    run.log_json(RESULT, result)
    run.log(
        metrics=counts | scores, tags={_WATCHED: result["model_version"], _FINDING: result["finding"], RUN_NAME: name}
    )


def all_runs(store: Store, name: str) -> Iterator[MlflowRun]:
    """Yield the monitor's runs that have a finding, latest first."""
    return search_runs(store, name, f"tags.`{KIND}` = '{MONITOR}' and tags.`{_WATCHED}` != ''", page_size=1000)


def status_of(run: MlflowRun) -> MonitorStatus:
    metrics, tags, time = run.data.metrics, run.data.tags, datetime.fromtimestamp(run.info.start_time / 1000, UTC)
    decayed, drifted = bool(metrics["decayed"]), bool(metrics["drifted"])
    return MonitorStatus(
        time, int(tags[_WATCHED]), decayed, drifted, metrics.get("accuracy"), tags[_FINDING], run.info.run_id
    )
