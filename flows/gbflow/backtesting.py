"""The `backtest` flow: what a pipeline would have done, had it run through a table's past."""

from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from gbcomponents import tracking
from gbcomponents.backtesting import recording
from gbcomponents.backtesting.periods import History
from gbcomponents.backtesting.running import Backtest, read_history, run_backtest
from gbcomponents.report.page import markdown_text
from gbcomponents.settings import Settings
from gbcomponents.settings.backtesting import BacktestSettings
from gbcomponents.settings.loading import load_settings, merge, nest, parse
from gbflow.plumbing.orchestration import prefect_links, product_flow
from gbflow.plumbing.parameters import OwnEstimator, OwnTable, given_fields
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage
from gbflow.terminal.countdown import countdown


@product_flow(name="backtest", description="Replay a table's past with a pipeline's settings, and publish nothing.")
def backtest(
    data: str | Path | OwnTable | None = None,
    target: str | None = None,
    name: str | None = None,
    config: str | Path | None = None,
    *,
    time: str | None = None,
    every: str | float | list[str | float] = "30d",
    window: str | float | list[str | float] | None = None,
    periods: int | None = None,
    estimator: str | OwnEstimator | None = None,
    scheduler: str | None = None,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Retrain at each interval of the past, and return the document that `gbflow backtest --json` prints.

    Args:
        data: The table: a path, a URL or a database URL. In Python, also a frame.
        target: The label column.
        name: The pipeline's name in MLflow; by default the name of the data file.
        config: The pipeline's YAML settings file, which every other field overrides.
        time: The column that says when each row arrived; by default `split.time`.
        every: How often to retrain, such as 30d; or several intervals to compare.
        window: How much history each run uses, such as 365d or all; or several to compare. By default `split.window`.
        periods: How many periods of the longest interval to replay, counted back from the newest rows.
        estimator: A classifier of your own, as package.module:name. In Python, also the object itself.
        scheduler: Address of a Dask scheduler, whose workers train several periods at once.
        settings: Any other settings, nested as in a settings file. The fields above override them.
    """
    fields = {"data": data, "target": target, "name": name, "split.time": time}
    fields |= {"training.estimator": estimator, "sampling.scheduler": scheduler}
    chosen = load_settings(config, merge(settings or {}, nest(given_fields(fields))))
    windows = chosen.split.window if window is None else window
    wanted = parse(BacktestSettings, {"every": every, "window": windows, "periods": periods})
    store = tracking.open_store()
    store.find_experiment(chosen.name)  # an MLflow that is down should not be found out after the long work

    replayed = replay(read(chosen), wanted, chosen.sampling.scheduler)
    tags = prefect_links()
    with tracking.start_run(
        store, chosen.name, experiment=chosen.experiment, kind=recording.BACKTEST, tags=tags
    ) as run:
        result = record(run, replayed)
    replayed.forget()
    return result


@stage()
def read(settings: Settings) -> History:
    """Read and check the whole table."""
    with with_secrets(settings):
        return read_history(settings)


@stage()
def replay(history: History, wanted: BacktestSettings, scheduler: str | None) -> Backtest:
    """Take each period through the stages, the checks and the gate."""
    with countdown("periods", get_run_logger().info) as progress, with_secrets(history.settings):
        return run_backtest(history, wanted, scheduler, progress)


@stage()
def record(run: tracking.Run, replayed: Backtest) -> dict[str, Any]:
    """Write the page, and log the run."""
    result = recording.record(run, replayed)
    link = f"[The run and its page in MLflow]({run.url})"
    create_markdown_artifact(f"{markdown_text(result['advice'])}\n\n{link}", key="backtest")
    return result
