"""The `gbflow` command. A command's module imports its libraries inside the function, so that `--help` is quick."""

from importlib import import_module
from typing import Any

import click

from gbcomponents.errors import did_you_mean
from gbflow.cli.common import reporting_failures
from gbflow.environment import collect_garbage_seldom, share_one_heap, silence_libraries
from gbflow.terminal.progress import show_progress

_MODULES = {
    "run": "run",
    "demo": "run",
    "init": "init",
    "validate": "table",
    "audit": "table",
    "review": "review",
    "sample": "table",
    "compare": "compare",
    "backtest": "backtest",
    "status": "status",
    "history": "history",
    "versions": "versions",
    "predict": "models",
    "monitor": "monitor",
    "promote": "decisions",
    "reject": "decisions",
    "rollback": "decisions",
    "reproduce": "reproduce",
    "serve": "servers",
    "deploy": "servers",
    "ui": "servers",
}
_SERVERS = ("serve", "deploy", "ui")  # a server's log is its output


class _Commands(click.Group):
    """Lists the commands in the order of use, and gives all of them the same handling of failures."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _MODULES:
            raise click.UsageError(f"There is no command {cmd_name!r}.{did_you_mean(cmd_name, _MODULES)}", ctx)
        return getattr(import_module(f"gbflow.cli.{_MODULES[cmd_name]}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        with reporting_failures(as_json="--json" in ctx.args):
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="gbflow")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Retrain classifiers on tables whose labels are partly wrong.

    gbflow finds likely wrong labels, trains your model or its own on every row's probable class, and compares
    the result with the model in use before it replaces that. MLflow keeps every training set and model as a version.

    Start with `gbflow demo`, then `gbflow run DATA --target COLUMN`.
    """
    if ctx.invoked_subcommand not in _SERVERS:
        silence_libraries()
        collect_garbage_seldom()
        share_one_heap()
        ctx.with_resource(show_progress())
