import numpy as np
import pytest
from scipy.special import expit

from gbcore.diagnostics.batches import agreement


def predicted_runs(seed, run_length):
    """Return labels that come in runs, as in a table in time order, and a fair model's probabilities for them."""
    rng = np.random.default_rng(seed)
    y = np.cumsum(rng.random(300) < 1 / run_length) % 2
    chance = expit(2 * (2 * y - 1) + 2 * rng.normal(size=len(y)))
    return np.column_stack([1 - chance, chance]), y


@pytest.mark.parametrize("run_length", [2, 10])
def test_a_shift_is_found_whether_or_not_labels_come_in_runs(run_length):
    batches = [predicted_runs(seed, run_length) for seed in range(100)]
    assert sum(agreement(proba, np.roll(y, 1), 1).shift == -1 for proba, y in batches) >= 90
    assert not any(agreement(proba, y, 1).is_poor for proba, y in batches)


def test_a_batch_that_is_sorted_by_label_is_not_shifted():
    for seed in range(100):
        proba, y = predicted_runs(seed, 2)
        order = np.argsort(y, kind="stable")
        assert not agreement(proba[order], y[order], 1).is_poor
