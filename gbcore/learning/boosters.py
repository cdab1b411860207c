"""LightGBM and XGBoost, set up alike: slow steps, bagging, native categories, and early stopping."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gbcore.learning.probabilities import library_of
from gbcore.progress import report

BOOSTERS = ("lightgbm", "xgboost")
_MOST_ROUNDS, _PATIENCE = 800, 30
_UNSTOPPED_ROUNDS = 200  # for DART, whose earlier trees keep changing
_SLOWEST_RATE, _FASTEST_RATE = 0.05, 0.2
_SLOW_ROWS = 25_000  # beyond this the rate grows with the root of the rows, which average its coarser steps out
_WIDE = 30  # features; of more, each tree sees a part, in coarser bins

Examples = tuple[Any, np.ndarray, np.ndarray]
"""Features, classes and weights."""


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
        "n_jobs": threads,
    }
    if width > _WIDE:
        defaults |= {"max_bin": 63, "colsample_bytree": max(0.2, (_WIDE / width) ** 0.5)}
    if "n_estimators" not in params and not is_dart:
        defaults["early_stopping_rounds"] = _PATIENCE
    if name == "xgboost":
        from xgboost import XGBClassifier

        return XGBClassifier(**{**defaults, "verbosity": 0, **params})
    from lightgbm import LGBMClassifier

    defaults["min_child_samples"] = int(np.clip(rows // 10, 1, 20))  # 20 allows no split under 40 rows
    defaults["min_data_in_bin"] = 3 if rows > 100 else 1
    defaults["subsample"] = defaults["subsample"] if rows > 20 else 1.0
    steady = {"subsample_freq": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}
    return LGBMClassifier(**{**defaults, **steady, **params})


def patience_of(estimator: Any) -> int | None:
    """Return after how many rounds without gain the estimator stops, if it is a booster that does."""
    if library_of(estimator) not in BOOSTERS:
        return None
    params = estimator.get_params()
    return params.get("early_stopping_rounds") or params.get("early_stopping_round")


def boost(booster: Any, seen: Examples, held_out: Examples | None, rounds: int | None, categories: list[int]) -> int:
    """Fit a booster for `rounds`, or until the `held_out` rows stop gaining. Return the rounds that it keeps."""
    (X, y, weights), patience = seen, patience_of(booster)
    stops = {name: None for name in booster.get_params() if name in ("early_stopping_rounds", "early_stopping_round")}
    booster.set_params(**stops, **({"n_estimators": rounds} if rounds else {}))
    if library_of(booster) == "xgboost":
        kinds = ["c" if place in categories else "q" for place in range(X.shape[1])]
        booster.set_params(feature_types=kinds, enable_categorical=True, early_stopping_rounds=held_out and patience)
        watched = {"eval_set": [held_out[:2]], "sample_weight_eval_set": [held_out[2]]} if held_out else {}
        booster.fit(X, y, sample_weight=weights, verbose=False, **watched)
        return booster.best_iteration + 1 if held_out else booster.get_booster().num_boosted_rounds()

    from lightgbm import early_stopping

    callbacks: list[Any] = [lambda state: report("Boosting", state.iteration + 1, state.end_iteration)]
    if held_out and patience:
        callbacks.append(early_stopping(patience, verbose=False))
    watched = {"eval_X": held_out[0], "eval_y": held_out[1], "eval_sample_weight": [held_out[2]]} if held_out else {}
    booster.fit(X, y, sample_weight=weights, categorical_feature=categories, callbacks=callbacks, **watched)
    return booster.n_estimators_
