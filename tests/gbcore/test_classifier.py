import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_moons
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, log_loss, recall_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks
from xgboost import XGBClassifier

from gbcore import AuditedClassifier, AuditedGBABS
from gbcore.data.flips import flip_labels


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([AuditedClassifier(n_jobs=1)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def moons():
    X, y = make_moons(3000, noise=0.2, random_state=0)
    X, y = pd.DataFrame(X, columns=["a", "b"]), np.array(["no", "yes"])[y]
    return X[:1000], flip_labels(X[:1000], y[:1000], 0.25), X[1000:], y[1000:]


def rare(rows, share, seed):
    rng = np.random.default_rng(seed)
    y = rng.random(rows) < share
    return rng.normal(size=(rows, 4)) + 0.9 * y[:, None], np.where(y, "fraud", "ok")


def test_probabilities_are_those_of_the_true_labels(moons):
    X, noisy, X_test, y_test = moons
    plain = LGBMClassifier(n_estimators=40, learning_rate=0.05, verbose=-1).fit(X, noisy)
    audited = AuditedClassifier().fit(X, noisy)
    assert log_loss(y_test, audited.predict_proba(X_test)) < 0.7 * log_loss(y_test, plain.predict_proba(X_test))
    assert audited.score(X_test, y_test) > plain.score(X_test, y_test)


@pytest.mark.parametrize(
    "estimator",
    [
        DecisionTreeClassifier(random_state=0),
        KNeighborsClassifier(),
        SVC(),
        XGBClassifier(),
        LGBMClassifier(early_stopping_rounds=5, verbose=-1),
        make_pipeline(make_column_transformer((StandardScaler(), ["a", "b"])), DecisionTreeClassifier(random_state=0)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_any_classifier_is_shielded_from_the_flips(moons, estimator):
    X, noisy, X_test, y_test = moons
    assert AuditedClassifier(estimator).fit(X, noisy).score(X_test, y_test) > 0.91


def test_boosters_stop_early_unless_their_rounds_are_given(moons):
    X, noisy = moons[:2]
    stopped, fixed = (
        AuditedClassifier(each).fit(X, noisy) for each in (XGBClassifier(), XGBClassifier(n_estimators=7))
    )
    assert 7 < stopped.estimator_.get_booster().num_boosted_rounds() < 800
    assert fixed.estimator_.get_booster().num_boosted_rounds() == 7


def test_grid_search_reaches_the_budget_and_the_wrapped_classifier(moons):
    grid = {"budget": [4, None], "estimator__max_depth": [6]}
    search = GridSearchCV(AuditedClassifier(DecisionTreeClassifier(random_state=0)), grid, cv=2).fit(*moons[:2])
    assert search.best_params_["budget"] is None
    assert search.best_estimator_.estimator_.max_depth == 6


def test_class_weights_and_sample_weights_move_the_border():
    (X, y), (X_test, y_test) = rare(2000, 0.05, 0), rare(4000, 0.05, 1)

    def recall(class_weight=None, sample_weight=None):
        model = AuditedClassifier(LogisticRegression(class_weight=class_weight)).fit(X, y, sample_weight)
        return recall_score(y_test, model.predict(X_test), pos_label="fraud")

    by_class = recall({"fraud": 19})
    assert by_class > recall() + 0.4
    assert recall("balanced") == pytest.approx(by_class, abs=0.05)
    assert recall(sample_weight=np.where(y == "fraud", 19, 1)) == pytest.approx(by_class, abs=0.1)


@pytest.mark.parametrize("share", [0.02, 0.004])
@pytest.mark.slow
def test_an_overlapping_rare_class_keeps_its_rows_and_its_signal(share):
    (X, y), (X_test, y_test) = rare(6000, share, 0), rare(40_000, share, 1)
    sampler = AuditedGBABS()
    assert (sampler.fit_resample(X, y)[1] == "fraud").sum() >= 0.97 * (y == "fraud").sum()
    assert sampler.sample_weight_.sum() == pytest.approx(len(y), rel=0.08)
    plain = LGBMClassifier(n_estimators=60, learning_rate=0.05, reg_lambda=1, verbose=-1).fit(X, y)
    ours, theirs = (
        average_precision_score(y_test == "fraud", model.predict_proba(X_test)[:, 0])
        for model in (AuditedClassifier().fit(X, y), plain)
    )
    assert ours > 0.95 * theirs


def test_weak_features_do_not_make_the_model_sure():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 6))
    y = (0.5 * X[:, 0] + rng.logistic(size=6000) > 0.85).astype(int)
    model = AuditedClassifier().fit(X[:3000], y[:3000])
    assert log_loss(y[3000:], model.predict_proba(X[3000:])) < 1.02 * log_loss(y[3000:], np.full(3000, y.mean()))


def test_checked_labels_mend_a_mistake_that_the_features_repeat():
    X = np.random.default_rng(0).normal(size=(3000, 3))
    y, given = (X[:, 0] > 0).astype(int), (X[:, 0] + X[:, 1] > 0).astype(int)
    blind = AuditedClassifier().fit(X[:1000], given[:1000])
    informed = AuditedClassifier().fit(X[:1000], given[:1000], checked=dict(enumerate(y[:100])))
    assert informed.score(X[1000:], y[1000:]) > blind.score(X[1000:], y[1000:]) + 0.12


def test_a_label_of_minus_one_beside_other_classes_gets_a_warning(recwarn):
    X = np.random.default_rng(0).normal(size=(120, 2))
    y = np.where(X[:, 0] > 0, 1, -1)
    AuditedClassifier().fit(X, y)
    assert not [each for each in recwarn if "-1" in str(each.message)]
    with pytest.warns(UserWarning, match="label -1 is learned as a class.*unlabelled"):
        AuditedClassifier().fit(X, np.where(X[:, 1] > 0.5, 0, y))
