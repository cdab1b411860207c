"""`gbflow status`: the champions, and how the latest runs ended."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from gbflow.cli.common import emit, json_option
from gbflow.cli.versions import PATIENCE

if TYPE_CHECKING:
    from gbcomponents.tracking.status import PipelineStatus, RunStatus

_RUNS_OF_ONE = 10
_RUN_HEADER = ("Outcome", "Version", "Accuracy")
_STYLES = {"promoted": "green", "held": "yellow", "failed": "red", "skipped": "dim"}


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
    """Show every pipeline's champion and latest run, or the latest runs of NAME.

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
    runs = [asdict(run) | {"time": run.time.isoformat(timespec="seconds")} for run in pipeline.runs]
    watched = pipeline.monitor and asdict(pipeline.monitor) | {
        "time": pipeline.monitor.time.isoformat(timespec="seconds")
    }
    return asdict(pipeline) | {"runs": runs, "monitor": watched}


def _overview(pipelines: list["PipelineStatus"]) -> RenderableType:
    if not pipelines:
        return "No pipeline has run yet. Start with `gbflow demo`, or `gbflow run DATA --target COLUMN`."
    table = _table("Pipeline", "Run UTC", *_RUN_HEADER, "Champion")
    for pipeline in pipelines:
        champion = pipeline.champion
        shown = f"model {champion.model_version}, {_score(champion.accuracy)}" if champion else "none"
        if watched := pipeline.monitor:
            shown += " (decayed)" if watched.decayed else " (drifted)" if watched.drifted else ""
            shown += f", lately {_score(watched.accuracy)}" if watched.accuracy is not None else ""
        latest, *earlier = pipeline.runs
        table.add_row(pipeline.name, *_cells(latest), shown)
        for run in earlier:
            table.add_row("", *_cells(run))
    return table


def _details(pipeline: "PipelineStatus") -> RenderableType:
    heading = f"{pipeline.name} has no champion."
    if champion := pipeline.champion:
        heading = (
            f"The champion of {pipeline.name} is model {champion.model_version}, "
            f"from version {champion.dataset_version}, with accuracy {_score(champion.accuracy)}."
        )
    if watched := pipeline.monitor:
        heading += f"\nMonitored at {watched.time:%Y-%m-%d %H:%M} UTC: {watched.finding}"
    table = _table("Run UTC", *_RUN_HEADER, "Model")
    for run in pipeline.runs:
        table.add_row(*_cells(run), str(run.model_version or "-"))
    reasons = [f"\n{run.time:%Y-%m-%d %H:%M}, {_cells(run)[1]}: {run.reason}" for run in pipeline.runs if run.reason]
    return Group(heading, "", table, *reasons[:1])


def _table(*header: str) -> Table:
    return Table(*(Column(title, overflow="fold") for title in header), box=None, pad_edge=False)


def _cells(run: "RunStatus") -> tuple[RenderableType, ...]:
    from gbcomponents.tracking.outcomes import shown

    outcome = Text(shown(run.outcome), style=_STYLES.get(run.outcome, ""))
    return f"{run.time:%Y-%m-%d %H:%M}", outcome, str(run.dataset_version or "-"), _score(run.accuracy)


def _score(score: float | None) -> str:
    return "-" if score is None else f"{score:.3f}"
