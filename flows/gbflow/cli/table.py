"""`gbflow validate`, `audit` and `sample`: one stage each, with neither Prefect nor MLflow."""

import click

from gbcomponents.errors import DataRejected
from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.options import audit_options, for_testing_option, given_settings, sampling_options, table_options
from gbflow.terminal import summary
from gbflow.terminal.progress import stderr


@click.command()
@click.argument("data", required=False)
@click.option("--out", metavar="FILE", help="Write the evidence as .json, or the checks as a table.")
@table_options
@json_option
def validate(data: str | None, out: str | None) -> None:
    """Check a table, and show the role of each column.

    The exit status is 3 when a check fails.
    """
    settings = given_settings(data)
    from gbflow.cli.standalone import validate_only

    result = validate_only(settings, out)
    warn(*result["warnings"])
    emit(result, summary.validation_summary(result))
    if failed := [check["name"] for check in result["checks"] if check["status"] == "fail"]:
        stderr.print(f"Error: The data failed validation: {', '.join(failed)}.", style="red")
        raise click.exceptions.Exit(DataRejected.exit_status)  # the document just printed must stay the only one


@click.command()
@click.argument("data", required=False)
@click.option("--out", metavar="FILE", help="Write the rows to check, such as suspects.xlsx; its decisions stay.")
@table_options
@audit_options
@for_testing_option
@click.option("--label-studio", is_flag=True, help="Write --out as tasks for Label Studio to import.")
@json_option
def audit(data: str | None, out: str | None, for_testing: bool, label_studio: bool) -> None:
    """List the rows whose labels are worth checking, and estimate how many labels are wrong.

    Fill in the file's `decision` column, and pass it to `run` or `sample` as --corrections.
    """
    settings = given_settings(data)
    from gbflow.cli.standalone import audit_only

    result = audit_only(settings, out, for_testing=for_testing, label_studio=label_studio)
    warn(*result["warnings"])
    emit(result, summary.audit_summary(result))


@click.command()
@click.argument("data", required=False)
@click.option("--out", metavar="FILE", help="Write the kept rows; the extension picks the format.")
@table_options
@sampling_options
@json_option
def sample(data: str | None, out: str | None) -> None:
    """Keep a smaller, cleaner set of a table's own rows.

    With --scheduler and a folder of Parquet files, no process holds the whole table.
    """
    settings = given_settings(data)
    from gbflow.cli.standalone import sample_only

    result = sample_only(settings, out)
    warn(*result["warnings"])
    emit(result, summary.sample_summary(result))
