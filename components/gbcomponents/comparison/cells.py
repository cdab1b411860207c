"""What a worker does: take one sample, or train and score one classifier, on one thread."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gbcomponents
from gbcomponents.auditing import Encoded
from gbcomponents.errors import GbflowError
from gbcomponents.sampling.catalogue import OVERSAMPLERS, oversample, select_rows
from gbcomponents.settings import Settings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.stages.reading import Data
from gbcomponents.tables import Schema, Table, row_hashes
from gbcomponents.training import make_classifier
from gbcomponents.versioning.run_input import correct_input
from gbcore import steps
from gbcore.audit.checks import NO_CHECKS
from gbcore.columns.encoder import Views
from gbcore.columns.packed import Packed
from gbcore.data.rows import LocalRows
from gbcore.groups.folds import validation_folds
from gbcore.groups.joining import Groups, first_positions
from gbcore.learning.trainer import Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.metrics import measure
from gbcore.utils.threads import thread_budget

Record = dict[str, Any]
"""The figures of a sample or of a fit, or else only the `reason` why there are none."""

_WARM_UP_ROWS = 90


class Labelled(NamedTuple):
    views: Views
    y: np.ndarray


class Material(NamedTuple):
    """What a sampler leaves for the classifiers: rows, and their training set with soft labels and without."""

    rows: Labelled
    soft: TrainingSet
    hard: TrainingSet
    groups: np.ndarray
    categories: list[int] | None  # None for made-up rows, which exist only in the space


@dataclass(frozen=True)
class Outcome:
    """A record, which is stored, and for a sample its material, which is not."""

    record: Record
    rows: Material | None = field(default=None, repr=False)


_warmed_up: set[str] = set()


def take_sample(name: str, train: LocalRows, is_categorical: np.ndarray, sampling: SamplingSettings) -> Outcome:
    """Sample a fold's training rows."""

    def sample(rows: LocalRows) -> Material:
        given, categories = Labelled(rows.views, rows.y), rows.encoder.categories
        if name == "audited":
            chosen = gbcomponents.sample(gbcomponents.granulate(gbcomponents.audit(_as_data(rows, sampling)))).sample
            hard = steps.make_training_set(chosen.audit.evidence, chosen.selection, soft=False)
            return Material(given, chosen.training_set, hard, rows.groups.ids, categories)
        if name in OVERSAMPLERS:
            X, y = oversample(name, rows.views.space[:], rows.y, is_categorical, rows.seed)
            training_set = TrainingSet.as_given(y, rows.classes)
            return Material(
                Labelled(Views(Packed(X), X), y),
                training_set,
                training_set,
                first_positions(row_hashes(pd.DataFrame(X))),
                None,
            )
        training_set = TrainingSet.as_given(
            rows.y, rows.classes, select_rows(name, rows.views.space[:], rows.y, sampling, rows.seed, 1)
        )
        return Material(given, training_set, training_set, rows.groups.ids, categories)

    def measure_sample() -> Outcome:
        first = slice(_WARM_UP_ROWS)
        few = replace(train, views=train.views.take(first), y=train.y[first], groups=Groups(train.groups.ids[first]))
        material, seconds = _timed(name, lambda: sample(train), lambda: sample(few))
        rows, kept = len(train.y), material.hard.positions
        is_whole = name not in ("audited", *OVERSAMPLERS) and np.array_equal(kept, np.arange(rows))
        sizes = {"input_rows": rows, "sampled_rows": len(kept), "sampling_ratio": len(kept) / rows}
        return Outcome({**sizes, "sampling_seconds": seconds, "is_whole": is_whole}, material)

    return _attempt(measure_sample)


def _as_data(rows: LocalRows, sampling: SamplingSettings) -> Data:
    """A fold has an encoding of its own, so the stages need only its labels from the table."""
    classes = list(range(rows.classes))
    labels, schema = pd.DataFrame({"label": rows.y}), Schema(target="label", roles={}, classes=tuple(classes))
    settings = Settings(data="fold", target="label", seed=rows.seed, n_jobs=rows.n_jobs, sampling=sampling)
    data = Data(settings, correct_input(Table(labels, schema, "fold", labels.head(0))))
    return data.changed(encoded=Encoded(rows, classes, NO_CHECKS))


def score_classifier(name: str, params: dict[str, Any], material: Material, test: Labelled, seed: int) -> Outcome:
    """Train on a sample as a run would, and score on the fold's test rows."""

    def measure_fit() -> Outcome:
        (views, y), classes = material.rows, material.hard.validation_labels.shape[1]
        estimator = make_classifier(name, params, views.trees.shape, seed, 1)
        view = "space" if material.categories is None else estimator.view
        by_class = params.get("class_weight") or params.get("is_unbalance")
        if by_class not in (None, False, True, "balanced") or "scale_pos_weight" in params:
            raise ValueError("in a comparison, classes can be weighted only by class_weight: balanced")
        X, folds = getattr(views, view), validation_folds(y, material.groups, seed)
        trainer = Trainer(
            estimator, X, y, folds, material.categories or [], seed, None, "balanced" if by_class else None
        )
        training_set = material.soft if estimator.takes_soft_labels else material.hard
        few = training_set.only(np.arange(len(y)) < _WARM_UP_ROWS)
        fitted, seconds = _timed(name, lambda: trainer.finish(training_set), lambda: trainer.finish(few))
        with thread_budget(1):
            proba = fitted.proba(getattr(test.views, view)[:], classes)
        scores = {
            score: each.value for score, each in measure(test.y, proba, proba.argmax(axis=1), np.eye(classes)).items()
        }
        scores["log_loss"] = scores.pop("adjusted_log_loss")  # bounded, so that one zero does not decide a mean
        return Outcome({**scores, "training_seconds": seconds})

    return _attempt(measure_fit)


def _attempt(work: Callable[[], Outcome]) -> Outcome:
    """Turn a library's refusal into a reason, so that one cell cannot end the comparison."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return work()
    except Exception as error:
        message = " ".join(str(error).split())[:300]
        is_plain = isinstance(error, ValueError | GbflowError)
        return Outcome({"reason": message if is_plain else f"{type(error).__name__}: {message}"})


def _timed(name: str, work: Callable[[], Any], warm_up: Callable[[], Any]) -> tuple[Any, float]:
    """Time the work. A process first does it on a few rows, which keeps imports and compilation off the clock."""
    if name not in _warmed_up:
        _attempt(lambda: Outcome({"result": warm_up()}))
        _warmed_up.add(name)
    with thread_budget(1):
        start = time.perf_counter()
        return work(), time.perf_counter() - start
