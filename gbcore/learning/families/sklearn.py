"""scikit-learn's classifiers. They take soft labels as weighted copies of a row, and are saved with skops."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self
from zipfile import ZIP_DEFLATED

import numpy as np

from gbcore.learning.learner import Fitted, Learner, LearnerView, Parameters, Task, rows_at
from gbcore.learning.probabilities import as_shares, softmax
from gbcore.learning.training_set import hard_copies

_FILE = "estimator.skops"
_TRUSTED = re.compile(
    r"sklearn\.(tree\._tree\.Tree|neighbors\._kd_tree\.KDTree|neighbors\._ball_tree\.BallTree"
    r"|metrics\._dist_metrics\.\w+Distance(32|64))"
)
_TREE = """criterion max_depth min_samples_split min_samples_leaf min_weight_fraction_leaf max_features max_leaf_nodes
    min_impurity_decrease ccp_alpha random_state"""


class ScikitLearn(Learner):
    parameters = {
        "rf": Parameters(f"{_TREE} n_estimators bootstrap max_samples"),
        "dt": Parameters(f"{_TREE} splitter"),
        "knn": Parameters("n_neighbors weights algorithm leaf_size p metric"),
        "svm": Parameters(
            "C kernel degree gamma coef0 shrinking tol cache_size max_iter random_state",
            needs=(("degree", "kernel", ("poly",)), ("coef0", "kernel", ("poly", "sigmoid"))),
        ),
        "logistic": Parameters(
            "C l1_ratio dual tol fit_intercept intercept_scaling solver max_iter random_state",
            needs=(("intercept_scaling", "solver", ("liblinear",)),),
        ),
    }

    @classmethod
    def make(cls, name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Self:
        from sklearn import ensemble, linear_model, neighbors, svm, tree

        if name == "knn":
            return Neighbours(neighbors.KNeighborsClassifier(n_jobs=threads, **params), "space")  # type: ignore[return-value]
        plain = {
            "dt": tree.DecisionTreeClassifier(),
            "rf": ensemble.RandomForestClassifier(n_jobs=threads),
            "svm": svm.SVC(),
            "logistic": linear_model.LogisticRegression(max_iter=1000),
        }
        return cls(plain[name].set_params(**{"random_state": seed, **params}), "space")

    @property
    def takes_soft_labels(self) -> bool:
        """Without probabilities, the copies of a row would only cost time."""
        return hasattr(self.estimator, "predict_proba")

    def fit(self, task: Task) -> Fitted:
        copied, y, weights = hard_copies(np.asarray(task.masses, float), task.seed)
        present, y = np.unique(y, return_inverse=True)
        if len(present) == 1:
            return fit_shares(task)
        estimator = self._fit_copies(task, np.asarray(task.positions)[copied], y, weights)
        return Fitted(replace(self, estimator=estimator), present)

    def _fit_copies(self, task: Task, positions: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Any:
        from sklearn import clone

        weighing = {"sample_weight": weights} if (weights != 1).any() else {}
        return clone(self.estimator).fit(rows_at(task.X, positions), y, **weighing)

    def proba(self, X: Any) -> np.ndarray:
        """Also a classifier that offers no probabilities gives shares."""
        estimator = self.estimator
        if hasattr(estimator, "predict_proba"):
            return as_shares(estimator.predict_proba(X))
        if hasattr(estimator, "decision_function"):
            margins = estimator.decision_function(X)
            return softmax(np.column_stack([-margins, margins]) if margins.ndim == 1 else margins)
        if hasattr(estimator, "classes_"):
            return as_shares(np.asarray(estimator.predict(X))[:, None] == estimator.classes_)
        return as_shares(estimator.predict(X))  # neighbours that average weighted votes

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray | None:
        if hasattr(self.estimator, "feature_importances_"):
            return self.estimator.feature_importances_
        return np.abs(self.estimator.coef_).sum(axis=0) * spreads() if hasattr(self.estimator, "coef_") else None

    def save(self, folder: Path) -> None:
        import skops.io

        (folder / _FILE).write_bytes(skops.io.dumps(self.estimator, compression=ZIP_DEFLATED, compresslevel=1))

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        import skops.io

        content = (folder / _FILE).read_bytes()
        types = skops.io.get_untrusted_types(data=content)
        if foreign := [name for name in types if not _TRUSTED.fullmatch(name)]:
            raise ValueError(f"{_FILE} holds types that gbflow never saves, so it is not loaded: {', '.join(foreign)}")
        estimator = skops.io.loads(content, trusted=types)
        return cls(estimator.set_params(n_jobs=None) if "n_jobs" in estimator.get_params() else estimator, view)

    def requirements(self) -> list[str]:
        return ["scikit-learn", "skops"]


class Neighbours(ScikitLearn):
    """scikit-learn's kNN classifier takes no weights; a regressor on weighted one-hot votes gives that vote."""

    @property
    def takes_soft_labels(self) -> bool:
        """The copies of a row would crowd out its neighbours."""
        return False

    def _fit_copies(self, task: Task, positions: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Any:
        from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

        params, X = self.estimator.get_params(), task.X[positions]
        if isinstance(params["n_neighbors"], int):
            params["n_neighbors"] = min(params["n_neighbors"], len(X))
        if (weights == 1).all():
            return KNeighborsClassifier(**params).fit(X, y)
        return KNeighborsRegressor(**params).fit(X, np.eye(y.max() + 1)[y] * weights[:, None])


FAMILY = ScikitLearn


def fit_shares(task: Task) -> Fitted:
    """Learn the classes' shares alone, where there is nothing else to learn."""
    from sklearn.dummy import DummyClassifier

    _, y, weights = hard_copies(np.asarray(task.masses, float), task.seed)
    present, y = np.unique(y, return_inverse=True)
    return Fitted(ScikitLearn(DummyClassifier().fit(y, y, weights), "space"), present)
