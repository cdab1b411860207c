"""LightGBM and XGBoost, set up alike: slow steps, bagging, native categories, and early stopping."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gbcore.learning.objective import Examples, prior_scores
from gbcore.learning.probabilities import library_of
from gbcore.utils.progress import report

BOOSTERS = ("lightgbm", "xgboost")
_STOPPING = ("early_stopping_rounds", "early_stopping_round", "early_stopping", "n_iter_no_change")
_ROUNDS = ("num_iterations", "num_iteration", "num_boost_round", "num_rounds", "num_trees")  # LightGBM's other names
_MOST_ROUNDS, _PATIENCE = 800, 30
LEAST_GAIN = 0.004  # in `Examples.progress`; soft labels hardly overfit, so tiny gains would go on for ever
_UNSTOPPED_ROUNDS = 200  # for DART, whose earlier trees keep changing
_SLOWEST_RATE, _FASTEST_RATE = 0.05, 0.2
_SLOW_ROWS = 25_000  # beyond this the rate grows with the root of the rows, which average its coarser steps out
_FEWEST_LEAVES, _MOST_LEAVES, _ROWS_A_LEAF = 31, 255, 800  # trees grow only on tables beyond `_SLOW_ROWS`
_DOUBLING_WAY = 10  # rounds times their rate, after which trees double: a quarter of `_MOST_ROUNDS` at the slowest
_FEWEST_BAGGED = 20  # rows; beyond `_SLOW_ROWS`, bagging takes a third longer and gains nothing
_THREADED_CELLS = 1_000_000  # on fewer, threads wait for each other longer than they work
_WIDE = 30  # features; of more, each tree sees a part, in coarser bins


def make_booster(name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Any:
    """Return an unfitted booster for a table of this shape. The `params` win, and `n_estimators` turns stopping off."""
    rows, width = shape
    is_dart = "dart" in (params.get("boosting_type"), params.get("booster"))
    is_goss = "goss" in (params.get("boosting_type"), params.get("data_sample_strategy"))
    defaults: dict[str, Any] = {
        "learning_rate": float(np.clip(_SLOWEST_RATE * (rows / _SLOW_ROWS) ** 0.5, _SLOWEST_RATE, _FASTEST_RATE)),
        "n_estimators": _UNSTOPPED_ROUNDS if is_dart else _MOST_ROUNDS,
        "reg_lambda": 1.0,  # without it, very rare classes make the boosting diverge
        "subsample": 1.0 if is_goss or rows > _SLOW_ROWS else 0.8,
        "colsample_bynode": 0.7,
        "random_state": seed % 2**31,
        "n_jobs": threads if rows * width > _THREADED_CELLS else 1,
    }
    if width > _WIDE:
        defaults |= {"max_bin": 63, "colsample_bytree": max(0.2, (_WIDE / width) ** 0.5)}
    if params.get("tree_method") == "exact":
        del defaults["colsample_bynode"]  # which that method refuses
    if "n_estimators" not in params and not is_dart:
        defaults["early_stopping_rounds"] = _PATIENCE
    if name == "xgboost":
        from xgboost import XGBClassifier

        return XGBClassifier(**{**defaults, "verbosity": 0, **params})
    from lightgbm import LGBMClassifier

    steady = {
        "subsample_freq": 1,
        "feature_pre_filter": False,
        "deterministic": True,
        "force_col_wise" if width > _WIDE else "force_row_wise": True,  # or LightGBM chooses by a timing
        "verbosity": -1,
    }
    by_task = dict.fromkeys(("extra_trees", "min_child_samples", "min_data_in_bin"))  # set when it is fitted
    if rows > _SLOW_ROWS and not is_dart and params.keys().isdisjoint({"n_estimators", "learning_rate", "num_leaves"}):
        by_task["num_leaves"] = None  # the trees grow, so fewer and faster rounds go as far
        defaults["n_estimators"] = round(_MOST_ROUNDS * _SLOWEST_RATE / defaults["learning_rate"])
    return LGBMClassifier(**{**defaults, **steady, **by_task, **params})


def suit_to_smooth_borders(booster: Any) -> None:
    """Let a LightGBM of `make_booster` split at random, which learns smooth borders better, unless the user chose."""
    if booster.get_params().get("extra_trees", False) is None:
        booster.set_params(extra_trees=True)


def patience_of(estimator: Any) -> int | None:
    """Return after how many rounds without gain the estimator stops, if it is a booster that does."""
    if library_of(estimator) not in BOOSTERS:
        return None
    params = estimator.get_params()
    return next((params[name] for name in _STOPPING if params.get(name)), None)


class Task(NamedTuple):
    """What a booster learns: some rows with their masses, for some `rounds` or until `held_out` stops gaining."""

    X: Any
    positions: np.ndarray
    masses: np.ndarray
    held_out: Examples | None
    rounds: int | None
    categories: list[int]
    self_training: float


class Schedule(NamedTuple):
    """How a LightGBM goes through its rounds."""

    start: np.ndarray  # the scores before the first
    patience: int | None
    callbacks: list[Any]


def boost(booster: Any, task: Task) -> tuple[Any, int]:
    """Fit a booster in this process. Return it, and the rounds that it keeps."""
    fit = _fit_xgboost if library_of(booster) == "xgboost" else _fit_lightgbm
    task = task._replace(positions=np.asarray(task.positions), masses=np.asarray(task.masses))
    return booster, fit(booster, Examples(task.X[task.positions], task.masses, task.self_training), task)


def prepare_lightgbm(booster: Any, task: Task) -> Schedule:
    """Set the parameters that depend on the task."""
    rows, given, callbacks = len(task.positions), booster.get_params(), []
    fit_to_size(booster, rows)
    if given["num_leaves"] is None:
        from lightgbm import reset_parameter

        most = int(np.clip(rows // _ROWS_A_LEAF, _FEWEST_LEAVES, _MOST_LEAVES))
        callbacks.append(reset_parameter(num_leaves=partial(_leaves, given["learning_rate"], most)))
        booster.set_params(num_leaves=_FEWEST_LEAVES)
    booster.set_params(metric="None")
    start = prior_scores(task.masses) * given.get("boost_from_average", True)
    return Schedule(start, set_rounds(booster, task), callbacks)


def fit_to_size(booster: Any, rows: int) -> None:
    """Set the parameters of a LightGBM that `make_booster` has left open for the number of training rows."""
    given = booster.get_params()
    by_size = {"min_child_samples": int(np.clip(rows // 10, 1, 20)), "min_data_in_bin": 3 if rows > 100 else 1}
    booster.set_params(**{name: value for name, value in by_size.items() if given.get(name, value) is None})
    if rows < _FEWEST_BAGGED and given["boosting_type"] != "rf":
        booster.set_params(subsample=1.0)


def declare_categories(booster: Any, task: Task) -> Any:
    """Tell an XGBoost which features are categories. Its exact and linear methods take their codes as numbers."""
    params = booster.get_params()
    if params.get("tree_method") == "exact" or params.get("booster") == "gblinear":
        return booster.set_params(enable_categorical=False)
    kinds = ["c" if place in task.categories else "q" for place in range(task.X.shape[1])]
    return booster.set_params(feature_types=kinds, enable_categorical=True)


def _leaves(rate: float, most: int, done: int) -> int:
    """Small trees come first. A large table that still gains after them has finer borders, which larger ones find."""
    return min(most, _FEWEST_LEAVES * 2 ** int(done * rate / _DOUBLING_WAY))


def set_rounds(booster: Any, task: Task) -> int | None:
    """Take stopping out of the library's hands, and return the patience that the task needs."""
    patience = patience_of(booster) if task.held_out else None
    stops = {name: None for name in booster.get_params() if name in _STOPPING}
    counts = ["n_estimators", *(name for name in _ROUNDS if name in booster.get_params())]
    booster.set_params(**stops, **(dict.fromkeys(counts, task.rounds) if task.rounds else {}))
    return patience


