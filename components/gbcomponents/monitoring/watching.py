"""One look at a champion: its result as a JSON document, its page, and its record in MLflow."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import to_jsonable_python

from gbcomponents import tracking
from gbcomponents.home import report_path
from gbcomponents.monitoring.champion import Champion
from gbcomponents.monitoring.decay import measure_decay
from gbcomponents.monitoring.movement import find_movements
from gbcomponents.monitoring.recent import Recent
from gbcomponents.report.documents import write_document
from gbcomponents.report.page import SCORE_NAMES, markdown_text, render_page
from gbcomponents.settings.monitoring import MonitorSettings
from gbcomponents.tables.schema import find_column
from gbcomponents.tracking import monitor_runs
from gbcomponents.tracking.history.recording import record_finding
from gbcomponents.tracking.monitor_runs import MONITOR

_QUOTED_MOVEMENTS = 3
_CHARTED_SCORES = ("accuracy", "roc_auc")
_CHARTED_EVENTS = 120  # more marks than these cannot be told apart


def watch(
    champion: Champion, recent: Recent, settings: MonitorSettings, segments: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the findings. The pipeline's own time column and segments are used where the rows have them."""
    movements, trained = find_movements(champion, recent.rows), champion.settings
    telling = [each.message for each in movements if each.matters]
    document: dict[str, Any] = {
        "format_version": 1,
        "name": trained.name,
        "model_version": champion.version,
        "source": recent.rows.source,
        "rows": recent.total,
        "labelled_rows": recent.labelled_total,
        "scored_rows": len(recent.labelled or ()),
        "drifted": bool(telling),
        "moved": [each._asdict() for each in movements],
        "decayed": False,
        "verdict": "cannot tell",
        "cause": None,
        **{key: {} for key in ("metrics", "intervals")},
        **{key: [] for key in ("periods", "segments")},
        "test_metrics": champion.result["metrics"],
        "warnings": [*recent.warnings, *telling],
    }
    finding = "No new row has a label yet, so the champion's scores are unknown."
    if recent.labelled:
        columns = recent.labelled.frame.columns
        time = settings.time or find_column(trained.split.time or "", columns)
        segments = segments or [name for name in trained.segments if find_column(name, columns)]
        is_broken = any(each.is_broken for each in movements)
        decay = measure_decay(champion, recent.labelled, settings.tolerance, time, segments, is_broken=is_broken)
        finding = decay.finding
        document |= {"decayed": decay.verdict == "decayed", "verdict": decay.verdict, "cause": decay.cause}
        document["metrics"] = decay.metrics
        document |= {"intervals": decay.intervals, "periods": [each._asdict() for each in decay.periods]}
        document["segments"] = [each._asdict() for each in decay.segments]
    document["finding"] = f"{finding} {describe_movements(document['moved'])}"
    return to_jsonable_python(document, inf_nan_mode="null", fallback=lambda number: number.item())


def describe_movements(moved: Sequence[Mapping[str, Any]]) -> str:
    """Quote the first movements that matter."""
    telling = [each["message"] for each in moved if each["matters"]]
    return " ".join(telling[:_QUOTED_MOVEMENTS]) or "Nothing that the model relies on has moved."


def record(run: tracking.Run, result: dict[str, Any]) -> dict[str, Any]:
    """Enter the findings in the history, and write the page. Return the result with its places and any open decay."""
    page, history = report_path(run.name, run.id), record_finding(run, result)
    decay = history.decay if history.champion == result["model_version"] else None
    result = {**result, "run_id": run.id, "mlflow_url": run.url, "report": str(page)}
    result["attention"] = decay.message if decay else None
    if decay and not result["decayed"]:
        result["finding"] = (
            f"The champion was found decayed on {decay.since:%Y-%m-%d}, and nothing has resolved that. "
            f"{result['finding']}"
        )
    trend = {
        name: {
            each.time: each.metrics[name]
            for each in history.scores(name)[-_CHARTED_EVENTS:]
            if each.source == MONITOR and each.model_version == result["model_version"]
        }
        for name in _CHARTED_SCORES
    }
    write_document(render_page("gbcomponents.monitoring", "monitor.html", result=result, trend=trend), page)
    run.log_file(page)
    monitor_runs.log_result(run, result)
    return result


def summary_markdown(result: Mapping[str, Any]) -> str:
    """Return the finding, and the scores beside those on the champion's test rows."""
    lines = [markdown_text(result["finding"]), ""]
    lines += [f"Model {result['model_version']}, {result['rows']:,} rows, {result['scored_rows']:,} new and labelled."]
    sides = result["metrics"], result["test_metrics"]
    if names := [name for name in _CHARTED_SCORES if all(side.get(name) is not None for side in sides)]:
        lines += ["", "| Score | Recent rows | Its test rows |", "| --- | --- | --- |"]
        lines += [f"| {SCORE_NAMES[name]} | {sides[0][name]:.1%} | {sides[1][name]:.1%} |" for name in names]
    return "\n".join(lines)
