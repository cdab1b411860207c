"""A finished backtest's page, and its run in MLflow."""

from typing import Any

from pydantic_core import to_jsonable_python

from gbcomponents import tracking
from gbcomponents.backtesting.running import Backtest
from gbcomponents.backtesting.scoring import POLICIES
from gbcomponents.home import report_path
from gbcomponents.promotion.criteria import is_loss_score
from gbcomponents.report.documents import write_document
from gbcomponents.report.page import markdown_text, render_page
from gbcomponents.tracking.outcomes import RUN_NAME
from gbcomponents.tracking.records import RESULT
from gbcomponents.versioning import flatten

BACKTEST = "backtest"


def record(run: tracking.Run, backtest: Backtest) -> dict[str, Any]:
    """Write the page, log it with the settings and the scores, and return the result."""
    page = report_path(run.name, run.id)
    result = backtest.document() | {"run_id": run.id, "mlflow_url": run.url, "report": str(page)}
    result = to_jsonable_python(result, inf_nan_mode="null")
    write_document(render_backtest(result, is_dated=backtest.history.times.is_dated), page)
    tracking.log_settings(run, backtest.history.settings)
    run.log_file(page)
    run.log_json(RESULT, result)
    run.log(
        metrics=flatten({policy: result[policy] for policy in POLICIES}) | {"gain": result["gain"]},
        tags={RUN_NAME: f"backtest · {run.name}", "mlflow.note.content": markdown_text(result["advice"])},
    )
    return result


def render_backtest(result: dict[str, Any], *, is_dated: bool) -> str:
    """Return the page. A loss is no share, so the charts show the other scores."""
    periods, place = result["periods"], "start" if is_dated else "period"
    charts = {
        score: {label: {each[place]: each[policy][score] for each in periods} for policy, label in POLICIES.items()}
        for score in result["in_use"]
        if not is_loss_score(score)
    }
    events = [(each["start"], each["outcome"]) for each in periods if each["outcome"] != "promoted"]
    values = {"result": result, "series": charts, "events": events, "is_dated": is_dated, "policies": POLICIES}
    return render_page("gbcomponents.backtesting", "backtest.html", **values)
