"""The families of classifiers. Each is a module here whose `FAMILY` is a `Learner`, and is imported on first use.

This folder ships inside saved models, so its modules import their libraries inside their functions.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gbcore.learning.learner import Learner

# Each family, with the names of its classifiers. A user's estimator goes to the first that adopts it.
FAMILIES: dict[str, tuple[str, ...]] = {
    "lightgbm": ("lightgbm",),
    "xgboost": ("xgboost",),
    "catboost": ("catboost",),
    "linear": ("linear",),
    "blend": (),
    "sklearn": ("rf", "dt", "knn", "svm", "logistic"),
    "own": (),
}
CLASSIFIERS = {name: module for module, names in FAMILIES.items() for name in names}
MODULES = [f"{__name__}.{module}" for module in FAMILIES]


def family(module: str) -> "type[Learner]":
    """Return the family of this name."""
    if module not in FAMILIES:
        raise ValueError(f"there is no family of classifiers called {module!r}")
    return import_module(f"{__name__}.{module}").FAMILY


def family_of(classifier: str) -> "type[Learner]":
    """Return the family of a named classifier."""
    return family(CLASSIFIERS[classifier])
