"""LightGBM's own Dask training, with the objective, the schedule and the stopping rule of one machine."""

import io
import logging
import threading
import uuid
import warnings
from concurrent.futures import Future, wait
from contextlib import redirect_stdout
from typing import Any

import dask.array as da
import numpy as np
from dask import delayed
from distributed import Client, get_worker
from distributed import Future as DaskFuture
from lightgbm import DaskLGBMRegressor
from lightgbm.callback import EarlyStopException

from gbcomponents.cluster.connection import StallWatch, naming_faults
from gbcomponents.errors import GbflowError
from gbcore.learning.boosters import LEAST_GAIN, Task, boost, make_ordinary, prepare_lightgbm
from gbcore.learning.objective import Examples, gradients, scored_masses
from gbcore.learning.probabilities import library_of
from gbcore.progress import report

_MOST_FETCHED_CELLS = 25_000_000  # 100 MB; fewer train in the calling process, exactly as on one machine
_LOOK_SECONDS = 1


def boost_on_workers(booster: Any, task: Task) -> tuple[Any, int]:
    """Fit a booster to rows of a `RemoteMatrix`. Return it, and the rounds that it keeps."""
    is_small = len(task.positions) * task.X.width <= _MOST_FETCHED_CELLS
    if is_small or library_of(booster) != "lightgbm" or booster.get_params().get("linear_tree"):
        return boost(booster, task)
    start, patience, callbacks = prepare_lightgbm(booster, task)
    client, topic = task.X.client, f"gbflow-{uuid.uuid4().hex}"
    callbacks.append(_Announce(topic))
    if task.held_out and patience:
        callbacks.append(_Stop(task.held_out, start, patience))
    params = booster.get_params() | {"objective": _Objective(start, task.reliance), "num_class": len(start)}
    learner = DaskLGBMRegressor(client=client, **params)
    X, weights, masses = _as_arrays(task)

    def fit() -> None:
        client.run(_hush_spilling)
        try:
            with client.as_current():
                learner.fit(X, weights, init_score=masses, categorical_feature=task.categories, callbacks=callbacks)
        except AttributeError as error:
            if isinstance(error.obj, DaskFuture):  # LightGBM takes the future of rows that failed for the model
                error.obj.result()
            raise

    with naming_faults(), warnings.catch_warnings(), redirect_stdout(io.StringIO()):  # it prints its search for ports
        warnings.filterwarnings("ignore", "Parameter n_jobs will be ignored")
        _supervise(client, fit, topic, learner.n_estimators)
    make_ordinary(learner.booster_, start)
    return learner.booster_, learner.booster_.current_iteration()


def _hush_spilling() -> None:
    """A full worker tries to spill LightGBM's socket to disk, and logs the harmless failure ten times a second."""
    for name in ("distributed.protocol.pickle", "distributed.spill"):
        logging.getLogger(name).addFilter(_is_not_about_the_socket)


def _is_not_about_the_socket(record: logging.LogRecord) -> bool:
    return "_RemoteSocket" not in logging.Formatter().format(record)  # the message and its traceback


def _as_arrays(task: Task) -> tuple[da.Array, ...]:
    """Return the rows, their weights and their masses, in the same chunks."""
    blocks = []
    for rows, share in task.X.select(task.positions):
        masses = task.masses[share]
        beside = masses.sum(axis=1, dtype=np.float32), scored_masses(masses)
        X = da.from_delayed(rows, (len(masses), task.X.width), np.float32)
        blocks.append([X, *(da.from_delayed(delayed(each), each.shape, each.dtype) for each in beside)])
    return tuple(da.concatenate(arrays) for arrays in zip(*blocks, strict=True))


def _supervise(client: Client, fit: Any, topic: str, rounds: int) -> None:
    """Run the fit beside this thread, which follows it. LightGBM itself would wait for ever on a worker that died."""
    outcome, watch = Future[None](), StallWatch(client)

    def run() -> None:
        try:
            outcome.set_result(fit())
        except BaseException as error:
            outcome.set_exception(error)

    workers = watch.look().keys()
    threading.Thread(target=run, name="gbflow-boosting", daemon=True).start()
    while wait([outcome], _LOOK_SECONDS).not_done or outcome.exception():
        if workers - watch.look().keys():
            raise GbflowError(
                "A Dask worker died while LightGBM was training, which cannot go on without it. Nothing was published. "
                "Restart the workers, which may still be waiting for it, with more memory if need be. Then rerun."
            )
        if outcome.done():
            return outcome.result()
        report("Boosting", max((done for _, done in client.get_events(topic)), default=0), rounds)


class _Objective:
    """LightGBM hands an objective nothing but labels and scores, so the masses travel as the initial scores."""

    def __init__(self, start: np.ndarray, reliance: float) -> None:
        self._start, self._reliance, self._masses = start, reliance, np.empty(0)

    def __call__(self, weights: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(self._masses):
            self._masses = scores.astype(np.float32)
        return gradients(scores - self._masses + self._start, self._masses, weights, self._reliance)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Objective, (self._start, self._reliance)


class _Announce:
    """Tells the caller of each round."""

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def __call__(self, state: Any) -> None:
        get_worker().log_event(self._topic, state.iteration + 1)


class _Stop:
    """Early stopping. Every worker scores the same rows with the same trees, so all of them stop in the same round."""

    def __init__(self, held_out: Examples, start: np.ndarray, patience: int) -> None:
        self._held_out, self._scores, self._patience = held_out, start, patience
        self._best_loss, self._best_round = np.inf, 0

    def __call__(self, state: Any) -> None:
        if state.model.current_iteration() > state.iteration:  # a round that finds no split adds no tree
            step = {"start_iteration": state.iteration, "num_iteration": 1, "raw_score": True, "num_threads": 1}
            self._scores = self._scores + state.model.predict(self._held_out.X, **step)
        if (loss := self._held_out.progress(self._scores)) < self._best_loss - LEAST_GAIN:
            self._best_loss, self._best_round = loss, state.iteration
        if state.iteration - self._best_round >= self._patience or state.iteration == state.end_iteration - 1:
            raise EarlyStopException(self._best_round, [])
