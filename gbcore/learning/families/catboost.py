"""CatBoost, which is an extra. Its symmetric trees err differently from LightGBM's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from gbcore.columns.levels import MANY_LEVELS
from gbcore.learning.contributions import for_each_class
from gbcore.learning.families.boosting import varies
from gbcore.learning.families.sklearn import fit_shares
from gbcore.learning.learner import Fitted, Learner, LearnerView, Parameters, Task
from gbcore.learning.probabilities import as_shares
from gbcore.learning.training_set import hard_copies

_FILE = "estimator.cbm"
_DEFAULTS = {
    "n_estimators": 1200,
    "learning_rate": 0.08,
    "border_count": 128,
    # Its target statistics would see the other copies of a row, and the encoder has its own for more levels.
    "one_hot_max_size": MANY_LEVELS + 2,
    "allow_writing_files": False,
    "verbose": False,
}
_PATIENCE = 40
_THREADED_ROWS = 100  # for fewer, waking threads takes longer than predicting
_PARAMETERS = Parameters(
    """n_estimators learning_rate depth l2_leaf_reg border_count random_strength bagging_temperature bootstrap_type
    subsample rsm grow_policy min_data_in_leaf max_leaves early_stopping_rounds scale_pos_weight random_state""",
    aliases={
        "iterations": "n_estimators",
        "max_depth": "depth",
        "reg_lambda": "l2_leaf_reg",
        "max_bin": "border_count",
    },
)


class CatBoost(Learner):
    """Until it is fitted, its `estimator` is only the parameters."""

    extra = "catboost"
    parameters = {"catboost": _PARAMETERS}

    @classmethod
    def make(cls, name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Self:
        stopping = {} if "n_estimators" in params else {"early_stopping_rounds": _PATIENCE}
        return cls({**_DEFAULTS, **stopping, "random_state": seed % 2**31, "thread_count": threads, **params}, "trees")

    @property
    def most_rounds(self) -> int | None:
        return self.estimator["n_estimators"] if self.estimator.get("early_stopping_rounds") else None

    def fit(self, task: Task) -> Fitted:
        from catboost import CatBoostClassifier

        if not varies(task):
            return fit_shares(task)
        masses, held_out, params = np.asarray(task.masses, float), task.held_out, dict(self.estimator)
        patience = params.pop("early_stopping_rounds", None)
        params["loss_function"] = "CrossEntropy" if masses.shape[1] == 2 else "MultiClass"
        params["n_estimators"] = task.rounds or params["n_estimators"]
        seen, stop = _labelled(task.X[np.asarray(task.positions)], masses, task), {}
        if held_out:
            stop = {
                "eval_set": _labelled(held_out.X, held_out.masses.astype(float), task),
                "early_stopping_rounds": patience,
            }
        model = CatBoostClassifier(**params).fit(seen, **stop)
        return Fitted(replace(self, estimator=model), np.arange(masses.shape[1]), model.tree_count_)

    def proba(self, X: np.ndarray) -> np.ndarray:
        return as_shares(self.estimator.predict_proba(self._pool(X), thread_count=_threads(X)))

    @property
    def can_explain(self) -> bool:
        return True

    def explain(self, X: np.ndarray) -> np.ndarray:
        values = self.estimator.get_feature_importance(self._pool(X), type="ShapValues", thread_count=_threads(X))
        return for_each_class(values, X.shape)

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray:
        return self.estimator.get_feature_importance(thread_count=1)

    def save(self, folder: Path) -> None:
        self.estimator.save_model(str(folder / _FILE))

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        from catboost import CatBoostClassifier

        return cls(CatBoostClassifier().load_model(str(folder / _FILE)), view)

    def requirements(self) -> list[str]:
        return ["catboost"]

    def _pool(self, X: np.ndarray) -> Any:
        return _pool(X, self.estimator.get_cat_feature_indices())


FAMILY = CatBoost


def _labelled(X: np.ndarray, masses: np.ndarray, task: Task) -> Any:
    """CatBoost takes soft labels of two classes, and of more only as weighted copies of a row."""
    weights = masses.sum(axis=1)
    if masses.shape[1] == 2:
        return _pool(X, task.categories, label=masses[:, 1] / np.maximum(weights, 1e-300), weight=weights)
    rows, y, weights = hard_copies(masses, task.seed, every_class=True)
    return _pool(X[rows], task.categories, label=y, weight=weights)


def _pool(X: np.ndarray, categories: list[int], **labels: np.ndarray) -> Any:
    from catboost import Pool

    if not categories:
        return Pool(X, thread_count=1, **labels)
    frame = pd.DataFrame(X)
    frame[categories] = np.nan_to_num(X[:, categories], nan=-1).astype(np.int32)
    return Pool(frame, cat_features=categories, thread_count=1, **labels)


def _threads(X: np.ndarray) -> int:
    from gbcore.utils.threads import budgeted_threads

    return budgeted_threads() if len(X) > _THREADED_ROWS else 1
