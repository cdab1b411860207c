"""`gbflow backtest`."""

from typing import Any

import click

from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.options import given_settings, name_option, sampling_options, table_options, training_options
from gbflow.terminal.progress import end_progress, show_stage


@click.command()
@click.argument("data", required=False)
@click.option(
    "--every", metavar="30d", multiple=True, help="How often to retrain; repeat it to compare. By default 30d."
)
@click.option("--window", metavar="365d", multiple=True, help="How much history each run uses, or `all`; repeatable.")
@click.option("--periods", type=int, help="How many periods to replay; by default up to 24.")
@name_option
@table_options
@sampling_options
@training_options
@json_option
def backtest(data: str | None, every: tuple[str, ...], window: tuple[str, ...], periods: int | None) -> None:
    """Replay the past, and say how often retraining pays. No version or champion is touched.

    DATA is a table with the column that --time names, or a pipeline's settings file. An interrupted backtest resumes
    when you run it again.
    """
    settings = given_settings(data)
    with show_stage("start"):
        from gbflow.plumbing.orchestration import await_temporary_server, start_temporary_server

        start_temporary_server()  # it boots during the next import
        from gbflow.backtesting import backtest as flow

        await_temporary_server()
    end_progress()  # the periods have a bar of their own
    given = settings.model_dump(mode="json", exclude_unset=True)
    result = flow(every=list(every) or "30d", window=list(window) or None, periods=periods, settings=given)
    warn(*result["warnings"])
    emit(result, _for_people(result))


def _for_people(result: dict[str, Any]) -> str:
    from gbcomponents.backtesting.scoring import POLICIES
    from gbcomponents.tracking.outcomes import shown

    def scores(of: dict[str, Any]) -> list[str]:
        values = (of[policy][result["score"]] for policy in POLICIES)
        return ["-" if value is None else f"{value:.3f}" for value in values]

    rows = [["Retrained on", "Outcome", *POLICIES.values()]]
    rows += [[each["start"], shown(each["outcome"]), *scores(each)] for each in result["periods"]]
    rows.append(["All periods", "", *scores(result)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    reasons = [f"{each['start']}: {each['reason']}" for each in result["periods"] if each["outcome"] != "promoted"]
    history = f"the last {result['window']}" if result["window"] else "all history"
    title = f"The {result['score']} on the period after each run, retraining every {result['every']} on {history}:"
    links = f"Report  {result['report']}\nMLflow  {result['mlflow_url']}"
    return "\n\n".join([f"{title}\n{table}", *reasons, result["advice"], links])
