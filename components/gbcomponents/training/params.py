"""The classifier parameters that users may set.

They can arrive from a web form, so names come from a list and values are plain: LightGBM and XGBoost have parameters
that read and write files or open sockets, and LightGBM splits a text value at spaces into further parameters.
"""

import re
from collections.abc import Mapping
from typing import Any

from gbcomponents.errors import InputError, did_you_mean

_TREE = """criterion max_depth min_samples_split min_samples_leaf min_weight_fraction_leaf max_features max_leaf_nodes
    min_impurity_decrease ccp_alpha random_state"""
_BOOSTER = """n_estimators learning_rate max_depth max_bin min_child_weight subsample colsample_bytree colsample_bynode
    reg_alpha reg_lambda max_delta_step scale_pos_weight early_stopping_rounds random_state"""
_ALLOWED = {
    "dt": f"{_TREE} splitter",
    "knn": "n_neighbors weights algorithm leaf_size p metric",
    "rf": f"{_TREE} n_estimators bootstrap max_samples",
    "xgboost": f"""{_BOOSTER} max_leaves grow_policy tree_method gamma colsample_bylevel num_parallel_tree base_score
        booster rate_drop skip_drop""",
    "lightgbm": f"""{_BOOSTER} boosting_type num_leaves min_split_gain min_child_samples subsample_freq
        subsample_for_bin min_data_in_bin extra_trees path_smooth linear_tree linear_lambda is_unbalance
        boost_from_average data_sample_strategy top_rate other_rate drop_rate max_drop skip_drop
        pos_bagging_fraction neg_bagging_fraction""",
    "ensemble": "",
    "svm": "C kernel degree gamma coef0 shrinking tol cache_size max_iter random_state",
    "logistic": "C l1_ratio dual tol fit_intercept intercept_scaling solver max_iter random_state",
}
_ALIASES = {
    "xgboost": {"eta": "learning_rate", "alpha": "reg_alpha", "lambda": "reg_lambda", "min_split_loss": "gamma"},
    "lightgbm": {
        "bagging_fraction": "subsample",
        "bagging_freq": "subsample_freq",
        "boosting": "boosting_type",
        "early_stopping_round": "early_stopping_rounds",
        "feature_fraction": "colsample_bytree",
        "feature_fraction_bynode": "colsample_bynode",
        "lambda_l1": "reg_alpha",
        "lambda_l2": "reg_lambda",
        "min_data_in_leaf": "min_child_samples",
        "min_gain_to_split": "min_split_gain",
        "min_sum_hessian_in_leaf": "min_child_weight",
        "num_iterations": "n_estimators",
    },
}
WEIGHTING = {"class_weight", "scale_pos_weight", "is_unbalance"}  # gbflow applies these itself, to the user's labels
# Parameters that a library ignores unless another one has one of some values.
_NEEDS: dict[str, list[tuple[str, str, tuple[Any, ...]]]] = {
    "lightgbm": [
        ("drop_rate max_drop skip_drop", "boosting_type", ("dart",)),
        ("top_rate other_rate", "data_sample_strategy", ("goss",)),
        ("linear_lambda", "linear_tree", (True,)),
    ],
    "xgboost": [("rate_drop skip_drop", "booster", ("dart",))],
    "svm": [("degree", "kernel", ("poly",)), ("coef0", "kernel", ("poly", "sigmoid"))],
    "logistic": [("intercept_scaling", "solver", ("liblinear",))],
}
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+[eE][-+]?[0-9]+")


def accepted_params(classifier: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters under the names that the constructor takes, or raise an `InputError`."""
    if classifier not in _ALLOWED:
        raise InputError(f"There is no classifier {classifier!r}.{did_you_mean(classifier, _ALLOWED)}")
    aliases = _ALIASES.get(classifier, {})
    allowed = [*_ALLOWED[classifier].split(), "class_weight", *aliases]
    for name in params:
        if name in ("n_jobs", "num_threads", "nthread"):
            raise InputError(f"training.params cannot set {name!r}. Use the top-level setting n_jobs.")
        if name not in allowed:
            raise InputError(f"training.params: {classifier} takes no parameter {name!r}.{did_you_mean(name, allowed)}")
    accepted = {aliases.get(name, name): _plain(name, value) for name, value in params.items()}
    _refuse_idle(classifier, accepted)
    return accepted


def _refuse_idle(classifier: str, params: dict[str, Any]) -> None:
    """Refuse a parameter that would do nothing."""
    given = {"data_sample_strategy": "goss"} | params if params.get("boosting_type") == "goss" else params
    for names, switch, values in _NEEDS.get(classifier, []):
        if (idle := params.keys() & set(names.split())) and given.get(switch) not in values:
            raise InputError(
                f"training.params.{min(idle)} does nothing unless {switch} is {values[0]!r}. Set that, or remove it."
            )
    if "subsample" in params and params.get("subsample_freq") == 0:
        raise InputError("training.params.subsample does nothing while subsample_freq is 0. Remove one of them.")
    if len(weighting := sorted(name for name in WEIGHTING if params.get(name))) > 1 and (
        "is_unbalance" in weighting or params["class_weight"] == "balanced"
    ):
        raise InputError(
            f"training.params sets both {' and '.join(weighting)}, which weigh the same classes. Keep one."
        )


def _plain(name: str, value: Any) -> Any:
    if name == "class_weight":
        by_class = isinstance(value, dict) and all(isinstance(w, int | float) and w > 0 for w in value.values())
        if by_class or value in (None, "balanced"):
            return value
        raise InputError("training.params.class_weight must be 'balanced', or a positive number for each class.")
    if name == "scale_pos_weight" and not (isinstance(value, int | float) and value > 0):
        raise InputError(f"training.params.scale_pos_weight must be a positive number, not {value!r}.")
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value)  # YAML reads 1e-3 as text
    if value is None or isinstance(value, int | float) or (isinstance(value, str) and _WORD.fullmatch(value)):
        return value
    raise InputError(f"training.params.{name} must be a number, true, false, null or one word, not {value!r}.")
