"""`gbflow promote`, `reject` and `rollback`: a person's decisions, which the pipeline's history records."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from gbflow.cli.common import emit, json_option
from gbflow.cli.versions import PATIENCE

if TYPE_CHECKING:
    from gbcomponents.tracking.history import Action

_reason_option = click.option(
    "--reason", default="", metavar="TEXT", help="The reason for the decision, which `gbflow history` shows."
)


@click.command()
@click.argument("name")
@click.argument("version", metavar="V", type=int)
@_reason_option
@json_option
def promote(name: str, version: int, reason: str) -> None:
    """Make model version V of NAME the champion, whatever the gate said. This accepts a held run."""
    _decide(name, "accept", version, reason)


@click.command()
@click.argument("name")
@click.argument("version", metavar="V", type=int)
@_reason_option
@json_option
def reject(name: str, version: int, reason: str) -> None:
    """Keep model version V of NAME and its input out. Later runs with the same fault raise no new alarm."""
    _decide(name, "reject", version, reason)


@click.command()
@click.argument("name")
@click.option("--from", "version", type=int, metavar="V", help="Do it only while model version V is the champion.")
@_reason_option
@json_option
def rollback(name: str, version: int | None, reason: str) -> None:
    """Give NAME back its previous champion, and the input that was accepted then. Repeat to go back further."""
    _decide(name, "rollback", version, reason)


def _decide(name: str, action: "Action", version: int | None, reason: str) -> None:
    from gbcomponents import tracking

    decision = tracking.decide(tracking.open_store(PATIENCE), name, action, version, reason=reason)
    shown = (
        ("model_version", "champion", "changed") if action == "reject" else ("champion", "previous", "dataset_version")
    )
    emit({key: asdict(decision)[key] for key in shown}, decision.message)
