import numpy as np
import pytest
from imblearn.utils.estimator_checks import estimator_checks_generator
from sklearn.datasets import make_blobs, make_moons

from gbcore.balls.kdivision import axis_rows, divide
from gbcore.estimators.ggbs import GGBS
from gbcore.estimators.igbs import IGBS


@pytest.mark.filterwarnings("ignore:Sampling left too few")
@pytest.mark.parametrize("sampler", [GGBS, IGBS])
def test_imbalanced_learn_checks(sampler):
    checks = list(estimator_checks_generator(sampler(random_state=0)))
    assert checks
    for estimator, check in checks:
        check(estimator)


@pytest.mark.parametrize("purity", [1.0, 0.8])
def test_balls_cover_the_rows_once_and_are_small_or_pure_enough(purity):
    X, y = make_blobs(900, n_features=3, centers=4, cluster_std=4, random_state=0)
    balls = list(divide(X, y, purity, np.random.RandomState(0)))
    assert sorted(np.concatenate(balls)) == list(range(900))
    large = [ball for ball in balls if len(ball) > 6]
    assert large and all(np.bincount(y[ball]).max() >= purity * len(ball) - 1e-9 for ball in large)


def test_identical_rows_with_different_labels_end_up_in_a_ball_of_their_own():
    X = np.vstack([np.zeros((40, 1)), np.ones((1, 1))])
    balls = divide(X, np.arange(41) % 2, 1.0, np.random.RandomState(0))
    assert sorted(map(len, balls)) == [1, 40]


def test_axis_rows_are_the_nearest_of_the_balls_class_to_each_end_of_each_axis():
    X, y = np.random.default_rng(0).normal(size=(200, 4)), (np.arange(200) % 5 == 0).astype(int)
    centre = X.mean(axis=0)
    ends = centre + np.linalg.norm(X - centre, axis=1).mean() * np.vstack([np.eye(4), -np.eye(4)])
    own = np.flatnonzero(y == 0)
    expected = {own[np.linalg.norm(X[own] - end, axis=1).argmin()] for end in ends}
    assert set(axis_rows(np.arange(200), X, y)) == expected


def test_ggbs_keeps_a_small_ball_whole():
    X = np.random.default_rng(0).random((20, 10))
    assert list(GGBS(random_state=0).fit(X, np.arange(20) % 2).sample_indices_) == list(range(20))


@pytest.mark.filterwarnings("ignore:Sampling left too few")
def test_ggbs_thins_every_class_and_more_so_at_lower_purity():
    X, y = make_blobs(3000, centers=3, cluster_std=1.0, random_state=0)
    strict, loose = (GGBS(purity=purity, random_state=0).fit(X, y).sample_indices_ for purity in (1.0, 0.8))
    assert np.bincount(y[strict], minlength=3).min() > 0 and np.bincount(y[strict]).max() < 800
    assert len(loose) < len(strict)


def test_igbs_keeps_the_minorities_and_fills_the_majorities_to_match():
    X, y = make_blobs([1000, 900, 150, 30], centers=[(0, 0), (20, 0), (0, 20), (20, 20)], random_state=0)
    assert list(np.bincount(IGBS(random_state=0).fit_resample(X, y)[1])) == [150, 150, 150, 30]


@pytest.mark.parametrize("sampler", [GGBS, IGBS])
def test_the_seed_decides_the_sample(sampler):
    X, y = make_moons((500, 100), noise=0.2, random_state=0)
    first, again, other = (list(sampler(random_state=seed).fit(X, y).sample_indices_) for seed in (1, 1, 2))
    assert first == again != other
