"""Fitting a booster with its library's own objective, for the parameters that gbflow's objective cannot honour.

Soft labels then become weighted copies of a row, one for each class, which costs more time.
"""

from typing import Any

import numpy as np

from gbcore.learning.boosters import Task, declare_categories, fit_to_size, set_rounds
from gbcore.learning.probabilities import library_of
from gbcore.learning.training_set import hard_copies

# Parameters that act on the objective or on its metric, with the values that need neither.
_UNUSED: dict[str, dict[str, tuple[Any, ...]]] = {
    "lightgbm": {
        **dict.fromkeys(("objective", "objective_type", "app", "application", "loss"), ("binary", "multiclass")),
        **dict.fromkeys(("boosting_type", "boosting", "boost"), ("gbdt", "gbrt", "dart", "goss")),
        **dict.fromkeys(("pos_bagging_fraction", "pos_sub_row", "pos_subsample", "pos_bagging"), (1,)),
        **dict.fromkeys(("neg_bagging_fraction", "neg_sub_row", "neg_subsample", "neg_bagging"), (1,)),
        **dict.fromkeys(("linear_tree", "linear_trees"), (False,)),
        **dict.fromkeys(("metric", "metrics", "metric_types"), ("None",)),
        "sigmoid": (1,),
    },
    "xgboost": {
        "objective": ("binary:logistic", "multi:softprob"),
        **dict.fromkeys(("base_score", "eval_metric", "callbacks"), ()),
    },
}


def needs_library_objective(booster: Any) -> bool:
    params = booster.get_params()
    unused = _UNUSED[library_of(booster)]
    return any(params.get(name) is not None and params[name] not in values for name, values in unused.items())


def boost_on_copies(booster: Any, task: Task, seed: int) -> tuple[Any, int]:
    """Fit a booster in this process. Return it, and the rounds that it keeps."""
    rows, y, weights = hard_copies(np.asarray(task.masses, float), seed, every_class=True)
    X, patience, watched = task.X[np.asarray(task.positions)][rows], set_rounds(booster, task), {}
    if task.held_out and patience:
        held, held_y, held_weights = hard_copies(task.held_out.masses.astype(float), seed)
        held_X = task.held_out.X[held]
        booster.set_params(early_stopping_rounds=patience)
        if library_of(booster) == "xgboost":
            watched = {"eval_set": [(held_X, held_y)], "sample_weight_eval_set": [held_weights]}
        else:
            watched = {"eval_X": held_X, "eval_y": held_y, "eval_sample_weight": [held_weights]}
    if library_of(booster) == "xgboost":
        declare_categories(booster, task).fit(X, y, sample_weight=weights, verbose=False, **watched)
        return booster, booster.best_iteration + 1 if watched else booster.get_booster().num_boosted_rounds()
    booster.set_params(num_leaves=booster.get_params()["num_leaves"] or 31)
    fit_to_size(booster, len(task.positions))
    booster.fit(X, y, sample_weight=weights, categorical_feature=task.categories, **watched)
    return booster, booster.n_estimators_
