"""However people choose the rows that they check, a measured interval covers the truth or is not offered."""

import numpy as np
import pytest
from scipy.special import expit

from gbcore import NoiseAuditor, steps
from gbcore.audit.checks import Checked
from gbcore.audit.true_accuracy import ScoredRows, estimate_accuracy
from gbcore.data.origin import Origin
from gbcore.estimators.base import encode_for

ROWS, CHECKS, DRAWS = 2000, 300, 40


@pytest.fixture(scope="module")
def audited():
    """The labels come from a rule that leans on the wrong column, so the audit cannot see most mistakes."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 4))
    given = (X[:, 0] + 0.6 * X[:, 1] + 0.6 * rng.logistic(size=ROWS) > 0).astype(int)
    rows = encode_for(NoiseAuditor(n_jobs=1), X, given)
    return X, rows, steps.audit(rows)


def checked_in(way, evidence, truth, rng):
    given, score = evidence.y, evidence.findings.noise_score
    queue, is_random = steps.to_check(evidence, int(rng.integers(10**6)))
    drawn, shuffled = np.where(is_random, Origin.RANDOM.value, Origin.SUSPECT.value), rng.permutation(ROWS)
    is_wrong = (given != truth)[queue]
    quiet = np.flatnonzero(np.convolve(is_wrong, np.ones(8), "valid")[60:] <= 1)[0] + 68
    at, origins = {
        "queue": (queue[:CHECKS], drawn[:CHECKS]),
        "queue, unrecorded": (queue[:CHECKS], None),
        "stopping early": (queue[:quiet], drawn[:quiet]),
        "at random, unrecorded": (shuffled[:CHECKS], None),
        "top suspects": (np.argsort(-score)[:CHECKS], None),
        "corrections only": (shuffled[(given != truth)[shuffled]][:CHECKS], None),
        "one class": (shuffled[given[shuffled] == 1][:CHECKS], None),
        "first labels": (shuffled[:CHECKS], np.full(CHECKS, Origin.NEW.value)),
    }[way]
    order = np.argsort(at)
    return Checked(at[order], truth[at[order]], None if origins is None else origins[order])


@pytest.mark.parametrize(
    ("way", "measures"),
    [
        ("queue", True),
        ("at random, unrecorded", True),
        ("queue, unrecorded", None),
        ("stopping early", None),
        ("top suspects", False),
        ("corrections only", False),
        ("one class", False),
        ("first labels", False),
    ],
)
def test_the_noise_rate_and_the_true_accuracy(audited, way, measures):
    (X, rows, evidence), rng, offered, missed = audited, np.random.default_rng(1), [], []
    proba = evidence.model.proba.astype(float)
    predicted = proba.argmax(axis=1)
    for _ in range(DRAWS if measures is not False else 5):
        truth = (rng.random(ROWS) < expit(4 * X[:, 0] + 2 * (2 * rows.y - 1))).astype(np.int32)
        checked = checked_in(way, evidence, truth, rng)
        rate = steps.revise(rows, evidence, checked).findings.rate
        test = np.sort(rng.choice(ROWS, ROWS // 3, replace=False))
        of_test, decided = checked.only(np.isin(checked.positions, test)), np.full(ROWS, -1)
        decided[checked.positions] = checked.truth
        answers = ScoredRows(proba[test], predicted[test], rows.y[test], decided[test], None, of_test.origins)
        accuracy = estimate_accuracy(answers, evidence.findings.transitions)
        holds = (
            rate.low <= (truth != rows.y).mean() <= rate.high,
            accuracy.interval[0] <= (predicted == truth).mean() <= accuracy.interval[1],
        )
        offered.append((rate.is_measured, accuracy.is_measured))
        missed.append(np.array(offered[-1]) & ~np.array(holds))
    assert (np.sum(missed, axis=0) <= np.maximum(1, 0.1 * np.sum(offered, axis=0))).all()
    assert measures is None or (np.mean(offered, axis=0) >= 0.9).all() == measures
    assert measures is not False or not np.any(offered)
