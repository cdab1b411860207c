"""LightGBM."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gbcore.learning.contributions import for_each_class
from gbcore.learning.families import boosting
from gbcore.learning.learner import LearnerView, Parameters, Sources, Task
from gbcore.learning.objective import Examples, prior_scores
from gbcore.learning.probabilities import as_shares
from gbcore.utils.progress import report

_FILE = "estimator.txt"
_FEWEST_LEAVES, _MOST_LEAVES, _ROWS_A_LEAF = 31, 255, 800  # trees grow only on tables beyond `SLOW_ROWS`
_DOUBLING_WAY = 10  # rounds times their rate, after which trees double: a quarter of `MOST_ROUNDS` at the slowest
_FEWEST_BAGGED = 20  # rows; beyond `SLOW_ROWS`, bagging takes a third longer and gains nothing
_THREADED_ROWS = 100  # for fewer, waking threads takes longer than predicting
_PARAMETERS = Parameters(
    f"""{boosting.PARAMETERS} boosting_type num_leaves min_split_gain min_child_samples subsample_freq
    subsample_for_bin min_data_in_bin extra_trees path_smooth linear_tree linear_lambda is_unbalance
    boost_from_average data_sample_strategy top_rate other_rate drop_rate max_drop skip_drop
    pos_bagging_fraction neg_bagging_fraction""",
    aliases={
        "bagging_fraction": "subsample",
        "bagging_freq": "subsample_freq",
        "boosting": "boosting_type",
        "early_stopping_round": "early_stopping_rounds",
        "feature_fraction": "colsample_bytree",
        "feature_fraction_bynode": "colsample_bynode",
        "lambda_l1": "reg_alpha",
        "lambda_l2": "reg_lambda",
        "min_data_in_leaf": "min_child_samples",
        "min_gain_to_split": "min_split_gain",
        "min_sum_hessian_in_leaf": "min_child_weight",
        "num_iterations": "n_estimators",
    },
    needs=(
        ("drop_rate max_drop skip_drop", "boosting_type", ("dart",)),
        ("top_rate other_rate", "data_sample_strategy", ("goss",)),
        ("linear_lambda", "linear_tree", (True,)),
    ),
)


class LightGBM(boosting.Booster):
    title = "LightGBM"
    parameters = {"lightgbm": _PARAMETERS}
    plain_values = {
        **dict.fromkeys(("objective", "objective_type", "app", "application", "loss"), ("binary", "multiclass")),
        **dict.fromkeys(("boosting_type", "boosting", "boost"), ("gbdt", "gbrt", "dart", "goss")),
        **dict.fromkeys(("pos_bagging_fraction", "pos_sub_row", "pos_subsample", "pos_bagging"), (1,)),
        **dict.fromkeys(("neg_bagging_fraction", "neg_sub_row", "neg_subsample", "neg_bagging"), (1,)),
        **dict.fromkeys(("linear_tree", "linear_trees"), (False,)),
        **dict.fromkeys(("metric", "metrics", "metric_types"), ("None",)),
        "sigmoid": (1,),
    }

    @classmethod
    def make(cls, name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Self:
        from lightgbm import LGBMClassifier

        (rows, width), defaults = shape, boosting.default_params(params, shape, seed, threads)
        steady = {
            "subsample_freq": 1,
            "feature_pre_filter": False,
            "deterministic": True,
            "force_col_wise" if width > boosting.WIDE else "force_row_wise": True,  # or it chooses by a timing
            "verbosity": -1,
        }
        by_task = dict.fromkeys(("extra_trees", "min_child_samples", "min_data_in_bin"))  # set when it is fitted
        is_open = not boosting.is_dart(params) and params.keys().isdisjoint(
            {"n_estimators", "learning_rate", "num_leaves"}
        )
        if rows > boosting.SLOW_ROWS and is_open:
            by_task["num_leaves"] = None  # the trees grow, so fewer and faster rounds go as far
            defaults["n_estimators"] = round(boosting.MOST_ROUNDS * boosting.SLOWEST_RATE / defaults["learning_rate"])
        return cls(LGBMClassifier(**{**defaults, **steady, **by_task, **params}), "trees")

    @property
    def booster(self) -> Any:
        return getattr(self.estimator, "booster_", self.estimator)

    def sharing_threads(self, threads: int) -> Self:
        from sklearn import clone

        own = self.estimator.n_jobs
        threads = min(own, threads) if own and own > 0 else threads
        return replace(self, estimator=clone(self.estimator).set_params(n_jobs=threads))

    def in_longer_steps(self, rate: float) -> Self:
        """Return it with this learning rate, if that is faster, and with as many fewer rounds and less patience."""
        from sklearn import clone

        given = self.estimator.get_params()
        factor = min(1, given["learning_rate"] / rate)
        fewer = {name: round(given[name] * factor) for name in ("n_estimators", "early_stopping_rounds")}
        faster = clone(self.estimator).set_params(learning_rate=max(rate, given["learning_rate"]), **fewer)
        return replace(self, estimator=faster)

    def suit_to(self, task: Task) -> None:
        """Split at random where that learns smooth borders better, and let few rows make small leaves."""
        rows, given = len(task.positions), self.estimator.get_params()
        by_task = {"min_child_samples": int(np.clip(rows // 10, 1, 20)), "min_data_in_bin": 3 if rows > 100 else 1}
        by_task |= {"extra_trees": True} if task.is_smooth else {}
        self.estimator.set_params(**{name: value for name, value in by_task.items() if given.get(name, value) is None})
        if rows < _FEWEST_BAGGED and given["boosting_type"] != "rf":
            self.estimator.set_params(subsample=1.0)

    def _fit_soft(self, seen: Examples, task: Task) -> int:
        from lightgbm import early_stopping

        booster, held_out, watched = self.estimator, task.held_out, {}
        start, patience, callbacks = schedule(booster, task)
        callbacks.append(lambda state: report("Boosting", state.iteration + 1, state.end_iteration))
        if held_out and patience:
            callbacks.append(early_stopping(patience, verbose=False, min_delta=boosting.LEAST_GAIN))
            watched = {
                "eval_X": held_out.X,
                "eval_y": held_out.labels,
                "eval_metric": lambda _labels, scores: ("loss", held_out.progress(scores + start), False),
            }
        booster.set_params(objective=lambda _labels, scores: seen.gradients(scores + start))
        booster.fit(seen.X, seen.labels, categorical_feature=task.categories, callbacks=callbacks, **watched)
        booster.set_params(objective=set_builtin_objective(booster.booster_, start))
        return booster.n_estimators_

    def _fit_hard(self, seen: tuple[Any, ...], watched: tuple[Any, ...] | None, task: Task) -> int:
        booster, (X, y, weights) = self.estimator, seen
        booster.set_params(num_leaves=booster.get_params()["num_leaves"] or _FEWEST_LEAVES)
        stop = {"eval_X": watched[0], "eval_y": watched[1], "eval_sample_weight": [watched[2]]} if watched else {}
        return booster.fit(X, y, sample_weight=weights, categorical_feature=task.categories, **stop).n_estimators_

    def proba(self, X: np.ndarray) -> np.ndarray:
        if hasattr(self.estimator, "predict_proba"):
            return as_shares(self.estimator.predict_proba(X))
        threads = self.estimator.params.get("num_threads", 0) if len(X) > _THREADED_ROWS else 1
        return as_shares(self.estimator.predict(X, num_threads=threads))

    def explain(self, X: np.ndarray) -> np.ndarray:
        values = self.booster.predict(X, pred_contrib=True, num_threads=self.booster.params.get("num_threads", 0))
        return for_each_class(values, X.shape)

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray:
        return self.booster.feature_importance("gain")

    def for_storing(self, sources: Sources) -> Self:
        booster, line = self.booster, f"\nfeature_names={' '.join(boosting.feature_names(sources(self.view)))}\n"
        booster.params.pop("num_threads", None)  # it may predict on a worker, which has its own budget
        text = re.sub(r"\nfeature_names=.*\n", lambda _: line, booster.model_to_string(), count=1)
        return replace(self, estimator=booster.model_from_string(text))

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_bytes(self.booster.model_to_string().encode())

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        from lightgbm import Booster

        booster = Booster(model_str=(folder / _FILE).read_bytes().decode())
        booster.params.pop("num_threads", None)
        return cls(booster, view)

    def requirements(self) -> list[str]:
        return ["lightgbm"]


FAMILY = LightGBM


class Schedule(NamedTuple):
    """How a LightGBM goes through its rounds."""

    start: np.ndarray  # the scores before the first
    patience: int | None
    callbacks: list[Any]


def schedule(booster: Any, task: Task) -> Schedule:
    """Prepare a booster for gbflow's objective, here or on a cluster."""
    given, callbacks = booster.get_params(), []
    if given["num_leaves"] is None:
        from lightgbm import reset_parameter

        most = int(np.clip(len(task.positions) // _ROWS_A_LEAF, _FEWEST_LEAVES, _MOST_LEAVES))
        callbacks.append(reset_parameter(num_leaves=partial(_leaves, given["learning_rate"], most)))
        booster.set_params(num_leaves=_FEWEST_LEAVES)
    booster.set_params(metric="None")
    start = prior_scores(task.masses) * given.get("boost_from_average", True)
    return Schedule(start, boosting.set_rounds(booster, task), callbacks)


def _leaves(rate: float, most: int, done: int) -> int:
    """Small trees come first. A large table that still gains after them has finer borders, which larger ones find."""
    return min(most, _FEWEST_LEAVES * 2 ** int(done * rate / _DOUBLING_WAY))


def set_builtin_objective(model: Any, start: np.ndarray) -> str:
    """Turn a model of a custom objective into one that gives probabilities wherever LightGBM reads it.

    Return the name of the objective that it then has.
    """
    for code, tree in enumerate(model.dump_model(num_iteration=1)["tree_info"]):
        for leaf in range(tree["num_leaves"]):
            model.set_leaf_output(code, leaf, model.get_leaf_output(code, leaf) + start[code])
    objective = "binary sigmoid:1" if len(start) == 1 else f"multiclass num_class:{len(start)}"
    text = model.model_to_string().replace("\nfeature_names=", f"\nobjective={objective}\nfeature_names=", 1)
    model.model_from_string(text)
    return objective.split()[0]
