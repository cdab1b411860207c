"""A look's record: its event in the history, its page, and its run in MLflow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gbcomponents import tracking
from gbcomponents.home import report_path
from gbcomponents.monitoring.verdict import spoken
from gbcomponents.report.documents import write_document
from gbcomponents.report.page import markdown_table, markdown_text, render_page
from gbcomponents.tracking import monitor_runs
from gbcomponents.tracking.history import History
from gbcomponents.tracking.history.recording import record_finding

_CHARTED_EVENTS = 120  # more marks than these cannot be told apart
_SHOWN_BESIDE = {
    "cost": ("recall", "precision"),
    "recall": ("recall", "precision"),
    "precision": ("precision", "recall"),
}
_MEASURED, _ESTIMATED, _EXPECTED = "On labels, with 95% interval", "Estimated without labels", "Expected"


@dataclass
class Chart:
    """One score over time."""

    title: str
    series: dict[str, dict[Any, float | None]] = field(default_factory=dict)
    intervals: dict[Any, Any] = field(default_factory=dict)
    events: list[tuple[Any, str]] = field(default_factory=list)

    def add(self, time: Any, found: Mapping[str, Any], name: str) -> None:
        """Add a period or a look, with such scores as it has."""
        for line, key in {_MEASURED: "metrics", _ESTIMATED: "estimated_metrics", _EXPECTED: "expected_metrics"}.items():
            self.series.setdefault(line, {})[time] = found.get(key, {}).get(name)
        self.intervals[time] = found["intervals"].get(name)


def record(run: tracking.Run, result: dict[str, Any]) -> dict[str, Any]:
    """Enter the findings in the history, and write the page. Return the result with its places and any open decay."""
    is_of_champion = result["judged_model"] == result["model_version"]
    # What an earlier model's predictions show neither opens a decay of the champion nor resolves one.
    history = record_finding(run, result if is_of_champion else result | {"decayed": False, "verdict": "cannot tell"})
    page, decay = report_path(run.name, run.id), history.decay if history.champion == result["model_version"] else None
    result = {**result, "run_id": run.id, "mlflow_url": run.url, "report": str(page)}
    result["attention"] = decay.message if decay else None
    if decay and not result["decayed"]:
        opening = f"The champion was found decayed on {decay.since:%Y-%m-%d}, and nothing has resolved that."
        result["finding"] = f"{opening} {result['finding']}"
    write_document(render(result, history), page)
    run.log_file(page)
    monitor_runs.log_result(run, result)
    return result


def render(result: Mapping[str, Any], history: History) -> str:
    periods = [*result["periods"], *result["unlabelled_periods"]]
    is_dated = all(len(each["value"]) == len("2025-01-31") and each["value"][4] == "-" for each in periods)
    periods = sorted(periods, key=lambda each: each["value"]) if is_dated else periods
    by_period = is_dated and len(periods) > 1
    charts = [
        _chart_of_periods(periods, name) if by_period else _chart_of_looks(result, history, name)
        for name in _charted(result)
    ]
    values = {"charts": charts, "by_period": by_period, "periods": periods, "names": _shown(result), "title": _title}
    return render_page("gbcomponents.monitoring", "monitor.html", result=result, **values)


def summary_markdown(result: Mapping[str, Any]) -> str:
    """Return the finding, what to do, and the main scores."""
    lines = [markdown_text(result["finding"]), "", markdown_text(result["next_step"]), ""]
    lines += [f"Model {result['model_version']}, {result['rows']:,} rows, {result['scored_rows']:,} new and labelled."]
    rows = [
        [_title(name), *("–" if (value := result[key].get(name)) is None else f"{value:.3f}" for key in keys)]
        for keys in [("metrics", "estimated_metrics", "expected_metrics")]
        for name in _shown(result)
    ]
    return "\n".join([*lines, "", markdown_table(["Score", "On labels", "Estimated", "Expected"], rows)])


def _title(name: str) -> str:
    return spoken(name)[0].upper() + spoken(name)[1:]


def _charted(result: Mapping[str, Any]) -> list[str]:
    """Charts are of shares, so a cost is shown by the recall and the precision that it comes from."""
    main = "accuracy" if result["judged_by"] == "log_loss" else result["judged_by"]
    return list(dict.fromkeys(_SHOWN_BESIDE.get(main, (main, "roc_auc"))))


def _shown(result: Mapping[str, Any]) -> list[str]:
    return list(dict.fromkeys([result["judged_by"], *_charted(result)]))


def _chart_of_periods(periods: list[Mapping[str, Any]], name: str) -> Chart:
    chart, serving = Chart(_title(name)), set(periods[0]["model_versions"][:1])
    for period in periods:
        chart.add(period["value"], period, name)
        if new := sorted(set(period["model_versions"]) - serving):
            chart.events.append((period["value"], f"Model {', '.join(map(str, new))} began to predict"))
        serving = set(period["model_versions"])
    return chart


def _chart_of_looks(result: Mapping[str, Any], history: History, name: str) -> Chart:
    """Without dates in the rows, each look of the monitor stands at its own time."""
    chart, tested = Chart(_title(name)), {run.model_version: run.metrics for run in history.runs.values()}
    tested[result["model_version"]] = result["expected_metrics"]
    looks = [each for each in history.events if each.source == monitor_runs.MONITOR and each.event != "failed"]
    for look in looks[-_CHARTED_EVENTS:]:
        found = {"metrics": look.metrics, "intervals": look.intervals, "estimated_metrics": look.estimates}
        chart.add(look.time, found | {"expected_metrics": tested.get(look.model_version, {})}, name)
    since = looks[-_CHARTED_EVENTS:][0].time
    moves = [each for each in history.events if each.moves_champion and each.time > since]
    chart.events = [(each.time, f"Model {each.model_version} became the champion") for each in moves]
    return chart
