import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification

from gbcore import AuditedClassifier, AuditedGBABS, NoiseAuditor
from gbcore.audit import distances
from gbcore.data.flips import flip_labels
from gbcore.estimators.base import encode_for
from gbcore.groups import copies
from gbcore.groups.folds import assign_folds, validation_folds
from gbcore.groups.joining import design_effect, first_positions, join

SUBJECTS = 600


@pytest.fixture(scope="module")
def table():
    X, y = make_classification(SUBJECTS + 2000, 8, n_informative=4, class_sep=1.5, flip_y=0, random_state=0)
    given = flip_labels(X[:SUBJECTS], y[:SUBJECTS], 0.15)
    return X[:SUBJECTS], given, given != y[:SUBJECTS], X[SUBJECTS:], y[SUBJECTS:]


@pytest.fixture(scope="module")
def single(table):
    X, y, wrong, X_test, y_test = table
    return NoiseAuditor().fit(X, y).is_noise_[wrong].mean(), AuditedClassifier().fit(X, y).score(X_test, y_test)


def repeated(X, rows, jitter):
    subject = np.repeat(np.arange(len(X)), rows)
    return X[subject] + jitter * np.random.default_rng(0).normal(size=(len(subject), X.shape[1])), subject


def groups_of(X, y, named=None):
    return encode_for(NoiseAuditor(), X, y, named).groups


@pytest.mark.parametrize(("rows", "jitter", "is_named"), [(2, 0, False), (3, 0.03, False), (3, 0.3, True)])
def test_repeated_rows_do_as_well_as_single_ones(table, single, rows, jitter, is_named):
    (X, y, wrong, X_test, y_test), (found, accuracy) = table, single
    X, subject = repeated(X, rows, jitter)
    groups = subject if is_named else None
    audit = NoiseAuditor().fit(X, y[subject], groups=groups)
    assert audit.is_noise_[wrong[subject]].mean() >= 0.85 * found > 0.5
    assert audit.noise_rate_interval_[0] <= 0.15 <= audit.noise_rate_interval_[1]
    assert AuditedClassifier().fit(X, y[subject], groups=groups).score(X_test, y_test) > accuracy - 0.015


def test_blurred_copies_still_show_their_wrong_labels(table):
    X, y, *_ = table
    X, subject = repeated(X, 3, 0.25)
    assert NoiseAuditor().fit(X, y[subject]).noise_rate_ > 0.1


def test_the_sampler_takes_groups(table):
    X, y, wrong, *_ = table
    X, subject = repeated(X, 3, 0.6)
    sampler = AuditedGBABS()
    X_kept, _ = sampler.fit_resample(X, y[subject], groups=pd.Series(subject).map("customer {}".format))
    assert np.array_equal(X_kept, X[sampler.sample_indices_]) and sampler.is_noise_[wrong[subject]].mean() > 0.5


def test_copies_are_counted_in_columns_of_every_kind():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "amount": np.where(rng.random(300) < 0.1, np.nan, rng.normal(size=300)),
            "city": rng.choice(["Oslo", "Lima", None], 300),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 10**7, 300), "s"),
            "vector": list(rng.normal(size=(300, 3))),
        }
    )
    rows = np.r_[0:300, 0:40]
    found = groups_of(frame.iloc[rows], rng.integers(0, 2, 300)[rows])
    assert (found.copies, found.total, found.ids.tolist()) == (40, 300, rows.tolist())


def test_near_copies_are_found_across_boxes(table, monkeypatch):
    monkeypatch.setattr(copies, "_BOX_ROWS", 1000)
    X, y, *_ = table
    X, subject = repeated(X, 3, 0.005)
    found = groups_of(X, y[subject])
    assert found.copies == pytest.approx(2 * SUBJECTS, rel=0.02) and (subject[found.ids] == subject).mean() > 0.99


@pytest.mark.parametrize("rate", [0, 0.1])
def test_equal_rows_of_coarse_columns_are_independent_evidence(rate):
    X = np.random.default_rng(0).integers(0, 4, (2000, 3))
    y = flip_labels(X, X.sum(axis=1) % 2, rate)
    assert groups_of(X, y).copies == 0
    assert (NoiseAuditor().fit(X, y).is_noise_ == (y != X.sum(axis=1) % 2)).mean() > 0.98


def test_copies_join_the_named_groups(table):
    X, y, *_ = table
    rows = np.r_[0:SUBJECTS, 0]
    ids = groups_of(X[rows], y[rows], ["a", "a", *[None] * (SUBJECTS - 3), "b", "b"]).ids
    assert ids.tolist() == [0, 0, *range(2, SUBJECTS - 1), 0, 0]


def test_a_chain_of_links_does_not_become_one_group():
    ids = np.arange(100)
    assert np.array_equal(join(ids, ids[:50], ids[1:51]), ids)


@pytest.mark.parametrize(
    ("groups", "message"), [([1, 2], "one key for each of the 600"), ([7] * SUBJECTS, "one group")]
)
def test_unusable_groups_are_refused(table, groups, message):
    with pytest.raises(ValueError, match=message):
        NoiseAuditor().fit(*table[:2], groups=groups)


@pytest.mark.parametrize("count", [2, 3])
def test_a_few_large_groups_work(table, count):
    X, y, _, X_test, y_test = table
    assert AuditedClassifier().fit(X, y, groups=np.arange(SUBJECTS) % count).score(X_test, y_test) > 0.8


@pytest.mark.parametrize("divide", [assign_folds, validation_folds])
def test_folds_keep_groups_whole_and_classes_even(divide):
    groups = first_positions(np.random.default_rng(0).permutation(1000) // 2)
    y = (pd.factorize(groups)[0] % 10 == 0).astype(int)
    folds = divide(y, groups, 0)
    assert np.array_equal(folds, folds[groups]) and np.bincount(folds, y).tolist() == [20] * 5


@pytest.mark.parametrize("learner", [distances.linear_ridge, distances.nearest_mean, distances.neighbour_votes])
def test_no_learner_sees_the_labels_of_a_rows_group(learner):
    rng = np.random.default_rng(0)
    X, subject = repeated(rng.normal(size=(150, 30)), 4, 0.01)
    targets = np.eye(2)[rng.integers(0, 2, 150)[subject]]

    def accuracy(groups):
        proba = np.reshape(learner(X, targets, groups), (-1, *targets.shape))[0]
        return (proba.argmax(axis=1) == targets.argmax(axis=1)).mean()

    assert accuracy(subject) < 0.6 < accuracy(np.arange(len(X)))


def test_the_design_effect_is_the_size_of_groups_whose_rows_are_equal():
    values, groups = np.random.default_rng(0).normal(size=8000), np.arange(8000) // 4
    assert design_effect(values[groups], groups) == pytest.approx(4)
    assert design_effect(values, groups) < 1.1
