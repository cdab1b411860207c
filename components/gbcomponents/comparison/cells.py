"""What a worker does: take one sample, or train and score one classifier, on one thread."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gbcomponents.sampling.catalogue import OVERSAMPLERS, oversample, select_rows
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.training import make_classifier
from gbcore.metrics import classification_scores
from gbcore.threads import thread_budget

Record = dict[str, Any]
"""The figures of a sample or of a fit, or else only the `reason` why there are none."""


class Arrays(NamedTuple):
    X: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """A record, which is stored, and for a sample the rows, which are not."""

    record: Record
    rows: Arrays | None = field(default=None, repr=False)


_warmed_up: set[str] = set()


def take_sample(name: str, train: Arrays, is_categorical: np.ndarray, sampling: SamplingSettings, seed: int) -> Outcome:
    """Sample a fold's training rows."""

    def sample(rows: Arrays) -> Arrays:
        if name in OVERSAMPLERS:
            return Arrays(*oversample(name, *rows, is_categorical, seed))
        kept = select_rows(name, *rows, sampling, seed, n_jobs=1)
        return Arrays(rows.X[kept], rows.y[kept])

    def measure() -> Outcome:
        rows, seconds = _timed(name, sample, train)
        is_whole = np.array_equal(rows.y, train.y) and np.array_equal(rows.X, train.X)
        sizes = {"input_rows": len(train.y), "sampled_rows": len(rows.y), "sampling_ratio": len(rows.y) / len(train.y)}
        return Outcome({**sizes, "sampling_seconds": seconds, "is_whole": is_whole}, rows)

    return _attempt(measure)


def score_classifier(name: str, params: dict[str, Any], train: Arrays, test: Arrays, seed: int) -> Outcome:
    """Train on a sample and score on the fold's test rows."""

    def measure() -> Outcome:
        model, seconds = _timed(name, lambda rows: make_classifier(name, params, seed, 1).fit(*rows), train)
        with thread_budget(1):
            return Outcome({**classification_scores(test.y, model.predict(test.X)), "training_seconds": seconds})

    return _attempt(measure)


def _attempt(work: Callable[[], Outcome]) -> Outcome:
    """Turn a library's refusal into a reason, so that one cell cannot end the comparison."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return work()
    except Exception as error:
        message = " ".join(str(error).split())[:300]
        return Outcome({"reason": message if isinstance(error, ValueError) else f"{type(error).__name__}: {message}"})


def _timed(name: str, work: Callable[[Arrays], Any], rows: Arrays) -> tuple[Any, float]:
    """Time the work. A process first rehearses it on a few rows, which keeps imports and compilation off the clock."""
    if name not in _warmed_up:
        X = np.random.default_rng(0).random((90, rows.X.shape[1]))
        _attempt(lambda: Outcome({"result": work(Arrays(X, (X[:, 0] > 0.3).astype(rows.y.dtype)))}))
        _warmed_up.add(name)
    with thread_budget(1):
        start = time.perf_counter()
        return work(rows), time.perf_counter() - start
