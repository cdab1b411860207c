"""LightGBM's own Dask training."""

import logging
from typing import Any

import dask.array as da
from distributed import Future
from lightgbm import DaskLGBMRegressor
from lightgbm.callback import EarlyStopException

from gbcomponents.cluster.rounds import Objective, Stopping, announce
from gbcore.learning.families.lightgbm import schedule, set_builtin_objective
from gbcore.learning.learner import Task


def fit(booster: Any, task: Task, arrays: tuple[da.Array, ...], topic: str) -> tuple[Any, int]:
    """Return the trained booster, cut to its best round, and its number of rounds."""
    (X, weights, masses), client = arrays, task.X.client
    start, patience, callbacks = schedule(booster, task)
    stopping = Stopping(task.held_out, start, patience) if task.held_out and patience else None
    callbacks.append(_AfterRound(topic, stopping))
    params = booster.get_params() | {"objective": Objective(start, task.self_training), "num_class": len(start)}
    learner = DaskLGBMRegressor(client=client, **params)
    client.run(_hush_spilling)
    try:
        learner.fit(X, weights, init_score=masses, categorical_feature=task.categories, callbacks=callbacks)
    except AttributeError as error:
        if isinstance(error.obj, Future):  # LightGBM takes the future of rows that failed for the model
            error.obj.result()
        raise
    set_builtin_objective(learner.booster_, start)
    return learner.booster_, learner.booster_.current_iteration()


class _AfterRound:
    def __init__(self, topic: str, stopping: Stopping | None) -> None:
        self._topic, self._stopping = topic, stopping

    def __call__(self, state: Any) -> None:
        announce(self._topic, state.iteration)
        if self._stopping is None:
            return
        added = 0.0
        if state.model.current_iteration() > state.iteration:  # a round that finds no split adds no tree
            step = {"start_iteration": state.iteration, "num_iteration": 1, "raw_score": True, "num_threads": 1}
            added = state.model.predict(self._stopping.X, **step)
        if self._stopping.is_due(state.iteration, added) or state.iteration == state.end_iteration - 1:
            raise EarlyStopException(self._stopping.best_round, [])


def _hush_spilling() -> None:
    """A full worker tries to spill LightGBM's socket to disk, and logs the harmless failure ten times a second."""
    for name in ("distributed.protocol.pickle", "distributed.spill"):
        logging.getLogger(name).addFilter(_is_not_about_the_socket)


def _is_not_about_the_socket(record: logging.LogRecord) -> bool:
    return "_RemoteSocket" not in logging.Formatter().format(record)  # the message and its traceback
