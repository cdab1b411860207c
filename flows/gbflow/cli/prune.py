"""`gbflow versions prune`: delete a pipeline's old versions and models."""

import sys
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import click

from gbflow.cli.common import emit, json_option
from gbflow.terminal.progress import end_progress, stderr
from gbflow.terminal.pruned import describe_protected, describe_pruning

if TYPE_CHECKING:
    from gbcomponents.tracking.pruning import Pruning


def _age(_ctx: click.Context, _param: click.Parameter, text: str | None) -> timedelta | None:
    from gbcomponents.settings.retention import parse_age

    try:
        return None if text is None else parse_age(text)
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None


@click.command()
@click.argument("name")
@click.option("--keep", type=click.IntRange(min=1), metavar="N", help="Keep the N newest versions and models.")
@click.option("--older-than", callback=_age, metavar="AGE", help="Delete only what is older, such as 36h, 90d or 8w.")
@click.option("--dry-run", is_flag=True, help="Show what would go, and delete nothing.")
@click.option("--yes", "-y", is_flag=True, help="Delete without asking.")
@json_option
def prune(name: str, keep: int | None, older_than: timedelta | None, dry_run: bool, yes: bool) -> None:
    """Delete old versions, models and recorded predictions of NAME, after showing what would go.

    The champion, the rollback trail, the latest run, anything with an alias, in Production or Staging, or registered
    under another name, and what they need always stay.
    Without a terminal to ask on, nothing is deleted unless --yes is given.
    """
    if keep is None and older_than is None:
        raise click.UsageError("Say what to delete, with --keep N, --older-than AGE, or both.")
    from gbcomponents import tracking
    from gbcomponents.settings.retention import RetentionSettings
    from gbcomponents.tracking import pruning

    store = tracking.open_store()
    plan = pruning.plan_pruning(store, name, RetentionSettings(keep=keep, older_than=older_than))
    preview = "\n".join([describe_pruning(plan, done=False), *describe_protected(plan)])
    if plan.is_empty or dry_run:
        emit(_document(plan, deleted=False), preview)
        return
    if not yes and not sys.stdin.isatty():
        emit(_document(plan, deleted=False), f"{preview}\nNothing was deleted. Add --yes to delete.")
        return
    end_progress()
    stderr.print(preview)
    if not yes and not click.confirm("Delete them for good?", err=True):
        emit(_document(plan, deleted=False), "Nothing was deleted.")
        return
    with store.lock(name):
        done = pruning.prune(store, plan)
    emit(_document(done, deleted=not done.is_empty), describe_pruning(done, done=True))


def _document(pruning: "Pruning", *, deleted: bool) -> dict[str, Any]:
    return {
        "name": pruning.name,
        "deleted": deleted,
        "versions": pruning.versions,
        "models": pruning.models,
        "runs": list(pruning.run_bytes),
        "bytes": pruning.size,
        "protected": {"versions": pruning.protected_versions, "models": pruning.protected_models},
    }
