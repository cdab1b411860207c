"""`gbflow compare`."""

from typing import Any

import click

from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.options import common_table_options, given_config, given_overrides, setting

_MOST_FAILURES = 10


class _Commas(click.ParamType):
    """A comma-separated list."""

    name = "a,b,..."

    def __init__(self, item: click.ParamType = click.STRING) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list:
        return [self.item.convert(word.strip(), param, ctx) for word in value.split(",") if word.strip()]


@click.command()
@click.argument("data", nargs=-1)
@common_table_options
@setting("--name", "name", "The experiment in MLflow; `comparison` by default.", metavar="NAME")
@setting(
    "--samplers",
    "samplers",
    "Any of gbabs, gbabs-printed, audited, ggbs, igbs, srs, systematic, stratified, bootstrap, smote, "
    "borderline-smote, smotenc, tomek, enn, cleanlab and none. Default: audited,gbabs,srs,enn,none.",
    type=_Commas(),
)
@setting(
    "--classifiers",
    "classifiers",
    "Any of dt, knn, rf, xgboost, lightgbm, catboost, linear, svm and logistic. Default: dt,lightgbm.",
    type=_Commas(),
)
@setting("--noise", "noise", "Shares of the labels to flip, such as 0,0.2,0.4. Default: 0.", type=_Commas(click.FLOAT))
@setting("--noise-kind", "noise_kind", "uniform (default), paired or boundary.", metavar="KIND")
@setting("--test-labels", "test_labels", "clean (default), or noisy to flip the test labels too.", metavar="KIND")
@setting("--rho", "rho", "How many rows make a neighbourhood, such as 3,5,7. Default: 5.", type=_Commas(click.INT))
@setting("--ties", "ties", "Of the rows tied at a ball's edge, gbabs keeps all (default) or one.", metavar="WHICH")
@setting("--budget", "budget", "A share or count of rows for audited and the random draws.", metavar="N")
@setting("--folds", "folds", "Folds of the cross-validation. Default: 5.", type=int)
@setting("--repeats", "repeats", "How often the cross-validation is repeated. Default: 1.", type=int)
@setting("--group", "group", "A column whose rows stay in one fold.", metavar="COL")
@setting("--max-rows", "max_rows", "Use a stratified draw of this many rows from larger tables.", type=int)
@setting("--encoding", "encoding", "pipeline (default), as in a run; or ordinal, one number a column.", metavar="NAME")
@setting("--metric", "metric", "accuracy (default), balanced_accuracy, g_mean, roc_auc, ...", metavar="NAME")
@setting("--reference", "reference", "A sampler to test the others against, besides none.", metavar="NAME")
@setting("--scheduler", "scheduler", "A Dask scheduler that does the work.", metavar="ADDRESS")
@click.option("--force", is_flag=True, help="Compute everything again, and reuse no earlier results.")
@json_option
def compare(data: tuple[str, ...], force: bool) -> None:
    """Compare samplers × classifiers × noise rates, and say which sampler to use.

    Each DATA is a table or a folder of tables. An interrupted comparison resumes when you run it again.
    """
    from gbcomponents.settings.comparison import load_comparison

    config, sources = given_config(), list(data)
    if not config:
        config = next((source for source in sources if source.lower().endswith((".yaml", ".yml"))), None)
        sources = [source for source in sources if source != config]
    settings = load_comparison(config, given_overrides() | ({"data": sources} if sources else {}))

    from gbflow.plumbing.orchestration import start_temporary_server

    start_temporary_server()
    from gbflow.comparing import compare as flow

    document = flow(settings=settings.model_dump(mode="json"), force=force)
    _warn(document)
    emit(document, _for_people(document))


def _warn(document: dict[str, Any]) -> None:
    for dataset in document["datasets"]:
        for message in dataset["warnings"]:
            warn(f"{dataset['name']}: {message}")
    failed = [result for result in document["results"] if result["reason"]]
    reasons = {(result["sampler"], result["dataset"]): result["reason"] for result in failed}
    for (sampler, dataset), reason in list(reasons.items())[:_MOST_FAILURES]:
        warn(f"{sampler} cannot run on {dataset}: {reason}")
    if len(reasons) > _MOST_FAILURES:
        warn(f"{len(reasons) - _MOST_FAILURES} more cannot run; the report lists them.")


def _for_people(document: dict[str, Any]) -> str:
    from gbcomponents.comparison.page import standings_table

    header, rows = standings_table(document)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    layout = "  ".join(
        f"{{:{'<' if name == 'Sampler' else '>'}{width}}}" for name, width in zip(header, widths, strict=True)
    )
    table = "\n".join(layout.format(*row).rstrip() for row in (header, *rows))
    return f"{table}\n\n{document['recommendation']}\n\nReport  {document['report']}\nMLflow  {document['run_url']}"
