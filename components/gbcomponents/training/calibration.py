"""Fitting a model's calibration and its decision rule, on predictions for held-out training rows."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from gbcomponents.model.decision import Calibration, Decision
from gbcomponents.settings.training import Rule

_SAFETY = 1.0  # standard errors by which a recall or precision is aimed above its target, since new rows differ


def fit_calibration(shares: np.ndarray, answers: np.ndarray) -> Calibration:
    """Minimise log-loss, with a unit normal prior round no change that steadies rare classes.

    `answers` are soft labels times the class weights, so that the calibration keeps what those weights asked for.
    """
    logits, answers = Calibration.logits(shares), answers / answers.sum(axis=1).mean()
    unchanged = np.append(1.0, np.zeros(shares.shape[1]))

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(point[0] * logits + point[1:], axis=1)
        errors, change = np.exp(logs) * answers.sum(axis=1, keepdims=True) - answers, point - unchanged
        gradient = np.append((errors * logits).sum(), errors.sum(axis=0)) + change
        return change @ change / 2 - (logs * answers).sum(), gradient

    bounds = [(0.01, None)] + [(None, None)] * shares.shape[1]
    best = minimize(loss_and_gradient, unchanged, jac=True, method="L-BFGS-B", bounds=bounds).x
    return Calibration(float(best[0]), best[1:].tolist())


def fit_decision(
    rule: Rule, shares: np.ndarray, answers: np.ndarray, sought: int, least: float
) -> tuple[Decision, float | None]:
    """Return the rule, and the best precision on these rows if no threshold reaches the one asked for."""
    if rule == "balanced":
        return Decision(rule, scales=(1 / (shares.mean(axis=0) + 1e-9)).tolist()), None
    thresholds, place = np.unique(-shares[:, sought], return_inverse=True)
    found, called = np.bincount(place, answers[:, sought]).cumsum(), np.bincount(place).cumsum()
    trials = np.full(len(found), found[-1] + 1e-9) if rule == "recall" else called
    reached = found / trials
    safe = reached - _SAFETY * np.sqrt(least * (1 - least) / np.maximum(trials, 1))
    fits = np.flatnonzero(safe >= least)
    if rule == "recall":
        chosen = fits[0] if len(fits) else np.flatnonzero(found >= found[-1])[0]
    else:
        chosen = fits[-1] if len(fits) else safe.argmax()
    missed = float(reached[chosen]) if rule == "precision" and reached[chosen] < least else None
    return Decision(rule, sought=sought, threshold=float(-thresholds[chosen])), missed
