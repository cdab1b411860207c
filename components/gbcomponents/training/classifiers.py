"""The classifiers by name."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.training.params import WEIGHTING, accepted_params
from gbcore.groups.folds import validation_folds
from gbcore.learning.boosters import BOOSTERS, make_booster
from gbcore.learning.ensemble import ENSEMBLE
from gbcore.learning.probabilities import library_of, probabilities
from gbcore.learning.trainer import Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.utils.threads import thread_count


def make_classifier(name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, n_jobs: int | None) -> Any:
    """Return the named classifier for a table of this shape, unfitted and without the parameters that weigh classes."""
    params = {key: value for key, value in accepted_params(name, params).items() if key not in WEIGHTING}
    threads = thread_count(n_jobs)
    if name == ENSEMBLE:  # the guard tries this one, and the ensemble's families start from it
        return make_booster("lightgbm", params, shape, seed, threads)
    if name in BOOSTERS:
        return make_booster(name, params, shape, seed, threads)
    if name == "knn":
        return Neighbours({"n_neighbors": 5, "n_jobs": threads, **params})
    plain = {
        "dt": DecisionTreeClassifier(),
        "rf": RandomForestClassifier(n_jobs=threads),
        "svm": SVC(),
        "logistic": LogisticRegression(max_iter=1000),
    }
    return plain[name].set_params(**{"random_state": seed, **params})


def name_features(booster: Any, sources: list[tuple[str, ...]]) -> Any:
    """Call a booster's features after the columns that they come from, in the characters that both libraries take."""
    if type(booster).__name__ != "Booster":
        return booster
    names, seen = [], Counter[str]()
    for columns in sources:
        name = re.sub(r"[\W_]+", "_", "_and_".join(columns))[:60]
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}__{seen[name]}")
    if library_of(booster) == "xgboost":
        booster.feature_names = names
        return booster
    line = f"\nfeature_names={' '.join(names)}\n"
    return booster.model_from_string(
        re.sub(r"\nfeature_names=.*\n", lambda _: line, booster.model_to_string(), count=1)
    )


def native(estimator: Any) -> Any:
    """Return the library's own object inside a fitted classifier, which is what a model saves."""
    if hasattr(estimator, "get_booster"):
        booster, best = estimator.get_booster(), getattr(estimator, "best_iteration", None)
        return booster if best is None else booster[: best + 1]
    inner = getattr(estimator, "booster_", None) or getattr(estimator, "fitted_", estimator)
    if library_of(inner) == "lightgbm":
        inner.params.pop("num_threads", None)  # it may predict on a worker, which has its own budget
    return inner


def check_params(training: TrainingSettings, classes: int = 2) -> None:
    """Raise an `InputError` for a bad name or value before any long work, by fitting a few made-up rows."""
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
    if training.classifier in (*BOOSTERS, "rf") and isinstance(rounds := params.get("n_estimators", 2), int):
        params["n_estimators"] = min(rounds, 2)
    X, y = np.random.default_rng(0).random((60, 4)), np.arange(60) % min(classes, 3)
    estimator = make_classifier(training.classifier, params, X.shape, seed=0, n_jobs=1)
    with naming_params(training):
        Trainer(estimator, X, y, validation_folds(y, np.arange(60), 0), [], 0).finish(TrainingSet.as_given(y, 3))


@contextmanager
def naming_params(training: TrainingSettings) -> Iterator[None]:
    """Blame the user's parameters, if there are any, for a fit that fails."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            yield
    except (MemoryError, GbflowError):
        raise
    except Exception as error:  # each library has its own error for a bad value
        cause = str(error).strip().partition("\n")[0]
        if training.params:
            raise InputError(
                f"{training.classifier} cannot train with training.params {training.params}: {cause}"
            ) from error
        if isinstance(error, ValueError):
            raise InputError(f"{training.classifier} cannot train on these rows: {cause}") from error
        raise


class Neighbours(BaseEstimator):
    """scikit-learn's kNN classifier takes no weights; a regressor on weighted one-hot votes gives that vote.

    It has no `predict_proba`, since the copies of a row that stand for a soft label would crowd out its neighbours.
    """

    def __init__(self, params: dict[str, Any]) -> None:
        self.params = params

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        params = dict(self.params)
        if isinstance(params["n_neighbors"], int):
            params["n_neighbors"] = min(params["n_neighbors"], len(X))
        if sample_weight is None:
            self.fitted_ = KNeighborsClassifier(**params).fit(X, y)
        else:
            self.fitted_ = KNeighborsRegressor(**params).fit(X, np.eye(y.max() + 1)[y] * sample_weight[:, None])
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return each class's share of the votes."""
        return probabilities(self.fitted_, X)
