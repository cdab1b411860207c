"""`gbflow run` and `gbflow demo`."""

import gc
import os
from typing import TYPE_CHECKING, Any

import click

from gbflow.cli.common import emit, json_option, wants_json, warn
from gbflow.cli.options import (
    given_overrides,
    given_settings,
    name_option,
    sampling_options,
    set_option,
    table_options,
    training_options,
)
from gbflow.terminal.progress import show_stage, stderr
from gbflow.terminal.summary import run_summary, warnings_beside_answers

if TYPE_CHECKING:
    from gbcomponents.settings import Settings

_force_option = click.option("--force", is_flag=True, help="Retrain even if the input and settings are unchanged.")


@click.command()
@click.argument("data", required=False)
@name_option
@table_options
@sampling_options
@training_options
@_force_option
@json_option
def run(data: str | None, force: bool) -> None:
    """Audit, sample, train and publish to MLflow.

    DATA is a file, a folder or pattern of parts, a Delta table, a URL or a database URL; or a settings file.
    """
    settings = given_settings(data)
    if os.path.isabs(settings.data) and "${" not in settings.data and not os.path.exists(settings.data):
        from gbcomponents.tables import read_table

        read_table(settings.table)  # refuses in the reader's words, without the wait for a server
    _retrain(settings, force)


@click.command()
@set_option
@_force_option
@json_option
def demo(force: bool) -> None:
    """Run the main job on real data with labels flipped on purpose."""
    from gbcomponents.home import gbflow_home
    from gbcomponents.settings.loading import load_settings, merge
    from gbflow.plumbing.orchestration import start_temporary_server

    start_temporary_server()
    from gbcomponents.demo import FLIP_RATE, write_demo

    files = write_demo(gbflow_home() / "demo")
    stderr.print(f"Breast cancer diagnoses, with {files.flipped} training labels ({FLIP_RATE:.0%}) flipped on purpose.")
    chosen = {"name": "demo", "data": files.data, "target": files.target, "id": files.id}
    chosen["split"] = {"test_data": files.test_data}
    _retrain(load_settings(None, merge(chosen, given_overrides())), force)


def _retrain(settings: "Settings", force: bool) -> None:
    from gbflow.cli import shortcut

    stamp = shortcut.stamp_of(settings)
    result = (not force and shortcut.skipped_result(settings, stamp)) or _run_flow(settings, force)
    shortcut.remember(settings.name, stamp)
    warn(*(result["warnings"] if wants_json() else warnings_beside_answers(result)))
    emit(result, run_summary(result))


def _run_flow(settings: "Settings", force: bool) -> dict[str, Any]:
    with show_stage("start"):
        from gbflow.plumbing.orchestration import await_temporary_server, start_temporary_server

        start_temporary_server()  # it boots during the next imports
        from gbflow.plumbing.warm_up import WARM_UPS
        from gbflow.retraining import retrain

        await_temporary_server(WARM_UPS)
        gc.freeze()  # the imports' objects last, and one search of them for cycles takes half a second
    rest = settings.model_dump(mode="json", exclude_unset=True, exclude={"data", "target", "name"})
    return retrain(settings.data, settings.target, settings.name, force=force, settings=rest)
