"""`gbflow status`: what needs attention, the champions, and how the latest runs ended."""

from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from gbflow.cli.common import emit, json_option
from gbflow.cli.versions import PATIENCE

if TYPE_CHECKING:
    from gbcomponents.tracking.history import Attention
    from gbcomponents.tracking.status import PipelineStatus, RunStatus

STYLES = {"promoted": "green", "held": "yellow", "decayed": "red", "failed": "red", "skipped": "dim"}
_RUNS_OF_ONE = 10
_RUN_HEADER = ("Outcome", "Version", "Accuracy")


@click.command()
@click.argument("name", required=False)
@click.option(
    "--runs",
    type=click.IntRange(1, 1000),
    metavar="N",
    help=f"How many runs to show of a pipeline; by default 1, or {_RUNS_OF_ONE} with NAME.",
)
@json_option
def status(name: str | None, runs: int | None) -> None:
    """Show what needs attention, and every pipeline's champion and latest run, or the latest runs of NAME.

    A run's outcome is promoted, champion kept (its model was not promoted), held, skipped, failed or running.
    """
    from gbcomponents import tracking
    from gbcomponents.tracking.status import all_statuses, pipeline_status

    store = tracking.open_store(PATIENCE)
    if name is None:
        pipelines = all_statuses(store, runs or 1)
        emit([_document(pipeline) for pipeline in pipelines], _overview(pipelines))
    else:
        pipeline = pipeline_status(store, name, runs or _RUNS_OF_ONE)
        emit(_document(pipeline), _details(pipeline))


def _document(pipeline: "PipelineStatus") -> dict[str, Any]:
    return {
        "name": pipeline.name,
        "champion": pipeline.champion and _fields(pipeline.champion),
        "runs": [_fields(run) for run in pipeline.runs],
        "monitor": pipeline.monitor and _fields(pipeline.monitor),
        "attention": [_fields(item) for item in pipeline.attention],
    }


def _fields(record: Any) -> dict[str, Any]:
    fields = asdict(record).items()
    return {key: each.isoformat(timespec="seconds") if isinstance(each, datetime) else each for key, each in fields}


def _overview(pipelines: list["PipelineStatus"]) -> RenderableType:
    if not pipelines:
        return "No pipeline has run yet. Start with `gbflow demo`, or `gbflow run DATA --target COLUMN`."
    table = _table("Pipeline", "Run UTC", *_RUN_HEADER, "Champion")
    for pipeline in pipelines:
        champion = pipeline.champion
        shown = f"model {champion.model_version}, {_score(champion.accuracy)}" if champion else "none"
        watched = pipeline.monitor
        shown += " (decayed)" if pipeline.history.decay else " (drifted)" if watched and watched.drifted else ""
        shown += f", lately {_score(watched.accuracy)}" if watched and watched.accuracy is not None else ""
        table.add_row(pipeline.name, *(_cells(pipeline.runs[0]) if pipeline.runs else "----"), shown)
        for run in pipeline.runs[1:]:
            table.add_row("", *_cells(run))
    return Group(*(_open_item(pipeline, item) for pipeline in pipelines for item in pipeline.attention), table)


def _details(pipeline: "PipelineStatus") -> RenderableType:
    heading = f"{pipeline.name} has no champion."
    if champion := pipeline.champion:
        heading = (
            f"The champion of {pipeline.name} is model {champion.model_version}, "
            f"from version {champion.dataset_version}, with accuracy {_score(champion.accuracy)}."
        )
    told = {item.message for item in pipeline.attention}
    if (watched := pipeline.monitor) and watched.finding not in told:
        heading += f"\nMonitored at {watched.time:%Y-%m-%d %H:%M} UTC: {watched.finding}"
    table = _table("Run UTC", *_RUN_HEADER, "Model")
    for run in pipeline.runs:
        table.add_row(*_cells(run), str(run.model_version or "-"))
    items = [_open_item(pipeline, item) for item in pipeline.attention]
    return Group(*items, heading, "", table, *_last_word(pipeline, told))


def _open_item(pipeline: "PipelineStatus", item: "Attention") -> RenderableType:
    title = f"{pipeline.name}: {pipeline.history.title_of(item)} since {item.since:%Y-%m-%d %H:%M} UTC."
    lines = [item.message]
    if item.kind == "held":
        lines += [f"To keep it out: {pipeline.history.command('reject', item.model_version)}"]
        lines += ["To see its report and the command that repairs it: gbflow ui"]
    return Text.assemble((title, STYLES[item.kind]), " ", "\n".join(lines), "\n")


def _last_word(pipeline: "PipelineStatus", told: set[str]) -> list[str]:
    """Return the reason for the latest run or decision unless it stands above, and any rejection of the input."""
    rejection, events = pipeline.history.rejection, reversed(pipeline.history.events)
    refusal = [f"\n{rejection.as_refusal()}"] if rejection else []
    event = next(
        (each for each in events if each.source != "monitor" and each.event not in ("skipped", "predicted")), None
    )
    if event is None or event.reason in told or (rejection and (event is rejection or event.is_run)):
        return refusal
    what = f"{event.title} {event.model}, by {event.user}" if event.source == "person" else event.title
    return [f"\n{event.time:%Y-%m-%d %H:%M}, {what}{': ' if event.reason else '.'}{event.reason}", *refusal]


def _table(*header: str) -> Table:
    return Table(*(Column(title, overflow="fold") for title in header), box=None, pad_edge=False)


def _cells(run: "RunStatus") -> tuple[RenderableType, ...]:
    from gbcomponents.tracking.outcomes import shown

    outcome = Text(shown(run.outcome), style=STYLES.get(run.outcome, ""))
    return f"{run.time:%Y-%m-%d %H:%M}", outcome, str(run.dataset_version or "-"), _score(run.accuracy)


def _score(score: float | None) -> str:
    return "-" if score is None else f"{score:.3f}"
