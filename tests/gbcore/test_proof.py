import numpy as np
import pytest
from scipy.special import expit

from gbcore.audit.proof import proven_flips

FLIPS = np.array([[0.8, 0.2], [0.2, 0.8]])


def proven_rate(chance):
    y = (np.random.default_rng(1).random(len(chance)) < chance).astype(int)
    return proven_flips(np.column_stack([1 - chance, chance]), y, FLIPS)[0, 1]


@pytest.mark.parametrize("shift", [-5, -3, 0, 3, 5])
def test_flips_are_proven_whatever_the_classes_shares(shift):
    true_chance = expit(shift + 3 * np.random.default_rng(0).normal(size=4000))
    assert proven_rate(0.2 + 0.6 * true_chance) > 0.15


def test_overlap_is_not_taken_for_flips():
    assert proven_rate(expit(0.8 * np.random.default_rng(0).normal(size=20_000))) < 0.05
