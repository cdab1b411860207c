from typing import get_args

import numpy as np
import pytest
from sklearn.datasets import make_blobs

from gbcomponents.sampling.catalogue import DRAWS, oversample, select_rows
from gbcomponents.settings.sampling import SamplerName, SamplingSettings
from gbcore.data.flips import flip_labels

X, y = make_blobs([200, 80, 20], centers=[(0, 0), (3.5, 0), (0, 3.5)], random_state=0)


def select(name, labels=y, **sampling):
    return select_rows(name, X, labels, SamplingSettings(**sampling), seed=0, n_jobs=1)


@pytest.mark.parametrize("name", get_args(SamplerName))
def test_every_sampler_gives_the_same_ascending_positions_even_with_gaps_in_the_codes(name):
    kept = select(name)
    assert kept[0] >= 0 and kept[-1] < len(y)
    assert np.diff(kept).min() == 0 if name == "bootstrap" else np.diff(kept).min() > 0
    assert np.array_equal(kept, select(name, labels=3 * y))


@pytest.mark.parametrize("name", DRAWS)
def test_draws_match_gbabs_unless_there_is_a_budget(name):
    assert len(select(name)) == len(select("gbabs"))
    assert [len(select(name, budget=budget)) for budget in (0.25, 40, 1.0, 999)] == [75, 40, 300, 300]


def test_systematic_steps_evenly_and_stratified_keeps_the_shares():
    assert set(np.diff(select("systematic", budget=30))) == {10}
    assert list(np.bincount(y[select("stratified", budget=0.25)])) == [50, 20, 5]


@pytest.mark.parametrize("name", ["enn", "cleanlab"])
def test_cleaners_drop_most_flipped_rows(name):
    noisy = flip_labels(X, y, 0.1, random_state=0)
    assert (noisy != y)[select(name, noisy)].mean() < 0.05


def test_smotenc_balances_without_inventing_levels():
    mixed = np.column_stack([X, np.arange(len(y)) % 3])
    rows, labels = oversample("smotenc", mixed, y, np.array([False, False, True]), seed=0)
    assert list(np.bincount(labels)) == [200, 200, 200]
    assert set(rows[:, 2]) == {0, 1, 2}


def test_oversamplers_say_why_they_cannot_run():
    numeric = np.zeros(2, dtype=bool)
    with pytest.raises(ValueError, match="all of these are numeric"):
        oversample("smotenc", X, y, numeric, seed=0)
    with pytest.raises(ValueError, match="the smallest has 2"):
        oversample("smote", X, (np.arange(len(y)) < 2).astype(int), numeric, seed=0)
