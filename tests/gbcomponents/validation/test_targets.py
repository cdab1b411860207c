"""Targets that are not plain classes: tags, measurements and ratings."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score
from sklearn.multioutput import MultiOutputClassifier

from gbcomponents.errors import DataRejected
from gbcomponents.training import evaluate_models
from gbcomponents.validation import validate_table
from gbcore import AuditedClassifier, NoiseAuditor
from gbcore.metrics.comparison import interval
from gbcore.metrics.ordered import ordered_scores
from gbcore.utils.targets import class_order, looks_measured, tags_in
from tests.gbcomponents.made_tables import held_out, plain_model, settings_of, table_of

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.normal(size=(600, 2)), columns=["a", "b"])
LISTS = pd.Series([["family"] * (a > 0) + ["parking"] * (b > 0) for a, b in ROWS.to_numpy().tolist()])
STARS = pd.cut(ROWS["a"] + RNG.normal(0, 0.5, 600), [-9, -1, -0.3, 0.3, 1, 9], labels=False) + 1


def checks(labels):
    settings = settings_of()
    found = validate_table(table_of(ROWS.assign(label=labels), settings), settings.validation, settings.table)
    return {check.name: check for check in found.checks}


@pytest.mark.parametrize("labels", [LISTS, LISTS.str.join("|"), LISTS.map(lambda tags: list(map(len, tags)))])
def test_tags_get_a_warning_with_the_way_on(labels):
    check = checks(labels)["tags"]
    assert check.status == "warn" and "one pipeline for each" in check.message


def test_more_combinations_than_classes_are_refused_as_tags():
    labels = ["|".join(RNG.choice(list("abcdefghij"), 3)) for _ in ROWS.index]
    assert "sets of tags" in checks(labels)["continuous_target"].message
    with pytest.raises(DataRejected, match="sets of tags"):
        table_of(ROWS.assign(label=labels), settings_of(read={"max_classes": 20}))


@pytest.mark.parametrize(
    ("labels", "tags"),
    [
        (["a", "b", "a, b"], ["a", "b"]),
        (["['a' 'b']", "[]", "['c d']"], ["a", "b", "c d"]),
        (["{a,b}", "{a}"], ["a", "b"]),
        (["billing", "billing/refund", "billing/other", "login/other"], []),
        (["Food & Drink", "Food", "Home & Garden", "n/a"], []),
        (["[0, 5]", "[5, 10]"], []),
        (["A+", "A", "B+", "AB+"], []),
    ],
)
def test_tags_are_told_from_classes_with_punctuation(labels, tags):
    assert tags_in(labels) == tags


def test_the_estimators_name_the_way_on_and_it_works():
    with pytest.raises(ValueError, match="MultiOutputClassifier"):
        AuditedClassifier(n_jobs=1).fit(ROWS, LISTS)
    with pytest.warns(UserWarning, match="sets of tags"):
        NoiseAuditor(n_jobs=1).fit(ROWS[:100], LISTS.str.join("|")[:100])
    targets = LISTS.str.join("|").str.get_dummies("|")
    model = MultiOutputClassifier(AuditedClassifier(n_jobs=1)).fit(ROWS[:200], targets[:200])
    assert (model.predict(ROWS[200:]) == targets[200:]).mean().min() > 0.93


def test_a_measurement_does_not_pass_as_classes():
    check = checks(np.random.default_rng(0).exponential(25, 600).astype(int))["continuous_target"]
    assert check.status == "warn" and "bins" in check.message
    assert looks_measured(pd.Series(np.arange(600) // 10), ROWS.sort_values("a"))


@pytest.mark.parametrize("seed", range(5))
def test_many_numbered_classes_are_no_measurement(seed):
    rng = np.random.default_rng(seed)
    codes = pd.Series(rng.choice(77, 3000, p=rng.dirichlet(np.ones(77))))
    by_size = codes.map(dict(zip(codes.value_counts().index, range(77), strict=False)))
    numbers = pd.DataFrame(rng.normal(size=(77, 50))[codes])
    assert not looks_measured(codes, numbers) and not looks_measured(by_size, numbers)


@pytest.mark.parametrize(
    "labels",
    [STARS, STARS.astype("str") + " stars", pd.Categorical.from_codes(STARS - 1, list("tqzab"), ordered=True)],
)
def test_ratings_get_the_mean_distance_and_weighted_kappa(labels):
    settings = settings_of(training={"params": {"n_estimators": 20}})
    table = table_of(ROWS.assign(label=labels), settings)
    model, test = plain_model(table.at(np.arange(400)), settings), table.at(np.arange(400, 600))
    found = evaluate_models(model, model, held_out(test))
    predicted = model.predict(test.frame).map(dict(zip(table.labels, STARS, strict=True)))
    assert found.metrics["mean_distance"] == pytest.approx((predicted - STARS[400:]).abs().mean())
    kappa = cohen_kappa_score(STARS[400:], predicted, weights="quadratic")
    assert found.metrics["weighted_kappa"] == found.metrics["baseline_weighted_kappa"] == pytest.approx(kappa)
    assert found.intervals["weighted_kappa"][0] < kappa < found.intervals["weighted_kappa"][1]


def test_codes_have_no_order_and_the_words_of_a_scale_have():
    confused_alike = np.full((5, 5), 20) + 200 * np.eye(5)
    assert class_order([1, 2, 3, 4, 5], confused_alike) is None
    assert class_order(["High", "Low", "Medium"], np.eye(3)).tolist() == [2, 0, 1]


def test_the_audit_warns_of_near_misses():
    with pytest.warns(UserWarning, match="from 1 to 5.*may be overlap"):
        NoiseAuditor(n_jobs=1).fit(ROWS, STARS)


@pytest.mark.parametrize("copies", [1, 4])
def test_the_intervals_of_ordered_scores_hold_for_skewed_classes_and_copies(copies):
    def scores(rows, seed):
        rng, groups = np.random.default_rng(seed), np.repeat(np.arange(rows), copies)
        truth = rng.choice(5, rows, p=[0.05, 0.05, 0.1, 0.3, 0.5])
        predicted = (truth + rng.laplace(0, 0.7, rows)).round().clip(0, 4)
        return ordered_scores(truth[groups], predicted[groups], groups)

    trials = [scores(150, seed) for seed in range(1, 201)]
    for name, score in scores(100_000, 0).items():
        low, high = np.array([interval(name, each[name]) for each in trials]).T
        assert 0.91 < ((low < score.value) & (score.value < high)).mean() < 0.995
