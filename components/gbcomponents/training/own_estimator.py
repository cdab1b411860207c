"""Finding the estimator that `training.estimator` names."""

import os
import sys
from importlib import import_module, invalidate_caches
from operator import attrgetter
from typing import Any

from sklearn.base import BaseEstimator, clone, is_regressor

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.model.predicting import cause_of
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.training.params import plain_value

_PREDICTING = ("predict_proba", "decision_function", "predict")


def own_estimator(training: TrainingSettings) -> Any:
    """Return an unfitted copy with `training.params` set, or raise an `InputError` with the cause."""
    found = _imported(training.estimator) if isinstance(training.estimator, str) else training.estimator
    try:
        if isinstance(found, type) or (callable(found) and not hasattr(found, "fit")):
            found = found()
    except Exception as error:  # a user's code may raise anything
        raise InputError(f"Calling {training.name} without arguments failed: {cause_of(error)}") from error
    if not hasattr(found, "fit") or not any(hasattr(found, name) for name in _PREDICTING) or _is_regressor(found):
        raise InputError(
            f"training.estimator must be a scikit-learn classifier, with fit and predict or predict_proba, and "
            f"{training.name} gives a {type(found).__name__}."
        )
    try:
        estimator = clone(found)
    except Exception as error:
        raise InputError(
            f"The estimator {training.name} cannot be copied: {cause_of(error)} Derive it from scikit-learn's "
            "BaseEstimator, and let __init__ only store its arguments."
        ) from error
    known = estimator.get_params()
    for name in training.params.keys() - known.keys():
        raise InputError(f"training.params: {training.name} takes no parameter {name!r}.{did_you_mean(name, known)}")
    return estimator.set_params(**{name: plain_value(name, value) for name, value in training.params.items()})


def _imported(path: str) -> Any:
    if path.startswith("<"):
        raise InputError(
            f"training.estimator only describes an object that was passed in Python: {path}. Pass the object again, "
            "or put it in a module and write package.module:name."
        )
    if (folder := os.getcwd()) not in sys.path:
        sys.path.append(folder)  # it stays, for the worker processes of a search
    invalidate_caches()
    module_name, _, name = path.partition(":")
    try:
        module = import_module(module_name)
    except Exception as error:  # importing runs the user's code
        is_absent = isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}.")
        hint = f" The module must be installed, or lie in the working directory, which is {folder}." * is_absent
        raise InputError(f"training.estimator {path} cannot be imported: {cause_of(error)}.{hint}") from error
    try:
        return attrgetter(name)(module)
    except AttributeError:
        names = [each for each in dir(module) if not each.startswith("_")]
        raise InputError(f"training.estimator: {module_name} has no {name!r}.{did_you_mean(name, names)}") from None


def _is_regressor(estimator: Any) -> bool:
    return isinstance(estimator, BaseEstimator) and is_regressor(estimator)
