"""The scores of predictions whose labels are unknown, from calibrated probabilities.

If q[i, k] is the chance that row i gets the label k, then adding each row's q to the column of its predicted class
gives the expected confusion matrix, and the scores follow from that. This is confidence-based performance estimation
(CBPE), as NannyML has it. It holds while the rows change and the chance of a label given a row does not.

A model's probabilities p are calibrated on its test rows by Platt's method (1999), with a floor for wrong labels:

    q = (1 - sum(floors)) * softmax(slope * log(p) + shifts) + floors

A score's variance has two parts, both by the delta method: that of the labels given q, and that of the calibration.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from gbcore.groups.joining import design_effect
from gbcore.metrics.classification import Aim

_LEAST_PROBABILITY = 1e-6  # so that the zeros of a tree have a logarithm
_SLOPE_SPREAD, _SHIFT_SPREAD = 0.5, 1.0  # standard deviations of the prior round no change, which steadies rare classes
_FLOOR_SPREAD = 0.2  # the same for the sum of the floors


class Estimate(NamedTuple):
    """An expected score, and the standard error with which it foretells the score that the labels will give."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Calibrator:
    """From a model's probabilities to the chances of the labels, which include the wrong ones."""

    parameters: np.ndarray
    """The slope, a shift for each class, and a floor for each class."""
    covariance: np.ndarray
    design_effect: float = 1.0
    """By which groups of rows inflate the variance of a score."""

    @classmethod
    def assumed(cls, classes: int, noise_rate: float = 0.0) -> Self:
        """Take the probabilities as they are, with all the prior's doubt, for a model whose test rows are lost."""
        floor = min(noise_rate / (classes - 1), 0.9 / classes)
        spreads = np.r_[_SLOPE_SPREAD, np.full(classes, _SHIFT_SPREAD), np.full(classes, _FLOOR_SPREAD / classes)]
        return cls(np.r_[1.0, np.zeros(classes), np.full(classes, floor)], np.diag(spreads**2))

    @classmethod
    def fit(cls, proba: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Find the most probable parameters for labelled rows that the model has not learned."""
        classes = proba.shape[1]
        prior, labels = cls.assumed(classes), np.eye(classes)[y]
        precision = 1 / np.diag(prior.covariance)

        def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            trial, moved = replace(prior, parameters=parameters), parameters - prior.parameters
            chances = trial.chances(proba)
            value = precision @ moved**2 / 2 - np.log(chances[np.arange(len(y)), y]).sum()
            return value, precision * moved - trial.gradients(proba, labels / chances).sum(axis=0)

        bounds = [(0.01, None), *[(None, None)] * classes, *[(_LEAST_PROBABILITY, 0.9 / classes)] * classes]
        start = cls.assumed(classes, noise_rate=0.01).parameters
        fitted = replace(prior, parameters=minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x)
        chances = fitted.chances(proba)
        information = np.zeros((len(precision), len(precision)))
        for code, is_label in enumerate(np.eye(classes)):
            # Fisher's, with one more row's worth of chance: no mistake in n rows does not rule out one in the next n.
            slopes = fitted.gradients(proba, is_label)
            information += (slopes.T / (chances[:, code] + 1 / len(y))) @ slopes
        effect = 1.0 if groups is None else design_effect(labels - chances, groups)
        return cls(fitted.parameters, np.linalg.inv(information / effect + np.diag(precision)), effect)

    def chances(self, proba: np.ndarray) -> np.ndarray:
        """Return each row's chance of each label."""
        floors = self.parameters[-proba.shape[1] :]
        return (1 - floors.sum()) * self._scaled(proba) + floors

    def gradients(self, proba: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return for each row the derivatives of sum(weights * chances) by the parameters."""
        scaled, floors = self._scaled(proba), self.parameters[-proba.shape[1] :]
        centred = weights - (weights * scaled).sum(axis=1, keepdims=True)
        of_shifts = (1 - floors.sum()) * scaled * centred
        return np.column_stack([(of_shifts * _logits(proba)).sum(axis=1), of_shifts, centred])

    def error(self, proba: np.ndarray, weights: np.ndarray) -> float:
        """Return the standard error of sum(weights * chances) as a forecast of the same sum over the labels."""
        chances, gradient = self.chances(proba), self.gradients(proba, weights).sum(axis=0)
        of_labels = ((chances * weights**2).sum(axis=1) - (chances * weights).sum(axis=1) ** 2).sum()
        return float(np.sqrt(max(0, of_labels) * self.design_effect + gradient @ self.covariance @ gradient))

    def _scaled(self, proba: np.ndarray) -> np.ndarray:
        return softmax(self.parameters[0] * _logits(proba) + self.parameters[1 : 1 + proba.shape[1]], axis=1)


def estimate_scores(calibrator: Calibrator, proba: np.ndarray, predicted: np.ndarray, aim: Aim) -> dict[str, Estimate]:
    """Return the scores to expect of these predictions, named as `measure` names them."""
    expected = expected_scores(calibrator.chances(proba), proba, predicted, aim)
    return {name: Estimate(value, calibrator.error(proba, weights)) for name, (value, weights) in expected.items()}


def expected_scores(
    chances: np.ndarray, proba: np.ndarray, predicted: np.ndarray, aim: Aim
) -> dict[str, tuple[float, np.ndarray]]:
    """Return each expected score, with its derivative by each row's chance of each label."""
    rows, classes = chances.shape
    is_called, is_sought = np.eye(classes)[predicted], np.eye(classes)[aim.sought]
    hits, actual, called = (chances * is_called).sum(axis=0), chances.sum(axis=0) + 1e-12, is_called.sum(axis=0)
    recall, missed = hits / actual, aim.costs * (1 - is_called)
    of_recall, both = (is_called - recall) / actual, (actual + called)[aim.sought]
    f1 = 2 * hits[aim.sought] / both
    scores = {
        "accuracy": (hits.sum() / rows, is_called / rows),
        "balanced_accuracy": (recall.mean(), of_recall / classes),
        "roc_auc": _expected_auc(chances, proba, aim.sought),
        "recall": (recall[aim.sought], of_recall * is_sought),
        "f1": (f1, (2 * is_called - f1) * is_sought / both),
        "cost": ((chances * missed).sum() / rows, missed / rows),
    }
    if called[aim.sought]:
        scores["precision"] = hits[aim.sought] / called[aim.sought], is_called * is_sought / called[aim.sought]
    return {name: (float(value), weights) for name, (value, weights) in scores.items()}


def _expected_auc(chances: np.ndarray, proba: np.ndarray, sought: int) -> tuple[float, np.ndarray]:
    """Each row counts as a member of a class by its chance, and as one of the others by the rest."""
    ranked = [sought] if chances.shape[1] == 2 else range(chances.shape[1])
    total, weights = 0.0, np.zeros_like(chances)
    for code in ranked:
        place, member = np.unique(proba[:, code], return_inverse=True)[1], chances[:, code]
        members, others = np.bincount(place, member) + 1e-12, np.bincount(place, 1 - member) + 1e-12
        beaten = (others.cumsum() - others / 2) / others.sum()
        beating = 1 - (members.cumsum() - members / 2) / members.sum()
        auc = members @ beaten / members.sum()
        weights[:, code] = ((beaten - auc) / members.sum() - (beating - auc) / others.sum())[place]
        total += auc
    return total / len(ranked), weights / len(ranked)


def _logits(proba: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(proba, _LEAST_PROBABILITY))
