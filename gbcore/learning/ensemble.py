"""Several families of boosted trees, bagged over folds and stacked out of fold (Wolpert, 1992).

    score of class k = bias[k] + sum over families m of  weight[m] * mean over folds f of  score[m, f, k]

The stack is linear in the scores, so it is again a sum of trees. They are merged into one LightGBM model, which is
stored, served and explained like any other.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn import clone

from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.learner import Fitted
from gbcore.learning.stacking import fit_softmax
from gbcore.learning.trainer import CrossValidation, Trainer
from gbcore.learning.training_set import TrainingSet

ENSEMBLE = "ensemble"
_MOST_ROUNDS, _PATIENCE = 1500, 60  # with two classes
_MOST_RATE_FACTOR, _FASTEST_RATE = (
    4,
    0.25,
)  # more classes take a tree each in every round, and so fewer and faster rounds
_FAMILIES: dict[str, dict[str, Any]] = {
    "greedy splits": {"extra_trees": False, "num_leaves": 31, "colsample_bynode": 0.4},
    "random splits": {"extra_trees": True, "num_leaves": 63, "min_child_samples": 5, "learning_rate": 0.08},
    "deep trees": {"extra_trees": False, "num_leaves": 127, "min_child_samples": 10},
    "nearly additive": {"extra_trees": False, "num_leaves": 4, "learning_rate": 0.12},
}
_PRIOR_ROWS = 20  # the pull towards equal weights and no bias, which decides on a small table
_LEAST_WEIGHT = 0.02  # a family with less only makes the model larger
_OUTPUTS = re.compile(r"^(leaf_value|internal_value)=(.+)$", re.MULTILINE)


def fit_ensemble(trainer: Trainer, training_set: TrainingSet) -> tuple[Fitted, CrossValidation | None]:
    """Return the merged model and its out-of-fold predictions. Where rows are too few, it is the trainer's LightGBM."""
    families, classes = [], training_set.soft_labels.shape[1]
    rate_factor = 1 if classes == 2 else min(classes, _MOST_RATE_FACTOR)
    for params in _FAMILIES.values():
        member = replace(trainer, learner=LightGBM(_family(trainer.learner.estimator, params, rate_factor), "trees"))
        families.append(member.cross_val_predict(training_set, thorough=True))
    models, at = [model for family in families for model in family.models], families[0].positions
    codes = models[0].codes if models else None
    if codes is None or not all(_is_booster_for(model, codes) for model in models):
        return trainer.finish(training_set), None

    scores = np.log(np.array([family.proba[:, codes] for family in families]) + 1e-12)
    weights, bias = _stack(scores, trainer.validation_masses(training_set, at)[:, codes])
    members = [
        (getattr(model.learner.estimator, "booster_", model.learner.estimator), weight / len(family.models))
        for family, weight in zip(families, weights, strict=True)
        for model in family.models
        if weight
    ]
    proba = np.zeros(families[0].proba.shape)
    proba[:, codes] = softmax(np.tensordot(weights, scores, 1) + bias, axis=1)
    return Fitted(LightGBM(merge_boosters(members, bias), "trees"), codes), CrossValidation(at, proba, [])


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
    member = clone(booster).set_params(**params)
    return member.set_params(
        n_estimators=_MOST_ROUNDS // rate_factor,
        early_stopping_rounds=_PATIENCE // rate_factor,
        learning_rate=min(member.learning_rate * rate_factor, max(member.learning_rate, _FASTEST_RATE)),
    )


def _is_booster_for(model: Fitted, codes: np.ndarray) -> bool:
    return isinstance(model.learner, LightGBM) and np.array_equal(model.codes, codes)


def _stack(scores: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, never negative, and the biases of the least penalised cross-entropy."""
    equal, masses = np.full(len(scores), 1 / len(scores)), masses / masses.sum(axis=1).mean()
    weights, bias = fit_softmax(scores, masses, equal, (_PRIOR_ROWS, _PRIOR_ROWS))
    weights[weights < _LEAST_WEIGHT] = 0
    return weights if weights.any() else equal, bias


def _trees(model: str) -> list[str]:
    return re.split(r"^Tree=\d+\n", model.partition("end of trees")[0], flags=re.MULTILINE)[1:]


def _rescaled(tree: str, weight: float, shift: float) -> str:
    def line(found: re.Match[str]) -> str:
        return f"{found[1]}={' '.join(repr(float(weight * float(value) + shift)) for value in found[2].split())}"

    return _OUTPUTS.sub(line, tree)
