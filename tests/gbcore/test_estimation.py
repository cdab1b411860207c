"""Scores that are estimated without labels."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from gbcore.metrics import Aim
from gbcore.metrics.estimation import Calibrator, estimate_scores

AIM = Aim(1, np.ones(2))


def answers(rng, rows, spread, *, wrong=0.0, group=1):
    """A model that is too sure of itself and leans to one class. The rows of a group are copies."""
    logit = rng.normal(0, spread, rows // group)
    y = (rng.random(len(logit)) < expit(logit)) ^ (rng.random(len(logit)) < wrong)
    said = expit(1.5 * logit + 0.3)
    columns = np.column_stack([1 - said, said]), y.astype(int), np.arange(len(y))
    return [np.repeat(each, group, axis=0) for each in columns]


@pytest.mark.parametrize("bent", [{}, {"wrong": 0.15}, {"group": 4}], ids=str)
def test_the_intervals_hold_the_scores_of_rows_that_have_become_harder(bent):
    rng, covered, falls = np.random.default_rng(0), [], []
    for _ in range(60):
        tested = answers(rng, 1200, 3, **bent)
        proba, y, _ = answers(rng, 1200, 1.5, **bent)
        found = estimate_scores(Calibrator.fit(*tested), proba, proba.argmax(axis=1), AIM)
        truth = {"accuracy": (proba.argmax(axis=1) == y).mean(), "roc_auc": roc_auc_score(y, proba[:, 1])}
        covered.append([abs(found[name].value - value) < 1.96 * found[name].error for name, value in truth.items()])
        falls.append((tested[0].argmax(axis=1) == tested[1]).mean() - found["accuracy"].value)
    assert np.mean(covered, axis=0).min() >= 0.88
    assert np.mean(falls) > 0.05


def test_a_model_that_made_no_mistake_in_its_test_gets_a_narrow_interval():
    y = (np.arange(800) < 20).astype(int)
    proba = np.eye(2)[y] * 0.9998 + 0.0001
    assert estimate_scores(Calibrator.fit(proba, y), proba, y, AIM)["accuracy"].error < 0.005
