"""Prefect flows that turn a labelled table into a smaller, cleaner, versioned training set and a model.

Each name is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gbflow.environment import prepare

if TYPE_CHECKING:
    from gbcomponents.loading import load_model
    from gbcomponents.report.ball_plot import plot_balls
    from gbcomponents.tracking import load_version
    from gbflow import tasks
    from gbflow.backtesting import backtest
    from gbflow.comparing import compare
    from gbflow.deciding import decide
    from gbflow.monitoring import monitor
    from gbflow.predicting import predict
    from gbflow.retraining import retrain

__all__ = [
    "backtest",
    "compare",
    "decide",
    "load_model",
    "load_version",
    "monitor",
    "plot_balls",
    "predict",
    "retrain",
    "tasks",
]

_MODULES = {
    "backtest": "gbflow.backtesting",
    "compare": "gbflow.comparing",
    "decide": "gbflow.deciding",
    "load_model": "gbcomponents.loading",
    "monitor": "gbflow.monitoring",
    "load_version": "gbcomponents.tracking",
    "plot_balls": "gbcomponents.report.ball_plot",
    "predict": "gbflow.predicting",
    "retrain": "gbflow.retraining",
}

prepare()


def __getattr__(name: str) -> Any:
    if name == "tasks":
        return import_module("gbflow.tasks")
    if name not in _MODULES:
        raise AttributeError(f"module 'gbflow' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
