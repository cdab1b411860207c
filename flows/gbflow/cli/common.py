"""What every command shares: one result on standard output, everything else on standard error, and exit statuses."""

import json
import math
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import click
from rich.console import Console, RenderableType

from gbcomponents.errors import GbflowError
from gbcomponents.outages import has_no_room_code
from gbflow.environment import debugging
from gbflow.terminal.interrupts import honouring_ctrl_c
from gbflow.terminal.progress import end_progress, stderr

INTERRUPTED = 130


def _keep_stdout_for_json(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        ctx.meta["gbflow.json"] = sys.stdout
        ctx.with_resource(redirect_stdout(sys.stderr))


json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=_keep_stdout_for_json,
    help="Print one JSON document on standard output and nothing else.",
)


def wants_json() -> bool:
    return "gbflow.json" in click.get_current_context().meta


def emit(document: Any, human: RenderableType) -> None:
    """Print a command's result: the document under `--json`, and otherwise the form for people."""
    end_progress()
    stream = click.get_current_context().meta.get("gbflow.json")
    if stream:
        click.echo(to_json(document), file=stream)
        return
    console = Console(markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(human, soft_wrap=isinstance(human, str), crop=False)
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())  # Rich pads tables to their width
    click.echo(text.encode(console.encoding, "replace").decode(console.encoding))


def warn(*messages: str) -> None:
    """Tell the user of things that do not stop the command."""
    for message in dict.fromkeys(messages):
        stderr.print(f"Warning: {message}", style="yellow")


def to_json(document: Any) -> str:
    """Return strict JSON: NumPy numbers become numbers, NaN becomes null, and paths and dates become text."""
    return json.dumps(_plain(document), indent=2, allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def reporting_failures(*, as_json: bool) -> Iterator[None]:
    """Turn a failure into a message and its exit status. Under `--json` the document is the error."""
    try:
        with honouring_ctrl_c():
            yield
            _settle_killed_runs()
    except (click.exceptions.Exit, BrokenPipeError):
        raise
    except click.ClickException as error:
        if as_json:
            click.echo(to_json({"error": error.format_message(), "exit_status": error.exit_code}))
        raise
    except (Exception, KeyboardInterrupt) as error:
        from gbcomponents.secrets import redact

        end_progress()
        message, status = _describe(error)
        if debugging():
            stderr.print(redact(traceback.format_exc()))
        stderr.print(redact(message if status == INTERRUPTED else f"Error: {message}"), style="red")
        if as_json:
            click.echo(to_json({"error": redact(message), "exit_status": status}))
        raise click.exceptions.Exit(status) from None


def _settle_killed_runs() -> None:
    """Tell Prefect of runs that were killed. The command has done its work, and does not fail over this."""
    from gbflow.plumbing.run_marks import abandoned_marks

    with suppress(GbflowError, OSError):
        if abandoned_marks():
            from gbflow.plumbing.orchestration import settle_after_command

            settle_after_command()


def _describe(error: BaseException) -> tuple[str, int]:
    if isinstance(error, GbflowError):
        return str(error), error.exit_status
    if isinstance(error, KeyboardInterrupt | click.Abort):
        return "Interrupted.", INTERRUPTED
    if isinstance(error, MemoryError):
        return "This machine ran out of memory. Use fewer rows or columns, or a larger machine.", 1
    if isinstance(error, OSError) and has_no_room_code(error):
        return f"The disk is full ({error.strerror}). Free some space and run again; earlier results are intact.", 1
    return f"{type(error).__name__}: {error}\nSet GBFLOW_DEBUG=1 to see the traceback.", 1
