"""LightGBM and XGBoost, set up alike: slow steps, bagging, native categories, and early stopping."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcore.learning.objective import Examples
from gbcore.learning.probabilities import library_of
from gbcore.progress import report

BOOSTERS = ("lightgbm", "xgboost")
_MOST_ROUNDS, _PATIENCE = 800, 30
_LEAST_GAIN = 0.004  # in `Examples.progress`; soft labels hardly overfit, so tiny gains would go on for ever
_UNSTOPPED_ROUNDS = 200  # for DART, whose earlier trees keep changing
_SLOWEST_RATE, _FASTEST_RATE = 0.05, 0.2
_SLOW_ROWS = 25_000  # beyond this the rate grows with the root of the rows, which average its coarser steps out
_FEWEST_BAGGED = 20  # rows
_THREADED_CELLS = 50_000  # on fewer, threads wait for each other longer than they work
_WIDE = 30  # features; of more, each tree sees a part, in coarser bins


def make_booster(name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Any:
    """Return an unfitted booster for a table of this shape. The `params` win, and `n_estimators` turns stopping off."""
    rows, width = shape
    is_dart = "dart" in (params.get("boosting_type"), params.get("booster"))
    defaults: dict[str, Any] = {
        "learning_rate": float(np.clip(_SLOWEST_RATE * (rows / _SLOW_ROWS) ** 0.5, _SLOWEST_RATE, _FASTEST_RATE)),
        "n_estimators": _UNSTOPPED_ROUNDS if is_dart else _MOST_ROUNDS,
        "reg_lambda": 1.0,  # without it, very rare classes make the boosting diverge
        "subsample": 1.0 if "goss" in (params.get("boosting_type"), params.get("data_sample_strategy")) else 0.8,
        "colsample_bynode": 0.7,
        "random_state": seed % 2**31,
        "n_jobs": threads if rows * width > _THREADED_CELLS else 1,
    }
    if width > _WIDE:
        defaults |= {"max_bin": 63, "colsample_bytree": max(0.2, (_WIDE / width) ** 0.5)}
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
        "force_col_wise": True,
        "verbosity": -1,
    }
    by_lesson = dict.fromkeys(("extra_trees", "min_child_samples", "min_data_in_bin"))  # set when it is fitted
    return LGBMClassifier(**{**defaults, **steady, **by_lesson, **params})


def suit_to_smooth_borders(booster: Any) -> None:
    """Let a LightGBM of `make_booster` split at random, which learns smooth borders better, unless the user chose."""
    if booster.get_params().get("extra_trees", False) is None:
        booster.set_params(extra_trees=True)


def patience_of(estimator: Any) -> int | None:
    """Return after how many rounds without gain the estimator stops, if it is a booster that does."""
    if library_of(estimator) not in BOOSTERS:
        return None
    params = estimator.get_params()
    return params.get("early_stopping_rounds") or params.get("early_stopping_round")


def boost(booster: Any, seen: Examples, held_out: Examples | None, rounds: int | None, categories: list[int]) -> int:
    """Fit a booster for `rounds`, or until the `held_out` rows stop gaining. Return the rounds that it keeps."""
    patience = patience_of(booster) if held_out else None
    stops = {name: None for name in booster.get_params() if name in ("early_stopping_rounds", "early_stopping_round")}
    booster.set_params(**stops, **({"n_estimators": rounds} if rounds else {}))
    fit = _fit_xgboost if library_of(booster) == "xgboost" else _fit_lightgbm
    return fit(booster, seen, held_out, patience, categories)


def _fit_xgboost(
    booster: Any, seen: Examples, held_out: Examples | None, patience: int | None, categories: list[int]
) -> int:
    from xgboost.callback import EarlyStopping

    kinds = ["c" if place in categories else "q" for place in range(seen.X.shape[1])]
    booster.set_params(feature_types=kinds, enable_categorical=True, early_stopping_rounds=None)
    usual = {name: booster.get_params()[name] for name in ("objective", "eval_metric", "callbacks")}
    booster.set_params(objective=lambda _labels, scores, sample_weight=None: seen.gradients(scores))
    if held_out and patience:
        stop = EarlyStopping(rounds=patience, metric_name="soft_log_loss", maximize=False, min_delta=_LEAST_GAIN)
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


def _fit_lightgbm(
    booster: Any, seen: Examples, held_out: Examples | None, patience: int | None, categories: list[int]
) -> int:
    from lightgbm import early_stopping

    rows, given = len(seen.X), booster.get_params()
    by_size = {"min_child_samples": int(np.clip(rows // 10, 1, 20)), "min_data_in_bin": 3 if rows > 100 else 1}
    booster.set_params(**{name: value for name, value in by_size.items() if given.get(name, value) is None})
    if rows < _FEWEST_BAGGED:
        booster.set_params(subsample=1.0)
    start = seen.prior if given.get("boost_from_average", True) else 0 * seen.prior
    callbacks: list[Any] = [lambda state: report("Boosting", state.iteration + 1, state.end_iteration)]
    watched = {}
    if held_out and patience:
        callbacks.append(early_stopping(patience, verbose=False, min_delta=_LEAST_GAIN))
        watched = {
            "eval_X": held_out.X,
            "eval_y": held_out.labels,
            "eval_metric": lambda _labels, scores: ("loss", held_out.progress(scores + start), False),
        }
    booster.set_params(objective=lambda _labels, scores: seen.gradients(scores + start), metric="None")
    booster.fit(seen.X, seen.labels, categorical_feature=categories, callbacks=callbacks, **watched)
    _make_ordinary(booster, start)
    return booster.n_estimators_


def _make_ordinary(booster: Any, start: np.ndarray) -> None:
    """Turn a model of a custom objective into one that gives probabilities wherever LightGBM reads it."""
    model, classes = booster.booster_, len(start)
    for code, tree in enumerate(model.dump_model(num_iteration=1)["tree_info"]):
        for leaf in range(tree["num_leaves"]):
            model.set_leaf_output(code, leaf, model.get_leaf_output(code, leaf) + start[code])
    objective = "binary sigmoid:1" if classes == 1 else f"multiclass num_class:{classes}"
    text = model.model_to_string().replace("\nfeature_names=", f"\nobjective={objective}\nfeature_names=", 1)
    model.model_from_string(text)
    booster.set_params(objective=objective.split()[0])
