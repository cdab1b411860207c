"""Train, guard, calibrate and evaluate. Names load on first use, since a saved model imports this package too."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gbcomponents.training.calibration import calibrate_model
    from gbcomponents.training.classifiers import check_params, make_classifier
    from gbcomponents.training.evaluation import Evaluation, evaluate_models
    from gbcomponents.training.fitting import train_model
    from gbcomponents.training.guard import Guard, choose_rows
    from gbcomponents.training.model import Model

__all__ = [
    "Evaluation",
    "Guard",
    "Model",
    "calibrate_model",
    "check_params",
    "choose_rows",
    "evaluate_models",
    "make_classifier",
    "train_model",
]

_MODULES = {
    "Evaluation": "evaluation",
    "Guard": "guard",
    "Model": "model",
    "calibrate_model": "calibration",
    "check_params": "classifiers",
    "choose_rows": "guard",
    "evaluate_models": "evaluation",
    "make_classifier": "classifiers",
    "train_model": "fitting",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
