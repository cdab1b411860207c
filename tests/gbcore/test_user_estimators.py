"""Parameters of a user's own classifier mean what their library says, or are refused by name."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from lightgbm import LGBMClassifier
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from gbcore import AuditedClassifier, NoiseAuditor

X, y = make_classification(400, 6, weights=[0.85], flip_y=0, class_sep=0.7, random_state=0)


def lightgbm(**params):
    return LGBMClassifier(**{"n_estimators": 10, "verbose": -1, "n_jobs": 1, **params})


def xgboost(**params):
    return XGBClassifier(**{"n_estimators": 10, "max_depth": 2, "n_jobs": 1, **params})


def fitted(estimator, table=X, labels=y, **more):
    return AuditedClassifier(estimator, n_jobs=1).fit(table, labels, **more)


@pytest.mark.parametrize(
    "estimator",
    [
        lightgbm(scale_pos_weight=20, n_estimators=30, num_leaves=3),
        lightgbm(is_unbalance=True, n_estimators=30, num_leaves=3),
        lightgbm(neg_bagging_fraction=0.2, subsample_freq=1),
        lightgbm(linear_tree=True),
        lightgbm(boosting_type="rf", subsample=0.8, subsample_freq=1),
        lightgbm(objective="cross_entropy"),
        xgboost(scale_pos_weight=20),
        xgboost(tree_method="exact"),
        xgboost(base_score=0.9, n_estimators=2),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_mean_probability_is_the_librarys_own(estimator):
    own = sklearn.clone(estimator).fit(X, y).predict_proba(X)[:, 1].mean()
    assert fitted(estimator).predict_proba(X)[:, 1].mean() == pytest.approx(own, abs=0.05, rel=0.35)


@pytest.mark.parametrize(
    "estimator",
    [
        lightgbm(n_estimators=500, metric="auc", early_stopping_rounds=5),
        xgboost(n_estimators=500, eval_metric="auc", early_stopping_rounds=5),
        XGBClassifier(tree_method="exact"),
    ],
)
def test_they_stop_early(estimator):
    model = fitted(estimator, pd.DataFrame(X).assign(town=np.resize(["a", "b", "c"], 400)).rename(columns=str))
    assert 1 <= model.estimator_.n_estimators < 500


def test_xgboost_with_a_number_of_trees_keeps_its_own_defaults():
    params = fitted(XGBClassifier(n_estimators=5)).estimator_.get_params()
    assert [params[name] for name in ("learning_rate", "subsample", "colsample_bynode")] == [None] * 3


@pytest.mark.parametrize(
    "estimator",
    [
        lightgbm(monotone_constraints=[0, 1, 1], n_estimators=40),
        xgboost(monotone_constraints={"when": 1, "debt": 1}),
        xgboost(monotone_constraints="(0,1,1)"),
        HistGradientBoostingClassifier(monotonic_cst={"when": 1, "debt": 1}, max_iter=20),
    ],
)
def test_monotone_constraints_bind_the_users_columns(estimator):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=400)
    table = pd.DataFrame({"town": rng.choice(list("abc"), 400), "when": days, "debt": rng.normal(size=400)})
    labels = table["debt"] + np.sin(5 * table["debt"]) + 2 * (days.day_of_week > 4) + rng.normal(size=400) > 0
    model, row = fitted(estimator, table, labels), table.iloc[[0] * 400]
    by_debt, by_day = (
        model.predict_proba(row.assign(**line))[:, 1] for line in ({"debt": np.linspace(-3, 3, 400)}, {"when": days})
    )
    assert np.diff(by_debt).min() >= 0 and np.ptp(by_debt) > 0.3 and np.diff(by_day).min() >= 0


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lightgbm(monotone_constraints=[1]), "has 1 values, and X has 2 columns"),
        (xgboost(monotone_constraints={"town": 1}), "cannot bind the categorical column 'town'"),
        (xgboost(monotone_constraints={"size": 1}), "names 'size'"),
        (lightgbm(interaction_constraints=[[0]]), "interaction_constraints refers to columns"),
        (lightgbm(is_unbalance=True), "is_unbalance is for two classes"),
    ],
)
def test_what_cannot_work_is_refused_by_name(estimator, message):
    with pytest.raises(ValueError, match=message):
        fitted(estimator, pd.DataFrame({"town": np.resize(["a", "b"], 400), "x": X[:, 0]}), np.arange(400) % 3)


def test_a_pipeline_under_metadata_routing():
    pipeline = make_pipeline(StandardScaler(), LogisticRegression())
    with sklearn.config_context(enable_metadata_routing=True):
        routed = fitted(pipeline).predict_proba(X)
    np.testing.assert_allclose(routed, fitted(pipeline).predict_proba(X))


def test_a_sampler_step_balances_the_classes():
    pipeline = make_sampling_pipeline(RandomUnderSampler(random_state=0), LogisticRegression())
    assert fitted(pipeline).predict_proba(X)[:, 1].mean() > 2 * y.mean()
    with pytest.raises(ValueError, match="cannot pass through a sampler"):
        fitted(pipeline, sample_weight=np.ones(400))


@pytest.mark.parametrize("form", [list, pd.Series, lambda labels: np.array(labels, dtype=float)])
def test_checked_labels_follow_their_rows_into_folds(form):
    checked = form([1 - y[row] if row == 350 else None for row in range(400)])
    folds = [(np.arange(100, 400), np.arange(100))]
    result = cross_validate(
        NoiseAuditor(), X, y, cv=folds, params={"checked": checked}, scoring=lambda *_: 0, return_estimator=True
    )
    assert np.flatnonzero(result["estimator"][0].noise_score_ == 1).tolist() == [250]


def test_positions_are_refused_in_cross_validation():
    with pytest.raises(ValueError, match="each fold other positions"):
        cross_validate(AuditedClassifier(), X, y, params={"checked": {5: y[5]}}, error_score="raise")
