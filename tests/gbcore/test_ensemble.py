"""The stacked ensemble, pairs of codes, and the forecast of what more checks buy."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from sklearn.datasets import make_classification

from gbcore import AuditedClassifier, steps
from gbcore.audit.check_value import PAYING_GAIN, gain_of_doubling
from gbcore.audit.checks import Checked
from gbcore.columns.encoder import Encoder
from gbcore.estimators.base import encode_for
from gbcore.learning.ensemble import merge_boosters


@pytest.mark.parametrize("classes", [2, 3])
def test_merged_boosters_score_the_weighted_sum_and_explain_it(classes):
    X, y = make_classification(300, 6, n_informative=4, n_classes=classes, random_state=0)
    first, second = (LGBMClassifier(n_estimators=n, verbose=-1, n_jobs=1).fit(X, y).booster_ for n in (5, 9))
    bias = np.arange(classes) / 10
    merged = merge_boosters([(first, 0.7), (second, 0.4)], bias)
    expected = 0.7 * first.predict(X, raw_score=True) + 0.4 * second.predict(X, raw_score=True)
    expected += bias if classes > 2 else 0.1
    assert np.allclose(merged.predict(X, raw_score=True), expected)
    assert np.allclose(merged.predict(X, pred_contrib=True).reshape(len(X), -1, 7).sum(axis=2).squeeze(), expected)


def test_the_ensemble_learns_and_a_tiny_table_gets_one_booster():
    X, y = make_classification(700, 6, n_informative=4, class_sep=1.5, random_state=0)
    assert AuditedClassifier("ensemble").fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.85
    assert AuditedClassifier("ensemble").fit(X[:12], y[:12]).predict(X).shape == y.shape
    with pytest.raises(ValueError, match="one of auto, lightgbm"):
        AuditedClassifier("forest").fit(X, y)


def test_a_label_that_depends_on_a_pair_of_codes_is_learned():
    random = np.random.default_rng(0)
    manager = random.integers(100, size=3000)
    resource = (manager + random.integers(4, size=3000)) % 100
    X = pd.DataFrame({"manager": [f"m{each}" for each in manager], "resource": [f"r{each}" for each in resource]})
    X[["a", "b", "c"]] = random.random((3000, 3))  # or rows with one pair would be copies
    y = random.integers(2, size=(100, 100))[manager, resource]
    fitted = AuditedClassifier().fit(X[:2400], y[:2400])
    assert fitted.score(X[2400:], y[2400:]) > 0.95

    encoder, new = fitted._encoder, pd.concat([X[2400:], pd.DataFrame({"manager": ["unseen"], "resource": [None]})])
    stored = Encoder.model_validate_json(encoder.model_dump_json())
    summed = stored.from_parts(sum(stored.part_of(new[name]) for name in new))
    assert np.allclose(summed, encoder.view(new, "trees"), equal_nan=True, atol=1e-5)


@pytest.mark.parametrize("has_bad_rule", [True, False])
def test_checks_are_said_to_pay_only_where_labels_mislead(has_bad_rule):
    X = np.random.default_rng(0).normal(size=(1500, 12))
    truth = (X[:, :8].sum(axis=1) > 0 if has_bad_rule else X[:, 0] > 0).astype(np.int32)
    rows = encode_for(AuditedClassifier(), X, X[:, 0] > 0)
    model, at = steps.audit(rows).model, np.arange(80)
    assert (gain_of_doubling(rows, model, Checked(at, truth[at])) > PAYING_GAIN) == has_bad_rule
    assert gain_of_doubling(rows, model, Checked(at[:10], truth[:10])) is None
