"""`gbflow history`: what every flow and every person did with a pipeline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click
from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from gbflow.cli.common import emit, json_option
from gbflow.cli.status import STYLES
from gbflow.cli.versions import PATIENCE

if TYPE_CHECKING:
    from gbcomponents.tracking.history import Event

_LONGEST_FINDING = 160  # characters of a flow's reason; a person's is shown whole


@click.command()
@click.argument("name")
@click.option("--last", type=click.IntRange(1), metavar="N", help="Show only the latest N events.")
@json_option
def history(name: str, last: int | None) -> None:
    """List every run, finding and decision of NAME, with its time, user and reason. The latest comes last."""
    from gbcomponents import tracking
    from gbcomponents.tracking.status import pipeline_status

    events = pipeline_status(tracking.open_store(PATIENCE), name, 1).history.events[-(last or 0) :]
    emit([event.document() for event in events], _table(events))


def _table(events: Sequence["Event"]) -> RenderableType:
    from gbcomponents.tracking.history.events import one_line

    fixed = (Column(title, no_wrap=True) for title in ("Time UTC", "Event", "Model"))
    table = Table(*fixed, Column("User", overflow="fold"), Column("Reason", overflow="fold"), box=None, pad_edge=False)
    for event in events:
        reason = event.reason if event.source == "person" else one_line(event.reason, _LONGEST_FINDING)
        title = Text(event.title, style=STYLES.get(event.event, ""))
        table.add_row(
            f"{event.time:%Y-%m-%d %H:%M}", title, event.model.replace("model ", "") or "-", event.user, reason
        )
    return table
