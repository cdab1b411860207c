"""What the boosters share: slow steps, bagging, native categories, early stopping, and gbflow's objective."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from gbcore.learning.families.sklearn import fit_shares
from gbcore.learning.learner import Fitted, Learner, Task
from gbcore.learning.objective import Examples
from gbcore.learning.training_set import hard_copies

PARAMETERS = """n_estimators learning_rate max_depth max_bin min_child_weight subsample colsample_bytree
    colsample_bynode reg_alpha reg_lambda max_delta_step scale_pos_weight early_stopping_rounds random_state"""
MOST_ROUNDS, _PATIENCE = 800, 30
BLIND_ROUNDS = 100  # where no row can be held out
LEAST_GAIN = 0.004  # in `Examples.progress`; soft labels hardly overfit, so tiny gains would go on for ever
SLOWEST_RATE, _FASTEST_RATE = 0.05, 0.2
SLOW_ROWS = 25_000  # beyond this the rate grows with the root of the rows, which average its coarser steps out
WIDE = 30  # features; of more, each tree sees a part, in coarser bins
_SCREENED_ROWS = 2000  # enough to tell whether only a few features matter
_STOPPING = ("early_stopping_rounds", "early_stopping_round", "early_stopping", "n_iter_no_change")
_ROUNDS = ("num_iterations", "num_iteration", "num_boost_round", "num_rounds", "num_trees")  # LightGBM's other names
_UNSTOPPED_ROUNDS = 200  # for DART, whose earlier trees keep changing
_THREADED_CELLS = 1_000_000  # on fewer, threads wait for each other longer than they work


class Booster(Learner):
    """Boosted trees. The `estimator` is the library's scikit-learn wrapper, and once stored its own booster."""

    title: ClassVar[str]
    plain_values: ClassVar[Mapping[str, tuple[Any, ...]]]
    """The parameters that act on the objective or on its metric, with the values that need neither."""

    @classmethod
    def adopt(cls, estimator: Any, shape: tuple[int, ...], seed: int, threads: int) -> Self | None:
        from sklearn import clone

        library = type(estimator).__module__.partition(".")[0]
        return cls(clone(estimator), "trees") if library == cls.title.lower() else None

    @property
    def self_trains(self) -> bool:
        """Whether gbflow's objective can honour its parameters. If not, the library's own is used."""
        params = self.estimator.get_params()
        return all(params.get(name) is None or params[name] in values for name, values in self.plain_values.items())

    @property
    def most_rounds(self) -> int | None:
        return (self.estimator.n_estimators or BLIND_ROUNDS) if patience_of(self.estimator) else None

    @property
    def can_explain(self) -> bool:
        return True

    def fit(self, task: Task) -> Fitted:
        from sklearn import clone

        classes = task.masses.shape[1]
        if classes > len(task.positions) or not varies(task):
            return fit_shares(task)
        copy = replace(self, estimator=clone(self.estimator))
        copy.suit_to(task)
        if self.estimator.get_params()["colsample_bytree"] is None and task.X.shape[1] > WIDE:
            copy.estimator.set_params(colsample_bytree=_feature_share(task))
        if not self.self_trains:
            estimator, rounds = copy._boost_on_copies(task)
        else:
            estimator, rounds = task.boost(copy, task) if task.boost else copy.boost(task)
        return Fitted(replace(self, estimator=estimator), np.arange(classes), rounds)

    def suit_to(self, task: Task) -> None:
        """Set the parameters that `make` has left open for the task."""

    def boost(self, task: Task) -> tuple[Any, int]:
        """Fit the estimator in this process, with gbflow's objective. Return it, and the rounds that it keeps."""
        task = task._replace(positions=np.asarray(task.positions), masses=np.asarray(task.masses))
        return self.estimator, self._fit_soft(Examples(task.X[task.positions], task.masses, task.self_training), task)

    def _boost_on_copies(self, task: Task) -> tuple[Any, int]:
        """The library's objective takes soft labels as weighted copies of a row, which costs more time."""
        rows, y, weights = hard_copies(np.asarray(task.masses, float), task.seed, every_class=True)
        X, patience, watched = task.X[np.asarray(task.positions)][rows], set_rounds(self.estimator, task), None
        if task.held_out and patience:
            held, held_y, held_weights = hard_copies(task.held_out.masses.astype(float), task.seed)
            watched = task.held_out.X[held], held_y, held_weights
            self.estimator.set_params(early_stopping_rounds=patience)
        return self.estimator, self._fit_hard((X, y, weights), watched, task)

    @abstractmethod
    def _fit_soft(self, seen: Examples, task: Task) -> int:
        """Fit the estimator, and return the rounds that it keeps."""

    @abstractmethod
    def _fit_hard(self, seen: tuple[Any, ...], watched: tuple[Any, ...] | None, task: Task) -> int:
        """Do the same given features, labels and weights: to learn from, and to stop by."""


