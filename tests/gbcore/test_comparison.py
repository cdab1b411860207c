"""The intervals hold their level, in simulations whose true scores come from a very large draw."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.metrics import average_precision_score, precision_recall_fscore_support, roc_auc_score

from gbcore.metrics.classification import Aim, measure
from gbcore.metrics.comparison import Comparison, interval, with_control_variate

AIM = Aim(1, np.array([1.0, 5.0]))
DRAWS = 400


def two_models(rng, subjects, share, rows_each):
    """Rows of one subject share their class and most of their signal. The second model sees less of it."""
    groups = np.repeat(np.arange(subjects), rows_each)
    y = (rng.random(subjects) < share).astype(int)[groups]
    signal = 2 * y - 1 + 0.9 * rng.normal(size=subjects)[groups] + 0.44 * rng.normal(size=len(y))
    scores = []
    for seen in (2 * signal, 1.5 * (signal + 0.6 * rng.normal(size=len(y)))):
        proba = expit(seen + logit(share))
        answers = np.column_stack([1 - proba, proba]), (proba > 0.25).astype(int)
        scores.append(measure(y, *answers, np.eye(2), AIM, groups if rows_each > 1 else None))
    return Comparison(*scores)


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "share", "rows_each"), [(600, 0.5, 1), (1000, 0.05, 1), (200, 0.3, 6)])
def test_every_interval_covers_92_to_98_per_cent(subjects, share, rows_each):
    rng = np.random.default_rng(0)
    truth, covered = two_models(rng, 600_000 // rows_each, share, rows_each), []
    for _ in range(2 * DRAWS):
        drawn, holds = two_models(rng, subjects, share, rows_each), {}
        for name, score in truth.ours.items():
            (low, high), (lowest, highest) = interval(name, drawn.ours[name]), drawn.interval(name)
            holds[name] = low <= score.value <= high
            holds[f"difference of {name}"] = lowest <= score.value - truth.theirs[name].value <= highest
        covered.append(holds)
    coverage = pd.DataFrame(covered).mean()
    assert coverage.between(0.92, 0.98).all(), coverage


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "share", "rows_each"), [(600, 0.5, 1), (1000, 0.05, 1), (200, 0.3, 6)])
def test_a_control_variate_lessens_the_error_and_its_interval_covers(subjects, share, rows_each):
    rng = np.random.default_rng(0)
    truth, covered, errors = two_models(rng, 600_000 // rows_each, share, rows_each).ours, [], []
    for _ in range(5 * DRAWS):
        drawn, elsewhere = (two_models(rng, size, share, rows_each) for size in (subjects, 3 * subjects))
        holds = {}
        for name, score in drawn.ours.items():
            corrected = with_control_variate(name, score, drawn.theirs[name], elsewhere.theirs[name])
            low, high = interval(name, corrected)
            holds[name] = low <= truth[name].value <= high
            errors.append((name, score.value - truth[name].value, corrected.value - truth[name].value))
        covered.append(holds)
    coverage = pd.DataFrame(covered).mean()
    assert coverage.between(0.92, 0.98).all(), coverage
    squared = (
        (pd.DataFrame(errors, columns=["name", "plain", "corrected"]).set_index("name") ** 2).groupby("name").sum()
    )
    assert (squared["corrected"] < squared["plain"]).all(), squared


def test_scores_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    y = (rng.random(500) < 0.2).astype(int)
    proba = expit(2 * y - 1 + rng.normal(size=500)).round(1)
    scores = measure(y, np.column_stack([1 - proba, proba]), (proba > 0.5).astype(int), np.eye(2), AIM)
    precision, recall, f1, _ = precision_recall_fscore_support(y, proba > 0.5, average="binary")
    cost = (5 * ((y == 1) & (proba <= 0.5)) + ((y == 0) & (proba > 0.5))).mean()
    expected = [precision, recall, f1, cost, roc_auc_score(y, proba), average_precision_score(y, proba)]
    names = ("precision", "recall", "f1", "cost", "roc_auc", "average_precision")
    assert [scores[name].value for name in names] == pytest.approx(expected)


def test_a_rows_influence_is_the_change_that_a_copy_of_it_makes():
    rng = np.random.default_rng(0)
    y = rng.integers(0, 3, 2000)
    proba = rng.dirichlet(np.ones(3), 2000) * 0.8 + 0.2 * np.eye(3)[y]

    def scores(rows):
        return measure(y[rows], proba[rows], proba[rows].argmax(axis=1), np.eye(3), Aim(2, np.array([1.0, 2, 3])))

    whole = scores(np.arange(2000))
    for row in range(8):
        for name, score in scores(np.r_[0:2000, row]).items():
            assert score.value - whole[name].value == pytest.approx(whole[name].influence[row], rel=0.03, abs=1e-6), (
                name
            )


def test_too_few_groups_give_no_interval():
    comparison = two_models(np.random.default_rng(0), 60, 0.1, 10)
    assert np.isnan([*interval("recall", comparison.ours["recall"]), *comparison.interval("roc_auc")]).all()
    assert np.isfinite(interval("accuracy", comparison.ours["accuracy"])).all()


def test_a_little_balanced_accuracy_excuses_no_large_loss_of_accuracy():
    rng = np.random.default_rng(0)
    y = (rng.random(20_000) < 0.03).astype(int)
    proba = expit(2 * y - 4 + rng.normal(size=len(y)))
    usual, shifted, absurd = (
        measure(y, np.column_stack([1 - proba, proba]), (proba > cut).astype(int), np.eye(2))
        for cut in (0.5, 0.08, 0.01)
    )
    names = ("accuracy", "balanced_accuracy", "roc_auc")
    assert absurd["balanced_accuracy"].value > usual["balanced_accuracy"].value
    assert Comparison(absurd, usual).losses(names, 0.01, 0.05) == ["accuracy"]
    assert Comparison(shifted, usual).losses(names, 0.01, 0.05) == []
