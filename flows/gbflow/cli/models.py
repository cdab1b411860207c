"""`gbflow predict`: use the champion model."""

from typing import TYPE_CHECKING, Any

import click

from gbcomponents.errors import InputError
from gbcomponents.model.trust import trusting
from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.versions import PATIENCE
from gbflow.terminal.predicted import describe_predictions

if TYPE_CHECKING:
    from gbcomponents.settings.predicting import PredictSettings

trust_option = click.option("--trust-code", is_flag=True, help="Let a model run the code of its own estimator.")


@click.command()
@click.argument("name", required=False)
@click.argument("data", required=False)
@click.option(
    "--out",
    metavar="FILE",
    help="Where to write; the extension picks the format. With --record, also a folder or a database URL.",
)
@click.option("--table", metavar="NAME", help="The table, when --out is a database URL; by default predictions.")
@click.option("--record", is_flag=True, help="Add the model version and the time, and keep the rows for the monitor.")
@click.option("--config", metavar="FILE", help="A settings file, whose `predict` section gives what is not given here.")
@click.option("--model-version", type=int, metavar="V", help="Use this model rather than the champion.")
@click.option("--probabilities", is_flag=True, help="Add one column of probabilities a class.")
@click.option("--explain", is_flag=True, help="Add each feature column's contribution to the prediction.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler whose workers predict for a Parquet table.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="read.KEY=VALUE",
    help="Override how DATA is read, such as read.delimiter=tab.",
)
@trust_option
@json_option
def predict(
    name: str | None, record: bool, config: str | None, assignments: tuple[str, ...], trust_code: bool, **flags: Any
) -> None:
    """Label the rows of DATA with the champion of NAME. The output is DATA with a `prediction` column."""
    from gbcomponents import tracking
    from gbcomponents.predicting.batches import predict_batch, predict_plainly

    name, job = _job(name, config, assignments, flags)
    with trusting(trust_code):
        result = (predict_batch if record else predict_plainly)(tracking.open_store(PATIENCE), name, job)
    warn(*result["warnings"])
    emit(result, describe_predictions(name, result))


def _job(
    name: str | None, config: str | None, assignments: tuple[str, ...], flags: dict[str, Any]
) -> tuple[str, "PredictSettings"]:
    """Return the pipeline's name, and any file's `predict` section with the flags on top."""
    from gbcomponents.settings.loading import load_settings, merge, parse, parse_assignments
    from gbcomponents.settings.predicting import PredictSettings
    from gbcomponents.settings.reading import ReadSettings

    given = parse_assignments(assignments)
    if others := sorted(given.keys() - {"read"}):
        raise InputError(f"predict takes only `read.` settings, and got {others[0]!r}. The model holds the rest.")
    stored = load_settings(config, {}) if config else None
    name, job = name or (stored.name if stored else None), stored.prediction if stored else PredictSettings()
    if not name:
        raise click.UsageError("Give NAME and DATA, or a settings file with --config.")
    read = parse(ReadSettings, merge({"read": job.reading.model_dump()}, given)["read"])
    chosen = {key: value for key, value in flags.items() if value is not None and value is not False}
    job = job.model_copy(update={**chosen, "read": read, "query": None})
    job.check_complete()
    return name, job
