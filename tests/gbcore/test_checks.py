"""The two tiers, the rate's interval, and what is learned from checked labels."""

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from gbcore import NoiseAuditor


@pytest.fixture(scope="module")
def table():
    """Labels from someone who sees the rows blurred, so that the mistakes gather at the border."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 5))
    truth = (X[:, 0] + 0.3 * rng.normal(size=1500) > 0).astype(int)
    given = (X[:, 0] + 0.3 * X[:, 1] + 0.9 * rng.normal(size=1500) > 0).astype(int)
    return X, given, truth, NoiseAuditor().fit(X, given)


def with_checks(table, positions):
    X, given, truth, _ = table
    return NoiseAuditor().fit(X, given, checked={position: truth[position] for position in positions})


def width(audit):
    return np.ptp(audit.noise_rate_interval_)


def holds_the_truth(audit, table):
    low, high = audit.noise_rate_interval_
    return low <= (table[1] != table[2]).mean() <= high and low <= audit.noise_rate_ <= high


def test_mistakes_at_the_border_are_suspect_though_few_are_sure(table):
    _, given, truth, audit = table
    assert not (audit.is_noise_ & ~audit.is_suspect_).any()
    assert audit.is_suspect_[given != truth].mean() > 0.65 > audit.is_noise_[given != truth].mean()
    assert holds_the_truth(audit, table) and width(audit) > 0.25


def test_checks_narrow_the_rate_and_calibrate_the_other_scores(table):
    _, given, truth, blind = table
    asked = blind.next_to_check(200)
    assert len(set(asked)) == 200 and 0.5 <= blind.is_suspect_[asked].mean() < 0.8
    audit, wrong = with_checks(table, asked), given != truth
    assert holds_the_truth(audit, table) and width(audit) < 0.15
    assert (audit.is_noise_[asked] == wrong[asked]).all()
    assert (audit.suggested_label_[asked] == truth[asked]).all()
    others = audit.next_to_check(10_000)
    assert sorted([*others, *asked]) == list(range(1500))
    before, after = (average_precision_score(wrong[others], each.noise_score_[others]) for each in (blind, audit))
    assert after > before - 0.01 and audit.noise_score_[others].mean() == pytest.approx(wrong[others].mean(), abs=0.04)
    assert blind.noise_score_[others].mean() < wrong[others].mean() - 0.05


def test_checking_only_the_top_does_not_inflate_the_rate(table):
    audit = with_checks(table, np.argsort(-table[3].noise_score_)[:100])
    assert holds_the_truth(audit, table) and width(audit) > 0.15


def test_rows_picked_for_being_wrong_do_not_measure_the_rate(table):
    audit = with_checks(table, np.flatnonzero(table[1] != table[2])[:80])
    assert holds_the_truth(audit, table) and audit.noise_rate_ < 0.3


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_features_that_predict_nothing_flag_nothing(seed):
    rng = np.random.default_rng(seed)
    with pytest.warns(UserWarning, match="cannot predict 'a', 'b'"):
        audit = NoiseAuditor().fit(rng.normal(size=(800, 5)), rng.choice(["a", "b"], 800, p=[0.7, 0.3]))
    assert not audit.is_suspect_.any()
    assert audit.noise_rate_interval_ == (0, 0.5)


@pytest.mark.parametrize(("checked", "message"), [({1500: 0}, "from 0 to 1499"), ({3: "cat"}, "'cat' is not a class")])
def test_impossible_checks_are_explained(table, checked, message):
    with pytest.raises(ValueError, match=message):
        NoiseAuditor().fit(*table[:2], checked=checked)
