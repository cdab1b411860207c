"""Preparing a classifier that a user has passed, whose parameters speak of the user's own labels and columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from gbcore.columns.encoder import Encoder, View
from gbcore.learning.boosters import BOOSTERS, make_booster
from gbcore.learning.ensemble import ENSEMBLE
from gbcore.learning.probabilities import library_of
from gbcore.learning.trainer import ClassWeight, view_for, weight_parameter
from gbcore.utils.inputs import class_positions

_BALANCING = ("is_unbalance", "unbalance", "unbalanced_sets")
_MONOTONE = ("monotone_constraints", "monotone_constraint", "mc", "monotonic_cst")
_BY_FEATURE = """interaction_constraints interaction_cst feature_contri feature_contrib fc fp feature_penalty
    cegb_penalty_feature_lazy cegb_penalty_feature_coupled max_bin_by_feature forcedsplits_filename fs
    forced_splits_filename forced_splits_file forced_splits forcedbins_filename categorical_feature cat_feature
    categorical_column cat_column feature_types feature_weights""".split()  # noqa: SIM905


def own_copy(estimator: Any, shape: tuple[int, ...], seed: int, threads: int) -> Any:
    """Return the classifier to fit. None, and XGBoost without a number of trees, get gbflow's parameters."""
    if isinstance(estimator, str) and estimator != ENSEMBLE:
        raise ValueError(f"estimator must be a classifier, None or {ENSEMBLE!r}, not {estimator!r}.")
    if estimator is None or isinstance(estimator, str):
        return make_booster("lightgbm", {}, shape, seed, threads)
    given = {name: value for name, value in estimator.get_params(deep=False).items() if value is not None}
    if not isinstance(estimator, Pipeline) and (by_feature := [name for name in _BY_FEATURE if name in given]):
        raise ValueError(
            f"{by_feature[0]} refers to columns by their place, and AuditedClassifier encodes the columns anew. Remove "
            "it, or put the classifier in a Pipeline, which is given the columns as they came."
        )
    if type(estimator).__name__ == "XGBClassifier" and library_of(estimator) == "xgboost":
        return clone(estimator) if "n_estimators" in given else make_booster("xgboost", given, shape, seed, threads)
    return clone(estimator)


def take_class_weights(estimator: Any, classes: np.ndarray) -> ClassWeight:
    """Remove the parameters that weigh classes, and return their weights, which must apply to soft labels too."""
    last = estimator
    while isinstance(last, Pipeline):
        last = last[-1]
    params, weights = last.get_params(deep=False), np.ones(len(classes))
    by_class = params.get("class_weight")
    if isinstance(by_class, Mapping):
        weights[class_positions(by_class, classes)] = list(by_class.values())
    if weight_parameter(estimator) is None:  # the classifier must apply them itself, to the classes' numbers
        if isinstance(by_class, Mapping):
            last.set_params(class_weight=dict(enumerate(weights)))
        return None

    of_two = {}
    if library_of(last) in BOOSTERS:
        of_two = {name: params[name] for name in _BALANCING if params.get(name)}
        if params.get("scale_pos_weight") not in (None, 1):
            of_two["scale_pos_weight"] = params["scale_pos_weight"]
    if of_two and len(classes) > 2:
        raise ValueError(f"{min(of_two)} is for two classes, and y has {len(classes)}. Use sample_weight instead.")
    named = [*of_two, *["class_weight"] * bool(by_class)]
    is_balanced = isinstance(by_class, str) or any(name in of_two for name in _BALANCING)
    if is_balanced and len(named) > 1:
        raise ValueError(f"{' and '.join(named)} both weigh the classes. Keep one of them.")
    weights[-1] *= of_two.get("scale_pos_weight", 1)
    last.set_params(**dict.fromkeys(named))
    return "balanced" if is_balanced else weights if named else None


def bind_monotone_constraints(estimator: Any, encoder: Encoder, columns: list[str]) -> list[int]:
    """Move the constraints from the user's columns to the encoded features.

    Return the other features that come from a constrained column, such as a date's weekday. They must not be learned.
    """
    params = {} if isinstance(estimator, Pipeline) else estimator.get_params(deep=False)
    name = next((name for name in _MONOTONE if params.get(name) is not None), None)
    if name is None:
        return []
    signs = {column: sign for column, sign in _by_column(name, params[name], columns).items() if sign}
    view: View = view_for(estimator)
    sources, constraints, unusable = encoder.sources(view), [0] * len(encoder.sources(view)), []
    for column in signs.keys() & encoder.kinds.keys():
        if encoder.kinds[column] not in ("numeric", "datetime"):
            raise ValueError(f"{name} cannot bind the {encoder.kinds[column]} column {column!r}. Pass it as numbers.")
        value, *derived = [place for place, names in enumerate(sources) if column in names]
        constraints[value] = signs[column]
        unusable += derived
    estimator.set_params(**{name: tuple(constraints) if library_of(estimator) == "xgboost" else constraints})
    return unusable


def _by_column(name: str, given: Any, columns: list[str]) -> dict[str, int]:
    if isinstance(given, Mapping):
        if unknown := [column for column in given if str(column) not in columns]:
            raise ValueError(f"{name} names {unknown[0]!r}, which is not a column of X.")
        return {str(column): int(sign) for column, sign in given.items()}
    signs = [sign for sign in given.strip("()[] ").split(",") if sign.strip()] if isinstance(given, str) else given
    if len(signs) != len(columns):
        raise ValueError(f"{name} has {len(signs)} values, and X has {len(columns)} columns. Give one for each column.")
    return dict(zip(columns, map(int, signs), strict=True))
