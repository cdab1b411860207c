"""Several families of learners, bagged over folds and stacked out of fold (Wolpert, 1992).

    score of class k = bias[k] + sum over families m of  weight[m] * mean over folds f of  score[m, f, k]

The stack is linear in the scores, so it is a `Blend`. Its LightGBM members are merged into one sum of trees.
"""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn import clone

from gbcore.learning.auto import LINEAR, TREES, ChosenTrainer, member
from gbcore.learning.families.blend import Blend, Members, log_shares
from gbcore.learning.families.catboost import CatBoost
from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.learner import Fitted, Learner
from gbcore.learning.probabilities import softmax
from gbcore.learning.stacking import stack_members
from gbcore.learning.trainer import CrossValidation, Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.utils.seeding import PILOT_ROWS

ENSEMBLE = "ensemble"
_MOST_ROUNDS, _PATIENCE = 1500, 60  # with two classes
# More classes take a tree each in every round, and so fewer and faster rounds.
_MOST_RATE_FACTOR, _FASTEST_RATE = 4, 0.25
_FAMILIES: dict[str, dict[str, Any]] = {
    "greedy splits": {"extra_trees": False, "num_leaves": 31, "colsample_bynode": 0.4},
    "random splits": {"extra_trees": True, "num_leaves": 63, "min_child_samples": 5, "learning_rate": 0.08},
    "deep trees": {"extra_trees": False, "num_leaves": 127, "min_child_samples": 10},
    "nearly additive": {"extra_trees": False, "num_leaves": 4, "learning_rate": 0.12},
}
_LEAST_WEIGHT = 0.02  # a family with less only makes the model larger
_OUTPUTS = re.compile(r"^(leaf_value|internal_value)=(.+)$", re.MULTILINE)


def fit_ensemble(
    trainer: ChosenTrainer, training_set: TrainingSet, validation: CrossValidation | None = None
) -> tuple[Fitted, CrossValidation | None]:
    """Return the stack and its out-of-fold predictions, given the trainer's own if they are at hand.

    Where rows are too few, or trees are far behind, the result is the trainer's own choice.
    """
    members = [] if TREES in trainer.choice.dropped else _members(trainer, training_set.soft_labels.shape[1])
    families = [each.cross_val_predict(training_set, thorough=True) for each in members]
    models = [model for family in families for model in family.models]
    if not models or not all(
        each.learner.can_explain and np.array_equal(each.codes, models[0].codes) for each in models
    ):
        return trainer.finish(training_set, validation), validation

    at, codes = families[0].positions, models[0].codes
    logs = log_shares(np.array([family.proba[:, codes] for family in families]))
    weights, bias = stack_members(logs, trainer.validation_masses(training_set, at)[:, codes])
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    weighted: list[tuple[Learner, float]] = []
    for each, family, weight in zip(members, families, weights.tolist(), strict=True):
        if weight and each.learner.family == LINEAR:  # bagging does nothing for it
            weighted.append((each.finish(training_set, family).learner, weight))
        elif weight:
            weighted += [(model.learner, weight / len(family.models)) for model in family.models]
    proba = np.zeros(families[0].proba.shape)
    proba[:, codes] = softmax(np.tensordot(weights, logs, 1) + bias)
    return Fitted(_blended(weighted, bias), codes), CrossValidation(at, proba, [])


def _members(trainer: Trainer, classes: int) -> list[Trainer]:
    booster, trees = trainer.learner.estimator, trainer.X.trees
    rate_factor = 1 if classes == 2 else min(classes, _MOST_RATE_FACTOR)
    learners: list[Learner] = [LightGBM(_family(booster, each, rate_factor), "trees") for each in _FAMILIES.values()]
    if find_spec("catboost") and len(trees) <= PILOT_ROWS:  # it trains in one process, and slowly
        learners.append(CatBoost.make("catboost", {}, trees.shape, trainer.seed, booster.n_jobs))
    return [*(trainer.for_learner(each, trees) for each in learners), member(trainer, LINEAR)]


def _blended(weighted: list[tuple[Learner, float]], bias: np.ndarray) -> Learner:
    boosters = [(each.booster, weight) for each, weight in weighted if isinstance(each, LightGBM)]
    members = [(each, weight) for each, weight in weighted if not isinstance(each, LightGBM)]
    if boosters:
        members.insert(0, (LightGBM(merge_boosters(boosters, bias), "trees"), 1.0))
        bias = np.zeros(len(bias))
    if boosters and len(members) == 1:
        return members[0][0]
    learners, weights = zip(*members, strict=True)
    return Blend(Members(learners, weights, tuple(bias.tolist())), "wide")


def merge_boosters(members: list[tuple[Any, float]], bias: np.ndarray) -> Any:
    """Return a LightGBM model whose score is the weighted sum of the members' scores, and a bias for each class."""
    from lightgbm import Booster

    shifts = (bias[1:] - bias[0] if len(bias) == 2 else bias).tolist()  # the first trees carry them
    trees = []
    for booster, weight in members:
        for tree in _trees(booster.model_to_string()):
            trees.append(_rescaled(tree, weight, shifts.pop(0) if shifts else 0.0))
    header = members[0][0].model_to_string().partition("tree_sizes=")[0]
    body = "".join(f"Tree={number}\n{tree}" for number, tree in enumerate(trees))
    return Booster(model_str=f"{header}\n{body}end of trees\n")


def _family(booster: Any, params: dict[str, Any], rate_factor: int) -> Any:
    own = clone(booster).set_params(**params)
    return own.set_params(
        n_estimators=_MOST_ROUNDS // rate_factor,
        early_stopping_rounds=_PATIENCE // rate_factor,
        learning_rate=min(own.learning_rate * rate_factor, max(own.learning_rate, _FASTEST_RATE)),
    )


def _trees(model: str) -> list[str]:
    return re.split(r"^Tree=\d+\n", model.partition("end of trees")[0], flags=re.MULTILINE)[1:]


def _rescaled(tree: str, weight: float, shift: float) -> str:
    def line(found: re.Match[str]) -> str:
        return f"{found[1]}={' '.join(repr(float(weight * float(value) + shift)) for value in found[2].split())}"

    return _OUTPUTS.sub(line, tree)
