"""XGBoost's own Dask training."""

from typing import Any

import dask.array as da
import numpy as np
from scipy.special import expit
from xgboost import Booster, dask
from xgboost.callback import TrainingCallback

from gbcomponents.cluster.rounds import Objective, Stopping, announce
from gbcore.learning.families.boosting import set_rounds
from gbcore.learning.learner import Task
from gbcore.learning.objective import prior_scores


def fit(booster: Any, task: Task, arrays: tuple[da.Array, ...], topic: str) -> tuple[Booster, int]:
    """Return the trained booster, cut to its best round, and its number of rounds."""
    (X, weights, masses), classes, patience = arrays, task.masses.shape[1], set_rounds(booster, task)
    params = booster.get_xgb_params()
    if classes == 2:
        start = prior_scores(task.masses)
        params |= {"objective": "binary:logistic", "base_score": float(expit(start[0]))}
    else:
        start = np.zeros(classes)
        params |= {"objective": "multi:softprob", "num_class": classes, "base_score": 0}
    objective = Objective(start, task.self_training)
    stopping = Stopping(task.held_out, start, patience) if task.held_out and patience else None
    rows = dask.DaskQuantileDMatrix(
        task.X.client,
        X,
        da.zeros_like(weights),  # labels, which the objective does not read
        weight=weights,
        base_margin=masses,
        feature_types=booster.feature_types,
        enable_categorical=True,
        max_bin=params.get("max_bin"),
    )
    model = dask.train(
        task.X.client,
        params,
        rows,
        booster.get_num_boosting_rounds(),
        obj=lambda scores, own_rows: objective(own_rows.get_weight(), scores),
        callbacks=[_AfterRound(topic, stopping, len(start))],
        verbose_eval=False,
    )["booster"]
    return model, model.num_boosted_rounds()


class _AfterRound(TrainingCallback):
    def __init__(self, topic: str, stopping: Stopping | None, scores_a_row: int) -> None:
        self._topic, self._stopping, self._scores_a_row = topic, stopping, scores_a_row

    def after_iteration(self, model: Booster, epoch: int, evals_log: Any) -> bool:
        announce(self._topic, epoch)
        if self._stopping is None:
            return False
        X, latest = self._stopping.X, (epoch, epoch + 1)
        nothing = np.zeros((len(X), self._scores_a_row), np.float32)
        added = model.inplace_predict(X, iteration_range=latest, predict_type="margin", base_margin=nothing)
        return self._stopping.is_due(epoch, added)

    def after_training(self, model: Any) -> Any:
        return model[: self._stopping.best_round + 1] if self._stopping else model