def default_params(params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> dict[str, Any]:
    """Return gbflow's parameters for a table of this shape. Given `n_estimators`, the booster does not stop early."""
    rows, width = shape
    is_goss = "goss" in (params.get("boosting_type"), params.get("data_sample_strategy"))
    defaults: dict[str, Any] = {
        "learning_rate": float(np.clip(SLOWEST_RATE * (rows / SLOW_ROWS) ** 0.5, SLOWEST_RATE, _FASTEST_RATE)),
        "n_estimators": _UNSTOPPED_ROUNDS if is_dart(params) else MOST_ROUNDS,
        "reg_lambda": 1.0,  # without it, very rare classes make the boosting diverge
        "subsample": 1.0 if is_goss or rows > SLOW_ROWS else 0.8,
        "colsample_bynode": 0.7,
        "random_state": seed % 2**31,
        "n_jobs": threads if rows * width > _THREADED_CELLS else 1,
    }
    if width > WIDE:
        defaults |= {"max_bin": 63, "colsample_bytree": None}  # which is set when it is fitted
    if "n_estimators" not in params and not is_dart(params):
        defaults["early_stopping_rounds"] = _PATIENCE
    return defaults


def is_dart(params: Mapping[str, Any]) -> bool:
    return "dart" in (params.get("boosting_type"), params.get("booster"))


def patience_of(booster: Any) -> int | None:
    """Return after how many rounds without gain the booster stops, if it does."""
    params = booster.get_params()
    return next((params[name] for name in _STOPPING if params.get(name)), None)


def set_rounds(booster: Any, task: Task) -> int | None:
    """Take stopping out of the library's hands, and return the patience that the task needs."""
    patience = patience_of(booster) if task.held_out else None
    stops = {name: None for name in booster.get_params() if name in _STOPPING}
    counts = ["n_estimators", *(name for name in _ROUNDS if name in booster.get_params())]
    booster.set_params(**stops, **(dict.fromkeys(counts, task.rounds) if task.rounds else {}))
    return patience


def feature_names(sources: list[tuple[str, ...]]) -> list[str]:
    """Call features after the columns that they come from, in the characters that every library takes."""
    names, seen = [], Counter[str]()
    for columns in sources:
        name = re.sub(r"[\W_]+", "_", "_and_".join(columns))[:60]
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}__{seen[name]}")
    return names


def _feature_share(task: Task) -> float:
    """Return the share of a wide table's features that each tree sees."""
    from gbcore.utils.relevance import least_feature_share
    from gbcore.utils.seeding import fixed_draw

    few = fixed_draw(len(task.positions), _SCREENED_ROWS)
    least = least_feature_share(task.X[task.positions[few]], np.asarray(task.masses[few]))
    return max(0.2, (WIDE / task.X.shape[1]) ** 0.5, least)


def varies(task: Task) -> bool:
    """Whether there is anything to split."""
    from gbcore.utils.seeding import pilot_positions

    X = task.X[task.positions[pilot_positions(len(task.positions))]]
    return bool((np.fmax.reduce(X) > np.fmin.reduce(X)).any())