def _fit_xgboost(booster: Any, seen: Examples, task: Task) -> int:
    from xgboost.callback import EarlyStopping

    held_out, patience = task.held_out, set_rounds(booster, task)
    declare_categories(booster, task)
    usual = {name: booster.get_params()[name] for name in ("objective", "eval_metric", "callbacks")}
    booster.set_params(objective=lambda _labels, scores, sample_weight=None: seen.gradients(scores))
    if held_out and patience:
        stop = EarlyStopping(rounds=patience, metric_name="soft_log_loss", maximize=False, min_delta=LEAST_GAIN)
        booster.set_params(eval_metric=_named_loss(held_out), callbacks=[stop])
    watched = {"eval_set": [(held_out.X, held_out.labels)]} if held_out else {}
    booster.fit(seen.X, seen.labels, sample_weight=seen.weights, verbose=False, **watched)
    for name, value in usual.items():  # a function in its place could not be pickled
        setattr(booster, name, value)
    return booster.best_iteration + 1 if held_out else booster.get_booster().num_boosted_rounds()


def _named_loss(held_out: Examples) -> Any:
    def soft_log_loss(_labels: np.ndarray, scores: np.ndarray, sample_weight: object = None) -> float:
        return held_out.progress(scores)

    return soft_log_loss


def _fit_lightgbm(booster: Any, seen: Examples, task: Task) -> int:
    from lightgbm import early_stopping

    (start, patience, callbacks), held_out, watched = prepare_lightgbm(booster, task), task.held_out, {}
    callbacks.append(lambda state: report("Boosting", state.iteration + 1, state.end_iteration))
    if held_out and patience:
        callbacks.append(early_stopping(patience, verbose=False, min_delta=LEAST_GAIN))
        watched = {
            "eval_X": held_out.X,
            "eval_y": held_out.labels,
            "eval_metric": lambda _labels, scores: ("loss", held_out.progress(scores + start), False),
        }
    booster.set_params(objective=lambda _labels, scores: seen.gradients(scores + start))
    booster.fit(seen.X, seen.labels, categorical_feature=task.categories, callbacks=callbacks, **watched)
    booster.set_params(objective=set_builtin_objective(booster.booster_, start))
    return booster.n_estimators_


def set_builtin_objective(model: Any, start: np.ndarray) -> str:
    """Turn a model of a custom objective into one that gives probabilities wherever LightGBM reads it.

    Return the name of the objective that it then has.
    """
    for code, tree in enumerate(model.dump_model(num_iteration=1)["tree_info"]):
        for leaf in range(tree["num_leaves"]):
            model.set_leaf_output(code, leaf, model.get_leaf_output(code, leaf) + start[code])
    objective = "binary sigmoid:1" if len(start) == 1 else f"multiclass num_class:{len(start)}"
    text = model.model_to_string().replace("\nfeature_names=", f"\nobjective={objective}\nfeature_names=", 1)
    model.model_from_string(text)
    return objective.split()[0]
