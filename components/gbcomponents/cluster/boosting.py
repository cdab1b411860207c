"""Training a booster on the workers, through its library's Dask interface, which FAMILY_fit.py calls."""

import io
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client

from gbcomponents.cluster.connection import StallWatch, naming_faults
from gbcomponents.errors import GbflowError
from gbcore.learning.families.boosting import Booster
from gbcore.learning.learner import Task
from gbcore.learning.objective import scored_masses
from gbcore.utils.per_row import map_rows
from gbcore.utils.progress import report

_MOST_FETCHED_CELLS = 25_000_000  # 100 MB; fewer train in the calling process, exactly as on one machine
_LOOK_SECONDS = 1


def boost_on_workers(learner: Booster, task: Task) -> tuple[Any, int]:
    """Fit a booster to rows of a `RemoteArray`. Return it, and the rounds that it keeps."""
    booster = learner.estimator
    if len(task.positions) * task.X.shape[1] <= _MOST_FETCHED_CELLS or not _can_spread(booster):
        return learner.boost(task)
    topic, fit = f"gbflow-{uuid.uuid4().hex}", import_module(f"gbcomponents.cluster.{learner.family}_fit").fit
    work = partial(fit, booster, task, _as_arrays(task), topic)
    with naming_faults(), warnings.catch_warnings(), redirect_stdout(io.StringIO()):  # LightGBM prints its ports
        warnings.filterwarnings("ignore", "Parameter n_jobs will be ignored")
        return _supervise(task.X.client, work, learner.title, topic, task.rounds or booster.n_estimators)


def _can_spread(booster: Any) -> bool:
    """XGBoost spreads only its default way of growing trees."""
    params = booster.get_params()
    return params.get("tree_method") in (None, "auto", "hist") and params.get("booster") in (None, "gbtree")


def _as_arrays(task: Task) -> tuple[da.Array, ...]:
    """Return the rows, their weights and their masses, in the same chunks."""
    X = task.X.select(task.positions)
    masses = X.map(np.asarray, [task.masses])
    arrays = X, masses.sum(axis=1, dtype=np.float32), map_rows(scored_masses, masses)
    return tuple(map(_as_dask_array, arrays))


def _as_dask_array(array: Any) -> da.Array:
    parts = [(part, length) for part, length in zip(array.parts, array.lengths, strict=True) if length]
    return da.concatenate(
        [da.from_delayed(part, (length, *array.shape[1:]), meta=array.empty) for part, length in parts]
    )


def _supervise(
    client: Client, fit: Callable[[], tuple[Any, int]], library: str, topic: str, rounds: int
) -> tuple[Any, int]:
    """Run the fit beside this thread, which follows it. The libraries would wait for ever on a worker that died."""
    outcome, watch = Future[tuple[Any, int]](), StallWatch(client)

    def run() -> None:
        try:
            with client.as_current():
                outcome.set_result(fit())
        except BaseException as error:
            outcome.set_exception(error)

    workers = watch.look().keys()
    threading.Thread(target=run, name="gbflow-boosting", daemon=True).start()
    while wait([outcome], _LOOK_SECONDS).not_done or outcome.exception():
        if workers - watch.look().keys():
            raise GbflowError(
                f"A Dask worker died while {library} was training, which cannot go on without it. Nothing was "
                "published. Restart the workers, which may still be waiting for it, with more memory if need be. Then "
                "rerun."
            )
        if outcome.done():
            break
        report("Boosting", max((done for _, done in client.get_events(topic)), default=0), rounds)
    return outcome.result()
