"""The classifiers by name."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model.predicting import cause_of
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.training.own_estimator import own_estimator
from gbcomponents.training.params import WEIGHTING, accepted_params
from gbcore.groups.folds import validation_folds
from gbcore.learning.auto import AUTO, TREES
from gbcore.learning.ensemble import ENSEMBLE
from gbcore.learning.families import family_of
from gbcore.learning.learner import Learner
from gbcore.learning.trainer import Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.utils.threads import thread_count


def make_classifier(
    name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, n_jobs: int | None
) -> Learner:
    """Return the named classifier for a table of this shape, unfitted and without the parameters that weigh classes."""
    params = {key: value for key, value in accepted_params(name, params).items() if key not in WEIGHTING}
    name = TREES if name in (AUTO, ENSEMBLE) else name  # they start from it
    return family_of(name).make(name, params, shape, seed, thread_count(n_jobs))


def check_params(training: TrainingSettings, classes: int = 2) -> None:
    """Raise an `InputError` for a bad name or value before any long work, by fitting a few made-up rows."""
    if training.estimator is not None:
        own_estimator(training)
        return
    params = accepted_params(training.classifier, training.params)
    if classes > 2 and (
        binary := params.keys() & {"scale_pos_weight", "is_unbalance", "pos_bagging_fraction", "neg_bagging_fraction"}
    ):
        raise InputError(
            f"training.params.{min(binary)} is for two classes, and the table has {classes}. Use class_weight: "
            "'balanced', or a number for each class."
        )
    if not params.keys() - WEIGHTING:
        return
    if isinstance(params.get("max_samples"), int):
        params["max_samples"] = min(params["max_samples"], 2)
    has_rounds = "n_estimators" in family_of(training.classifier).parameters[training.classifier].names
    if has_rounds and isinstance(rounds := params.get("n_estimators", 2), int):
        params["n_estimators"] = min(rounds, 2)
    X, y = np.random.default_rng(0).random((60, 4)), np.arange(60) % min(classes, 3)
    learner = make_classifier(training.classifier, params, X.shape, seed=0, n_jobs=1)
    with naming_params(training):
        Trainer(learner, X, y, validation_folds(y, np.arange(60), 0), [], 0).finish(TrainingSet.as_given(y, 3))


@contextmanager
def naming_params(training: TrainingSettings, rows: Any = None) -> Iterator[None]:
    """Blame the user's estimator or parameters, if there are any, for a fit that fails."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            yield
    except (MemoryError, GbflowError):
        raise
    except Exception as error:  # each library has its own error for a bad value
        if training.estimator is not None:
            cause = cause_of(error, rows)
            raise InputError(f"The estimator {training.name} cannot train on these rows: {cause}") from error
        cause = str(error).strip().partition("\n")[0]
        if training.params:
            raise InputError(
                f"{training.classifier} cannot train with training.params {training.params}: {cause}"
            ) from error
        if isinstance(error, ValueError):
            raise InputError(f"{training.classifier} cannot train on these rows: {cause}") from error
        raise
