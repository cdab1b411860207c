"""`gbflow monitor`."""

import os

import click

from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.models import trust_option
from gbflow.cli.options import given_overrides, reader_options, segment_option, set_option, setting
from gbflow.terminal.progress import show_stage
from gbflow.terminal.summary import monitor_summary


@click.command()
@click.argument("name")
@click.argument("data", required=False)
@setting("--labels", "monitor.labels", "A table of labels that arrived later; it is joined by id.", metavar="DATA")
@setting("--time", "monitor.time", "A column of dates by which scores are given for each period.", metavar="COL")
@segment_option
@set_option
@reader_options
@trust_option
@json_option
def monitor(name: str, data: str | None, trust_code: bool) -> None:
    """Say whether the champion of NAME has decayed, what has moved in its rows, and what to do.

    It watches the predictions that were recorded, or the recent rows in DATA, which may have labels or none. The
    champion is never changed.
    """
    with show_stage("start"):
        from gbflow.plumbing.orchestration import await_temporary_server, start_temporary_server

        start_temporary_server()  # it boots during the next import
        from gbflow.monitoring import monitor as flow

        await_temporary_server()
    source = os.path.abspath(data) if data and os.path.exists(data) else data
    result = flow(name, source, trust_code=trust_code, settings=given_overrides())
    warn(*(warning for warning in result["warnings"] if warning not in result["finding"]))
    emit(result, monitor_summary(result))
