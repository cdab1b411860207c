"""Tables of more rows than the audit learns from."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.metrics import log_loss

from gbcore import AuditedClassifier, steps
from gbcore.data.flips import flip_labels
from gbcore.learning.objective import Examples
from gbcore.utils import seeding


@pytest.mark.parametrize("seed", [0, 1, 42])
def test_the_pilot_rows_are_not_those_that_a_common_seed_flips(seed):
    y = np.arange(10 * seeding.PILOT_ROWS) % 2
    is_flipped = flip_labels(y[:, None], y, 0.1, random_state=seed) != y
    assert is_flipped[seeding.pilot_positions(len(y))].mean() == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("self_training", [0, 0.5, 0.9])
def test_boosters_descend_the_loss_by_which_they_stop(classes, self_training):
    rng = np.random.default_rng(0)
    examples = Examples(None, rng.random((6, classes)), self_training)
    scores = rng.normal(size=6 if classes == 2 else (6, classes))
    slopes = approx_fprime(scores.ravel(), lambda flat: examples._loss(flat.reshape(scores.shape)))
    np.testing.assert_allclose(examples.gradients(scores)[0].ravel() / examples.weights.sum(), slopes, atol=1e-5)


@pytest.mark.parametrize("class_count", [2, 3])
def test_a_model_learns_borders_too_fine_for_the_pilot_rows(monkeypatch, class_count):
    monkeypatch.setattr(seeding, "PILOT_ROWS", 1000)
    rng = np.random.default_rng(0)
    X = rng.random((16_000, 3))
    class_of_cell = np.where(
        rng.random(125) < 0.2, rng.integers(class_count, size=125), np.arange(125) * class_count // 125
    )
    y = class_of_cell[(5 * X).astype(int) @ [25, 5, 1]]
    seen, noisy = X[:12_000], flip_labels(X[:12_000], y[:12_000], 0.2)

    def loss():
        return log_loss(y[12_000:], AuditedClassifier(n_jobs=1).fit(seen, noisy).predict_proba(X[12_000:]))

    relying = loss()
    monkeypatch.setattr(steps, "_MOST_SELF_TRAINING", 0)
    assert relying < 0.85 * loss()
