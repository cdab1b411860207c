"""`gbflow init`."""

import glob
import os
import shlex
from pathlib import Path

import click

from gbcomponents.errors import InputError
from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.options import given_settings, name_option, table_options
from gbflow.terminal.summary import init_summary


@click.command()
@click.argument("data")
@click.option("--out", metavar="FILE", help="The settings file to write; by default NAME.yaml.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@name_option
@table_options
@json_option
def init(data: str, out: str | None, force: bool) -> None:
    """Write a commented settings file with the column roles found."""
    settings = given_settings(data)
    from gbcomponents.report.documents import describe_input, write_document
    from gbcomponents.secrets import has_password, redact
    from gbcomponents.settings import Settings
    from gbcomponents.settings.loading import change_paths, merge, parse
    from gbcomponents.settings.template import commented_yaml
    from gbcomponents.voting.reading import read_voted_table

    path = Path(out or f"{settings.name}.yaml").expanduser()
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to replace it, or --out to name another file.")
    table = read_voted_table(settings.table)

    def as_stored(source: str) -> str:
        if has_password(source):
            warn("The settings file holds ${DB_PASSWORD} for the password. Set that environment variable.")
            return redact(source).replace("***", "${DB_PASSWORD}")
        if os.path.isabs(source) and source != settings.predict.out and not _may_exist(source):
            warn(f"{source} does not exist yet. A run that needs it fails until it does.")
        near = os.path.isabs(source) and Path(source).is_relative_to(path.absolute().parent.parent)
        return os.path.relpath(source, path.parent) if near else source

    found = {"target": table.schema.target, "read": {"roles": table.schema.roles}}
    stored = change_paths(merge(settings.model_dump(mode="json", exclude_unset=True), found), as_stored)
    write_document(commented_yaml(parse(Settings, stored)), path, [settings.data])
    result = {"config": str(path.absolute()), **describe_input(table)}
    warn(*result["warnings"])
    emit(result, init_summary(result, f"gbflow run --config {shlex.quote(str(path))}"))


def _may_exist(path: str) -> bool:
    """A path may be a pattern, and a `${VARIABLE}` in it is known only when a run starts."""
    return "${" in path or os.path.exists(path) or bool(glob.glob(path, recursive=True))
