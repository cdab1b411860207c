"""Preparing a classifier that a user has passed, whose parameters speak of the user's own labels and columns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from gbcore.columns.encoder import Encoder
from gbcore.learning.families import FAMILIES, family
from gbcore.learning.families.boosting import Booster
from gbcore.learning.families.own import weight_parameter
from gbcore.learning.learner import Learner
from gbcore.learning.trainer import ClassWeight
from gbcore.utils.inputs import class_positions

_BALANCING = ("is_unbalance", "unbalance", "unbalanced_sets")
_MONOTONE = ("monotone_constraints", "monotone_constraint", "mc", "monotonic_cst")
_BY_FEATURE = """interaction_constraints interaction_cst feature_contri feature_contrib fc fp feature_penalty
    cegb_penalty_feature_lazy cegb_penalty_feature_coupled max_bin_by_feature forcedsplits_filename fs
    forced_splits_filename forced_splits_file forced_splits forcedbins_filename categorical_feature cat_feature
    categorical_column cat_column feature_types feature_weights""".split()  # noqa: SIM905


class Adopted(NamedTuple):
    """A user's estimator as a learner, with the weights that it gave the classes."""

    learner: Learner
    class_weight: ClassWeight = None
    unusable: tuple[int, ...] = ()
    """Further features of a column with a monotone constraint, such as a date's weekday, which must not be learned."""

    def usable(self, X: Any) -> Any:
        """Return the learner's view with the unusable features blanked."""
        if not self.unusable:
            return X
        X = np.array(X[:])
        X[:, self.unusable] = 0
        return X


def adopt(
    estimator: Any, encoder: Encoder, columns: list[str], classes: np.ndarray, rows: int, seed: int, threads: int
) -> Adopted:
    """Prepare a copy of the estimator for a table of these columns and classes."""
    learner = as_learner(estimator, (rows, len(encoder.sources("trees"))), seed, threads)
    given = {name for name, value in estimator.get_params(deep=False).items() if value is not None}
    if learner.view != "columns" and (by_feature := [name for name in _BY_FEATURE if name in given]):
        raise ValueError(
            f"{by_feature[0]} refers to columns by their place, and gbflow encodes the columns anew. Remove it, or put "
            "the classifier in a Pipeline, which is given the columns as they came."
        )
    class_weight = _take_class_weights(learner.estimator, classes)
    return Adopted(learner, class_weight, tuple(_bind_monotone_constraints(learner, encoder, columns)))


def as_learner(estimator: Any, shape: tuple[int, ...] = (0, 0), seed: int = 0, threads: int = 1) -> Learner:
    """Return a copy of the estimator in the first family that adopts it."""
    adopted = (family(name).adopt(estimator, shape, seed, threads) for name in FAMILIES)
    return next(learner for learner in adopted if learner is not None)


def _take_class_weights(estimator: Any, classes: np.ndarray) -> ClassWeight:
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
    if isinstance(as_learner(last), Booster):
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


def _bind_monotone_constraints(learner: Learner, encoder: Encoder, columns: list[str]) -> list[int]:
    """Move the constraints from the user's columns to the encoded features, and return the unusable ones."""
    if learner.view == "columns":
        return []
    estimator, view = learner.estimator, learner.view
    params = estimator.get_params(deep=False)
    name = next((name for name in _MONOTONE if params.get(name) is not None), None)
    if name is None:
        return []
    signs = {column: sign for column, sign in _by_column(name, params[name], columns).items() if sign}
    sources, constraints, unusable = encoder.sources(view), [0] * len(encoder.sources(view)), []
    for column in signs.keys() & encoder.kinds.keys():
        if encoder.kinds[column] not in ("numeric", "datetime"):
            raise ValueError(f"{name} cannot bind the {encoder.kinds[column]} column {column!r}. Pass it as numbers.")
        value, *derived = [place for place, names in enumerate(sources) if column in names]
        constraints[value] = signs[column]
        unusable += derived
    estimator.set_params(**{name: tuple(constraints)})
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
