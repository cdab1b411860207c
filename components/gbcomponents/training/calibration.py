"""Fitting a model's calibration and its decision rule, on predictions for held-out training rows."""

import numpy as np

from gbcomponents.model.decision import Calibration, Decision
from gbcomponents.settings.training import Rule
from gbcore.learning.stacking import fit_softmax

_LEAST_SLOPE = 0.01  # so that the classes keep their order
_SAFETY = 1.0  # standard errors by which a recall or precision is aimed above its target, since new rows differ


def fit_calibration(shares: np.ndarray, answers: np.ndarray) -> Calibration:
    """Minimise log-loss, with a unit normal prior round no change that steadies rare classes.

    `answers` are soft labels times the class weights, so that the calibration keeps what those weights asked for.
    """
    logits, answers = Calibration.logits(shares), answers / answers.sum(axis=1).mean()
    slopes, shifts = fit_softmax(logits[None], answers, np.ones(1), (1, 1), least_weight=_LEAST_SLOPE)
    return Calibration(float(slopes[0]), shifts.tolist())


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
