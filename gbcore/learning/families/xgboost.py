"""XGBoost."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from gbcore.learning.contributions import for_each_class
from gbcore.learning.families import boosting
from gbcore.learning.learner import LearnerView, Parameters, Sources, Task
from gbcore.learning.objective import Examples
from gbcore.learning.probabilities import as_shares

_FILE = "estimator.ubj"
_PARAMETERS = Parameters(
    f"""{boosting.PARAMETERS} max_leaves grow_policy tree_method gamma colsample_bylevel num_parallel_tree base_score
    booster rate_drop skip_drop""",
    aliases={"eta": "learning_rate", "alpha": "reg_alpha", "lambda": "reg_lambda", "min_split_loss": "gamma"},
    needs=(("rate_drop skip_drop", "booster", ("dart",)),),
)


class XGBoost(boosting.Booster):
    title = "XGBoost"
    parameters = {"xgboost": _PARAMETERS}
    plain_values = {
        "objective": ("binary:logistic", "multi:softprob"),
        **dict.fromkeys(("base_score", "eval_metric", "callbacks"), ()),
    }

    @classmethod
    def make(cls, name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Self:
        from xgboost import XGBClassifier

        defaults = boosting.default_params(params, shape, seed, threads)
        if params.get("tree_method") == "exact":
            del defaults["colsample_bynode"]  # which that method refuses
        return cls(XGBClassifier(**{**defaults, "verbosity": 0, **params}), "trees")

    @classmethod
    def adopt(cls, estimator: Any, shape: tuple[int, ...], seed: int, threads: int) -> Self | None:
        """Without a number of trees, it gets gbflow's parameters beside its own."""
        adopted = super().adopt(estimator, shape, seed, threads)
        if adopted is None:
            return None
        if type(estimator).__name__ != "XGBClassifier" or estimator.n_estimators is not None:
            adopted.estimator.set_params(colsample_bytree=estimator.colsample_bytree or 1.0)  # None leaves it to gbflow
            return adopted
        given = {name: value for name, value in estimator.get_params(deep=False).items() if value is not None}
        return cls.make("xgboost", given, shape, seed, threads)

    @property
    def booster(self) -> Any:
        if not hasattr(self.estimator, "get_booster"):
            return self.estimator
        booster, best = self.estimator.get_booster(), getattr(self.estimator, "best_iteration", None)
        return booster if best is None else booster[: best + 1]

    def suit_to(self, task: Task) -> None:
        """Say which features are categories. The exact and linear methods take their codes as numbers."""
        params = self.estimator.get_params()
        if params.get("tree_method") == "exact" or params.get("booster") == "gblinear":
            self.estimator.set_params(enable_categorical=False)
        else:
            kinds = ["c" if place in task.categories else "q" for place in range(task.X.shape[1])]
            self.estimator.set_params(feature_types=kinds, enable_categorical=True)

    def _fit_soft(self, seen: Examples, task: Task) -> int:
        from xgboost.callback import EarlyStopping

        booster, held_out, patience = self.estimator, task.held_out, boosting.set_rounds(self.estimator, task)
        usual = {name: booster.get_params()[name] for name in ("objective", "eval_metric", "callbacks")}
        booster.set_params(objective=lambda _labels, scores, sample_weight=None: seen.gradients(scores))
        if held_out and patience:
            stop = EarlyStopping(
                rounds=patience, metric_name="soft_log_loss", maximize=False, min_delta=boosting.LEAST_GAIN
            )
            booster.set_params(eval_metric=_named_loss(held_out), callbacks=[stop])
        watched = {"eval_set": [(held_out.X, held_out.labels)]} if held_out else {}
        booster.fit(seen.X, seen.labels, sample_weight=seen.weights, verbose=False, **watched)
        for name, value in usual.items():  # a function in its place could not be pickled
            setattr(booster, name, value)
        return booster.best_iteration + 1 if held_out else booster.get_booster().num_boosted_rounds()

    def _fit_hard(self, seen: tuple[Any, ...], watched: tuple[Any, ...] | None, task: Task) -> int:
        booster, (X, y, weights) = self.estimator, seen
        stop = {"eval_set": [watched[:2]], "sample_weight_eval_set": [watched[2]]} if watched else {}
        booster.fit(X, y, sample_weight=weights, verbose=False, **stop)
        return booster.best_iteration + 1 if watched else booster.get_booster().num_boosted_rounds()

    def proba(self, X: np.ndarray) -> np.ndarray:
        if hasattr(self.estimator, "predict_proba"):
            return as_shares(self.estimator.predict_proba(X))
        return as_shares(self.estimator.predict(_matrix(self.estimator, X)))

    def explain(self, X: np.ndarray) -> np.ndarray:
        booster = self.booster
        return for_each_class(booster.predict(_matrix(booster, X), pred_contribs=True), X.shape)

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray:
        booster = self.booster
        is_linear = '"name":"gblinear"' in booster.save_config()
        gains = booster.get_score(importance_type="weight" if is_linear else "total_gain")
        return np.array([np.abs(gains.get(name, 0)).sum() for name in booster.feature_names])

    def for_storing(self, sources: Sources) -> Self:
        booster = self.booster
        booster.feature_names = boosting.feature_names(sources(self.view))
        return replace(self, estimator=booster)

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_bytes(self.booster.save_raw("ubj"))

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        from xgboost import Booster

        return cls(Booster(model_file=bytearray((folder / _FILE).read_bytes())), view)

    def requirements(self) -> list[str]:
        return ["xgboost"]


FAMILY = XGBoost


def _named_loss(held_out: Examples) -> Any:
    def soft_log_loss(_labels: np.ndarray, scores: np.ndarray, sample_weight: object = None) -> float:
        return held_out.progress(scores)

    return soft_log_loss


def _matrix(booster: Any, X: np.ndarray) -> Any:
    from xgboost import DMatrix

    names, kinds = booster.feature_names, booster.feature_types
    return DMatrix(X, feature_names=names, feature_types=kinds, enable_categorical=True, nthread=1)
