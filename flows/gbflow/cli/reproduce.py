"""`gbflow reproduce`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from gbcomponents.model.trust import trusting
from gbflow.cli.common import emit, json_option
from gbflow.cli.models import trust_option
from gbflow.cli.versions import PATIENCE
from gbflow.terminal.progress import show_stage

if TYPE_CHECKING:
    from gbcomponents.reproducing import Reproduction


@click.command()
@click.argument("name")
@click.argument("version", metavar="V", type=int)
@click.argument("data", required=False)
@click.option("--estimator", metavar="MODULE:NAME", help="Where to find the run's own estimator now.")
@trust_option
@json_option
def reproduce(name: str, version: int, data: str | None, estimator: str | None, trust_code: bool) -> None:
    """Rebuild model version V of NAME, and say whether its predictions match. If not, the exit status is 1.

    The input is the one that `keep_input` stored, or else the run's source or DATA, whose digest must be the same.
    """
    with show_stage("reproduce"), trusting(trust_code):
        from gbcomponents import reproducing, tracking

        found = reproducing.reproduce(tracking.open_store(PATIENCE), name, version, data, estimator)
    emit(asdict(found), _describe(found))
    if not found.matches:
        raise click.exceptions.Exit(1)


def _describe(found: "Reproduction") -> str:
    origin = "its stored input" if found.input == "stored" else f"{found.input}, which has the recorded digest"
    rebuilt = f"Model {found.model_version} of {found.name} was rebuilt from {origin}."
    if found.matches:
        return f"{rebuilt} The predictions match on all {found.rows:,} rows."
    changes = ", ".join(f"{name} from {then} to {now}" for name, (then, now) in found.changed_packages.items())
    cause = (
        f"These have changed since its run: {changes}."
        if changes
        else (
            "The packages have the same versions. Another revision of gbflow, another processor, or an estimator "
            "without a seed can be the cause."
        )
    )
    return (
        f"{rebuilt} The predictions do not match: {found.differing_rows:,} of {found.rows:,} rows get another label, "
        f"and a probability differs by up to {found.largest_difference:.2g}. {cause}"
    )
