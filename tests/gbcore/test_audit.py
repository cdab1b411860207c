import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, make_blobs, make_moons
from sklearn.metrics import f1_score
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.tree import DecisionTreeClassifier

from gbcore import AuditedGBABS, NoiseAuditor, steps
from gbcore.data.flips import flip_labels
from gbcore.engine.neighbours import nearest_rows
from gbcore.estimators.base import encode_for

pytestmark = pytest.mark.filterwarnings("ignore:Sampling left too few rows")


@pytest.mark.parametrize("features", [3, 30])
@pytest.mark.parametrize("levels", [2, 10**6])
def test_nearest_rows_are_the_nearest_of_other_groups(features, levels):
    X = np.random.default_rng(0).integers(0, levels, (400, features)).astype(float)
    groups = np.arange(400) % 150
    distances, nearest = np.where(groups == groups[:, None], np.inf, euclidean_distances(X)), nearest_rows(X, groups, 7)
    np.testing.assert_allclose(np.take_along_axis(distances, nearest, 1), np.sort(distances)[:, :7])
    assert all(len(set(row)) == 7 for row in nearest)


@pytest.mark.parametrize("kind", ["uniform", "paired"])
def test_finds_flips_their_rate_and_the_true_labels(kind):
    X, y = load_digits(n_class=5, return_X_y=True)
    names = np.array(list("abcde"))
    noisy = flip_labels(X, names[y], 0.2, kind=kind)
    audit = NoiseAuditor().fit(X, noisy)
    assert f1_score(noisy != names[y], audit.is_noise_) > 0.93
    assert audit.noise_rate_ == pytest.approx(0.2, abs=0.02)
    assert (audit.suggested_label_ == names[y]).mean() > 0.97
    assert ((audit.suggested_label_ != noisy) == audit.is_noise_).all()


def test_overlapping_classes_are_not_noise():
    assert NoiseAuditor().fit(*make_moons(2000, noise=0.35, random_state=0)).is_noise_.mean() < 0.01


def test_heavy_noise_on_a_small_table_is_found():
    X, y = load_breast_cancer(return_X_y=True)
    flipped = [flip_labels(X, y, 0.4, random_state=seed) for seed in range(6)]
    assert np.mean([f1_score(noisy != y, NoiseAuditor().fit(X, noisy).is_noise_) for noisy in flipped]) > 0.8


def doubted(X, y):
    return steps.audit(encode_for(NoiseAuditor(), X, y)).is_doubtful


def test_exceptions_are_doubted_where_classes_overlap_but_not_where_their_borders_are_intricate():
    X = np.random.default_rng(0).random((4000, 3))
    assert not doubted(X, (X.sum(axis=1) * 6).astype(int) % 2).any()
    assert doubted(*make_moons(2000, noise=0.35, random_state=0)).mean() > 0.03


@pytest.mark.parametrize("flips", [3, 6, 20])
def test_finds_a_few_flips_that_go_one_way(flips):
    found = []
    for seed in range(6):  # by chance, three flips can lie side by side and vouch for each other
        X, y = make_blobs(200, centers=[[0, 0], [9, 9]], random_state=seed)
        wrong = np.flatnonzero(y == 0)[:flips]
        y[wrong] = 1
        audit = NoiseAuditor().fit(X, y)
        assert set(np.flatnonzero(audit.is_noise_)) <= set(wrong) == set(np.argsort(-audit.noise_score_)[:flips])
        found.append(audit.is_noise_[wrong].mean())
    assert np.mean(found) >= 0.85


@pytest.mark.parametrize("rate", [0, 0.2])
def test_a_class_of_five_rows_survives(rate):
    X, y = make_blobs([500, 500, 5], centers=[[0, 0], [8, 0], [4, 9]], random_state=0)
    noisy = np.where(y == 2, 2, flip_labels(X, y, rate))
    sampler = AuditedGBABS().fit(X, noisy)
    assert not sampler.is_noise_[y == 2].any()
    assert set(np.flatnonzero(y == 2)) <= set(sampler.sample_indices_)


def test_rows_outside_the_pilot_are_judged_as_well():
    X, y = make_blobs(130_000, centers=[[0, 0], [7, 7]], random_state=0)
    noisy = flip_labels(X, y, 0.1)
    assert f1_score(noisy != y, NoiseAuditor().fit(X, noisy).is_noise_) > 0.99


@pytest.mark.parametrize(
    ("X", "y"), [([[0], [1]], [0, 1]), ([[1]] * 6, [0, 1] * 3), ([[0], [1], [2], [3], [4]], list("abcde"))]
)
def test_tiny_and_featureless_tables(X, y):
    assert np.isfinite(NoiseAuditor().fit(X, y).noise_score_).all()
    assert AuditedGBABS().fit_resample(X, y) == (X, y)


def test_the_sample_is_smaller_cleaner_and_trains_better():
    X, y = make_moons(4000, noise=0.15, random_state=0)
    noisy = flip_labels(X, y, 0.2)[:3000]
    sampler = AuditedGBABS().fit(X[:3000], noisy)
    kept = sampler.sample_indices_
    assert len(kept) < 1500 and not sampler.is_noise_[kept].any()
    assert DecisionTreeClassifier(random_state=0).fit(X[kept], noisy[kept]).score(X[3000:], y[3000:]) > 0.97


def test_budgets_are_nested_and_hold_every_class():
    X, y = load_iris(return_X_y=True)
    samples = [AuditedGBABS(budget=budget).fit(X, y).sample_indices_ for budget in (3, 0.1, 40, 1.0)]
    assert [len(sample) for sample in samples[:3]] == [3, 15, 40]
    assert y[samples[0]].tolist() == [0, 1, 2]
    assert set(samples[0]) < set(samples[1]) < set(samples[2]) < set(samples[3])


def test_a_protected_class_loses_no_row_even_under_a_budget():
    X, y = make_blobs(900, centers=3, random_state=1)
    noisy = flip_labels(X, y, 0.2)
    _, y_kept = AuditedGBABS(protect=[1], budget=400).fit_resample(X, noisy)
    assert (y_kept == 1).sum() == (noisy == 1).sum() and len(y_kept) == 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 2}, "at least 3 rows"),
        ({"budget": 1.5}, "share in"),
        ({"budget": 20, "protect": [0]}, "at least 52 rows"),
        ({"protect": ["rose"]}, "'rose' is not a class"),
    ],
)
def test_impossible_requests_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        AuditedGBABS(**options).fit(*load_iris(return_X_y=True))
