"""Repair the probabilities of a model whose training rows no longer have the data's class shares."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_softmax

from gbcomponents.model.predicting import Calibration, Model
from gbcomponents.settings import Settings
from gbcomponents.tables import Table
from gbcomponents.training.evaluation import class_probabilities
from gbcomponents.training.fitting import train_model
from gbcomponents.training.trials import run_trials

_ENOUGH_ROWS = 2000


def calibrate_model(model: Model, train: Table, settings: Settings, confirmed: pd.Index | None = None) -> Model:
    """Return the model with a calibration, if the settings ask for one and there are rows to hold out.

    It is learned from models trained in the same way, on held-out training rows that are neither sampled nor cleaned.
    """
    if not settings.training.calibrate:
        return model
    shares, truth = [], []
    for trial in run_trials(train, settings, confirmed):
        rehearsed = train_model(
            trial.sets[model.trained_on], trial.encoder, settings.training, settings.seed, settings.n_jobs
        )
        shares.append(class_probabilities(rehearsed, trial.validation, model.classes))
        truth.append(pd.Index(model.classes).get_indexer(trial.validation.labels))
        if sum(map(len, truth)) >= _ENOUGH_ROWS:
            break
    if not truth:
        return model
    codes = np.concatenate(truth)
    return replace(model, calibration=_fit(np.vstack(shares)[codes >= 0], codes[codes >= 0]))


def _fit(shares: np.ndarray, truth: np.ndarray) -> Calibration:
    """Minimise log-loss, with a unit normal prior round no change that steadies rare classes."""
    logits, hits = Calibration.logits(shares), np.eye(shares.shape[1])[truth]
    unchanged = np.append(1.0, np.zeros(shares.shape[1]))

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(point[0] * logits + point[1:], axis=1)
        errors, change = np.exp(logs) - hits, point - unchanged
        gradient = np.append((errors * logits).sum(), errors.sum(axis=0)) + change
        return change @ change / 2 - (logs * hits).sum(), gradient

    bounds = [(0.01, None)] + [(None, None)] * shares.shape[1]
    best = minimize(loss_and_gradient, unchanged, jac=True, method="L-BFGS-B", bounds=bounds).x
    return Calibration(float(best[0]), best[1:].tolist())
