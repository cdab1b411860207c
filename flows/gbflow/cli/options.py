"""Flags that stand for settings. They pass no arguments: a command asks for `given_settings`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from gbcomponents.errors import InputError

if TYPE_CHECKING:
    from gbcomponents.settings import Settings

Decorator = Callable[[Any], Any]


def setting(flag: str, key: str, text: str, **options: Any) -> Decorator:
    """Return an option that overrides the setting `key`, which the settings model then checks."""

    def remember(ctx: click.Context, parameter: click.Parameter, value: Any) -> None:
        if ctx.get_parameter_source(str(parameter.name)) is click.core.ParameterSource.COMMANDLINE:
            ctx.meta.setdefault("gbflow.flags", {})[key] = list(value) if isinstance(value, tuple) else value

    return click.option(flag, expose_value=False, callback=remember, help=text, **options)


def _remembered(flag: str, text: str, **options: Any) -> Decorator:
    def remember(ctx: click.Context, _: click.Parameter, value: Any) -> None:
        ctx.meta[f"gbflow{flag}"] = value

    return click.option(flag, expose_value=False, callback=remember, help=text, **options)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


_reader_options = _together(
    _remembered(
        "--role",
        "Make a column numeric, categorical, datetime, text, embedding or ignored.",
        metavar="COL=ROLE",
        multiple=True,
    ),
    setting("--sheet", "read.sheet", "The Excel sheet, by name or by number from 1.", metavar="SHEET"),
    setting("--query", "read.query", "The SQL query, when DATA is a database URL.", metavar="SQL"),
    setting("--delimiter", "read.delimiter", "The character between cells, or tab or space.", metavar="CHAR"),
    setting("--header/--no-header", "read.header", "Whether the first row names the columns."),
    setting("--skip-rows", "read.skip_rows", "Lines above the header.", type=int),
    setting("--decimal", "read.decimal", "The decimal mark: . or ,", metavar="MARK"),
    setting("--day-first/--month-first", "read.day_first", "How to read a date such as 01/02/2024."),
)

_encoding_option = setting("--encoding", "read.encoding", "The text encoding, such as cp1252.", metavar="NAME")
reader_options = _together(_reader_options, _encoding_option)

name_option = setting("--name", "name", "The pipeline's name; by default the name of the data file.", metavar="NAME")
set_option = _remembered("--set", "Override any setting, such as sampling.rho=7.", metavar="KEY=VALUE", multiple=True)

common_table_options = _together(
    setting("--target", "target", "The label column; `first` and `last` work too.", metavar="COL"),
    setting("--id", "id", "The column that identifies a row.", metavar="COL"),
    _remembered("--config", "A YAML settings file; flags win over it.", metavar="FILE"),
    set_option,
    setting("--seed", "seed", "Seeds every random choice.", type=int),
    setting("--n-jobs", "n_jobs", "Threads to use; by default every usable CPU.", type=int),
    _reader_options,
)

table_options = _together(  # `compare` takes no votes, and has an --encoding of its own
    common_table_options,
    _encoding_option,
    setting("--annotator", "annotator", "The column that says who gave a label; an id may then repeat.", metavar="COL"),
    setting("--votes", "votes", "More labels: a line for each vote, or a column for each annotator.", metavar="FILE"),
)

audit_options = _together(
    setting("--group", "split.group", "A column whose rows belong together, such as a customer id.", metavar="COL"),
    setting(
        "--corrections",
        "sampling.corrections",
        "A review file, or a folder of them; repeatable.",
        metavar="FILE",
        multiple=True,
    ),
    setting(
        "--text-model", "text_model", "A pretrained model for text columns: a hub name or a folder.", metavar="NAME"
    ),
    setting(
        "--protect", "sampling.protect", "Keep every row of this class; repeatable.", metavar="CLASS", multiple=True
    ),
)

sampling_options = _together(
    audit_options,
    setting("--sampler", "sampling.sampler", "audited (default), gbabs, ggbs, enn, none, ...", metavar="NAME"),
    setting("--rho", "sampling.rho", "Density tolerance: how many rows make a neighbourhood.", type=int),
    setting("--budget", "sampling.budget", "The most rows to keep: a share such as 0.25, or a count.", metavar="N"),
    setting("--scheduler", "sampling.scheduler", "A Dask scheduler to spread the work.", metavar="ADDRESS"),
)

segment_option = setting(
    "--segment",
    "segments",
    "Also give scores for each value of this column; repeatable.",
    metavar="COL",
    multiple=True,
)

training_options = _together(
    setting(
        "--classifier",
        "training.classifier",
        "auto (default), lightgbm, linear, ensemble, xgboost, catboost, rf, dt, knn, svm or logistic.",
        metavar="NAME",
    ),
    setting("--estimator", "training.estimator", "A classifier of your own.", metavar="MODULE:NAME"),
    setting("--sample-weight", "sample_weight", "A column of training weights.", metavar="COL"),
    setting("--test-data", "split.test_data", "A separate table of test rows.", metavar="DATA"),
    segment_option,
    setting("--time", "split.time", "The column of times; the newest rows become the test rows.", metavar="COL"),
    setting("--label-delay", "split.label_delay", "How long a label takes to become final.", metavar="30d"),
    setting("--guard/--no-guard", "guard.enabled", "Fall back to more rows when the sample hurts; on by default."),
    setting("--calibrate/--no-calibrate", "training.calibrate", "Calibrate the probabilities on held-out rows."),
    setting(
        "--decision", "training.decision", "most_probable (default), balanced, recall or precision.", metavar="RULE"
    ),
)


for_testing_option = click.option(
    "--for-testing",
    is_flag=True,
    help="Queue only the rows that a run holds out, chosen to measure the model's accuracy on true labels.",
)


def given_config() -> str | None:
    """Return the path given as `--config`."""
    return click.get_current_context().meta.get("gbflow--config")


def given_overrides() -> dict[str, Any]:
    """Return the settings given on the command line, nested. A named flag wins over `--set`."""
    from gbcomponents.settings.loading import merge, nest, parse_assignments

    meta = click.get_current_context().meta
    flags = dict(meta.get("gbflow.flags", {}))
    for pair in meta.get("gbflow--role", ()):
        column, equals, role = pair.rpartition("=")
        if not equals:
            raise InputError(f"--role takes COL=ROLE, such as zip=categorical, and got {pair!r}.")
        flags[f"read.roles.{column}"] = role
    return merge(parse_assignments(meta.get("gbflow--set", ())), nest(flags))


def given_settings(data: str | None) -> "Settings":
    """Return the settings of this command. A YAML file in the place of the data counts as `--config`."""
    from gbcomponents.settings.loading import load_settings

    config, overrides = given_config(), given_overrides()
    if data and not config and data.lower().endswith((".yaml", ".yml")):
        config = data
    elif data:
        overrides["data"] = data
    return load_settings(config, overrides)
