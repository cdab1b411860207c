import numpy as np
import pytest
from scipy.special import expit

from gbcore.audit import true_accuracy
from gbcore.audit.transition import Transitions
from gbcore.audit.true_accuracy import ScoredRows, estimate_accuracy

FLIPS = np.array([[0.8, 0.2], [0.2, 0.8]])


def answers_of(rng, rows, hide=lambda score, rng: rng.random(len(score)) < 0.2):
    score = 5 * rng.normal(size=rows)
    truth, proba = (rng.random(rows) < expit(score)).astype(int), np.column_stack([expit(-score), expit(score)])
    given = np.where(hide(score, rng), 1 - truth, truth)
    return ScoredRows(proba, proba.argmax(axis=1), given, np.full(rows, -1)), truth


def test_flipped_test_labels_are_allowed_for():
    answers, truth = answers_of(np.random.default_rng(0), 6000)
    estimate, right = estimate_accuracy(answers, Transitions(FLIPS, FLIPS)), (answers.predicted == truth).mean()
    assert (answers.predicted == answers.given).mean() < right - 0.12 and not estimate.is_measured
    assert estimate.value == pytest.approx(right, abs=0.03) and estimate.interval[0] < right < estimate.interval[1]


@pytest.mark.parametrize("matrix", [np.eye(2), FLIPS], ids=["no noise assumed", "too much noise assumed"])
def test_with_checks_the_interval_holds_although_the_audit_is_wrong(matrix):
    def near_the_border(score, rng):
        return rng.random(len(score)) < 0.4 * np.exp(-np.abs(score) / 3)

    rng, covered = np.random.default_rng(0), []
    many, truth = answers_of(rng, 200_000)
    right = (many.predicted == truth).mean()
    for _ in range(200):
        answers, truth = answers_of(rng, 900, near_the_border)
        asked = true_accuracy.testing_order(answers.proba, answers.given, rng.random(900))[:150]
        answers.checked[asked] = truth[asked]
        estimate = estimate_accuracy(answers, Transitions(matrix, matrix))
        covered.append(estimate.is_measured and estimate.interval[0] <= right <= estimate.interval[1])
    assert 0.92 <= np.mean(covered) <= 0.99


def test_mistakes_that_only_checks_of_other_rows_show_widen_the_interval():
    answers, truth = answers_of(np.random.default_rng(0), 2000, lambda score, rng: np.zeros(len(score), bool))
    truth[:500] = 1 - truth[:500]  # the model has learned these mistakes, so the labels agree with it
    right, clean = (answers.predicted == truth).mean(), Transitions(np.eye(2), np.eye(2))
    assert estimate_accuracy(answers, clean, most_wrong=0.3).interval[0] < right
    assert estimate_accuracy(answers, clean).interval[0] > right


def test_the_interval_allows_for_corrections_that_have_left_no_wrong_label():
    answers, truth = answers_of(np.random.default_rng(0), 2000, lambda score, rng: np.zeros(len(score), bool))
    truth[:300] = 1 - truth[:300]
    right, clean = (answers.predicted == truth).mean(), Transitions(np.eye(2), np.eye(2))
    assert estimate_accuracy(answers, clean).interval[0] > right
    answers.checked[:300] = truth[:300]
    estimate = estimate_accuracy(answers, clean)
    assert not estimate.is_measured and estimate.interval[0] < right
