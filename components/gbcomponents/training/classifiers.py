"""Seven classifiers behind one scikit-learn estimator that takes any labels, weights and tiny tables."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_sample_weight

from gbcomponents.errors import InputError
from gbcomponents.model.estimators import probabilities
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.training.params import accepted_params
from gbcore.threads import thread_count


def make_classifier(name: str, params: Mapping[str, Any], seed: int, n_jobs: int | None) -> "Classifier":
    """Return the named classifier, unfitted. A parameter that it does not take is an `InputError`."""
    return Classifier(name=name, params=accepted_params(name, params), seed=seed, n_jobs=n_jobs)


def check_params(training: TrainingSettings) -> None:
    """Raise an `InputError` for a bad name or value before any long work, by fitting a few made-up rows."""
    name = training.classifier
    params = accepted_params(name, training.params)
    trial = {key: value for key, value in params.items() if key not in ("class_weight", "max_samples")}
    if isinstance(trial.get("n_estimators"), int):
        trial["n_estimators"] = min(trial["n_estimators"], 2)
    if trial:
        make_classifier(name, trial, seed=0, n_jobs=1).fit(np.random.default_rng(0).random((40, 4)), np.arange(40) % 2)


class Classifier(ClassifierMixin, BaseEstimator):
    """Fits the named learner on codes without gaps. `estimator_` is the library's own object, which models save."""

    def __init__(self, *, name: str, params: dict[str, Any], seed: int, n_jobs: int | None) -> None:
        self.name = name
        self.params = params
        self.seed = seed
        self.n_jobs = n_jobs

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> "Classifier":
        """Fit on the rows; those of weight zero take no part."""
        X, y = np.asarray(X), np.asarray(y)
        weights = self._weights(y, sample_weight)
        if weights is not None and not weights.all():
            X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        if not len(y):
            raise InputError("No row with a weight above zero is left to train on. Check the sample_weight column.")
        self.classes_, codes = np.unique(y, return_inverse=True)
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                self.estimator_ = self._fit_learner(X, codes, weights)
        except MemoryError:
            raise
        except Exception as error:  # each library has its own error for a bad value
            if not self.params:
                raise
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"{self.name} cannot train with training.params {self.params}: {cause}") from error
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the probabilities of `classes_`."""
        return probabilities(self.estimator_, np.asarray(X))

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the most probable class of each row."""
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def _weights(self, y: np.ndarray, given: np.ndarray | None) -> np.ndarray | None:
        class_weight = self.params.get("class_weight")
        if class_weight is None:
            return None if given is None else np.asarray(given, dtype=float)
        if class_weight != "balanced":
            raise InputError("In a comparison, training.params.class_weight can only be 'balanced'.")
        return compute_sample_weight("balanced", y) * (1.0 if given is None else given)

    def _fit_learner(self, X: np.ndarray, codes: np.ndarray, weights: np.ndarray | None) -> Any:
        if len(self.classes_) == 1:
            return DummyClassifier().fit(X, codes)
        params = {key: value for key, value in self.params.items() if key != "class_weight"}
        threads = thread_count(self.n_jobs)
        if self.name == "knn":
            return _fit_neighbours(X, codes, weights, {"n_neighbors": 5, "n_jobs": threads, **params})
        learner = _learner(self.name, len(X), threads).set_params(**{"random_state": self.seed, **params})
        learner.fit(X, codes, sample_weight=weights)
        if self.name == "lightgbm":
            return learner.booster_
        return learner.get_booster() if self.name == "xgboost" else learner


def _learner(name: str, rows: int, threads: int) -> Any:
    match name:
        case "lightgbm":
            from lightgbm import LGBMClassifier

            return LGBMClassifier(
                reg_lambda=1.0,  # without it, very rare classes make the boosting diverge
                min_child_samples=int(np.clip(rows // 10, 2, 20)),  # 20 allows no split under 40 rows
                deterministic=True,
                force_col_wise=True,
                verbosity=-1,
                n_jobs=threads,
            )
        case "xgboost":
            from xgboost import XGBClassifier

            return XGBClassifier(verbosity=0, n_jobs=threads)
        case "dt":
            from sklearn.tree import DecisionTreeClassifier

            return DecisionTreeClassifier()
        case "rf":
            from sklearn.ensemble import RandomForestClassifier

            return RandomForestClassifier(n_jobs=threads)
        case "svm":
            from sklearn.svm import SVC

            return SVC()
        case _:
            from sklearn.linear_model import LogisticRegression

            return LogisticRegression(max_iter=1000)


def _fit_neighbours(X: np.ndarray, codes: np.ndarray, weights: np.ndarray | None, params: dict[str, Any]) -> Any:
    """scikit-learn's kNN classifier takes no weights; a regressor on weighted one-hot votes gives that vote."""
    from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

    if isinstance(params["n_neighbors"], int):
        params = {**params, "n_neighbors": min(params["n_neighbors"], len(X))}
    if weights is None:
        return KNeighborsClassifier(**params).fit(X, codes)
    return KNeighborsRegressor(**params).fit(X, np.eye(codes.max() + 1)[codes] * weights[:, None])
