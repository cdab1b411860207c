"""`gbflow predict`: use the champion model."""

from typing import TYPE_CHECKING

import click

from gbcomponents.errors import InputError
from gbcomponents.model.trust import trusting
from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.versions import PATIENCE

if TYPE_CHECKING:
    from gbcomponents.settings.reading import ReadSettings

trust_option = click.option("--trust-code", is_flag=True, help="Let a model run the code of its own estimator.")


@click.command()
@click.argument("name")
@click.argument("data")
@click.option("--out", required=True, metavar="FILE", help="Where to write; the extension picks the format.")
@click.option("--model-version", type=int, metavar="V", help="Use this model rather than the champion.")
@click.option("--probabilities", is_flag=True, help="Add one column of probabilities a class.")
@click.option("--explain", is_flag=True, help="Add each feature column's contribution to the prediction.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler whose workers predict for a Parquet table.")
@click.option(
    "--set", "assignments", multiple=True, metavar="read.KEY=VALUE", help="Tell the reader what it misjudges."
)
@trust_option
@json_option
def predict(
    name: str,
    data: str,
    out: str,
    model_version: int | None,
    probabilities: bool,
    explain: bool,
    scheduler: str | None,
    assignments: tuple[str, ...],
    trust_code: bool,
) -> None:
    """Label the rows of DATA with the champion of NAME. The output is DATA with a `prediction` column."""
    from gbcomponents import tracking
    from gbcomponents.cluster.predicting import write_predictions
    from gbcomponents.tables import check_output

    read = _read_settings(assignments)
    check_output(out, [data])
    store = tracking.open_store(PATIENCE)
    version = tracking.require_champion(store, name) if model_version is None else model_version
    with trusting(trust_code):
        loaded = tracking.load_model(store, name, version)
    written = write_predictions(loaded.model, data, out, read, probabilities, scheduler, explain=explain)
    warn(*written.warnings)
    summary = f"Wrote {written.rows:,} predictions to {out}, from {name} model version {version}."
    if scores := written.metrics:
        summary += (
            f"\nOn the {written.labelled_rows:,} rows that have a label, accuracy is {scores['accuracy']:.3f} and "
            f"balanced accuracy {scores['balanced_accuracy']:.3f}. Rows that the model trained on count too; "
            "gbflow monitor leaves those out."
        )
    emit(
        {
            "model_version": version,
            "dataset_version": loaded.dataset_version,
            "out": out,
            **written._asdict(),
        },
        summary,
    )


def _read_settings(assignments: tuple[str, ...]) -> "ReadSettings":
    from gbcomponents.settings.loading import parse, parse_assignments
    from gbcomponents.settings.reading import ReadSettings

    given = parse_assignments(assignments)
    if others := sorted(given.keys() - {"read"}):
        raise InputError(f"predict takes only `read.` settings, and got {others[0]!r}. The model holds the rest.")
    return parse(ReadSettings, given.get("read", {}))
