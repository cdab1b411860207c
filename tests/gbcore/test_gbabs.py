import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline
from imblearn.utils.estimator_checks import parametrize_with_checks
from sklearn.datasets import load_wine, make_blobs, make_moons
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

from gbcore import GBABS, AuditedGBABS

pytestmark = pytest.mark.filterwarnings("ignore:Sampling left too few rows")
both_samplers = pytest.mark.parametrize("sampler", [GBABS, AuditedGBABS])


@parametrize_with_checks([GBABS(), GBABS(variant="printed"), AuditedGBABS()])
@pytest.mark.slow
def test_imbalanced_learn_checks(estimator, check):
    check(estimator)


def test_works_in_a_pipeline_under_grid_search():
    X, y = make_moons(600, noise=0.2, random_state=0)
    pipeline = make_pipeline(GBABS(), DecisionTreeClassifier(random_state=0))
    search = GridSearchCV(pipeline, {"gbabs__rho": [3, 7]}, cv=3, error_score="raise").fit(X, y)
    assert search.best_score_ > 0.9
    assert search.best_estimator_[-1].tree_.n_node_samples[0] < 300


@both_samplers
def test_returns_the_callers_rows_with_index_and_types(sampler):
    X, y = make_moons(200, noise=0.2, random_state=0)
    frame = pd.DataFrame(
        {
            "x": np.where(np.arange(200) % 9, X[:, 0], np.nan),
            "big": 2**60 + np.arange(200),
            "text": pd.Series(np.where(X[:, 1] > 0, "up", None), dtype="str"),
            "level": pd.Categorical(np.where(X[:, 0] > 0, "a", "b"), ordered=True),
            "count": pd.array([None, 1] * 100, dtype="Int64"),
            "when": pd.to_datetime(["2024-01-01", None, "2025-01-01", "2024-05-01"] * 50, utc=True),
            "empty": np.nan,
            "ratio": [np.inf, 1.0] * 100,
        }
    ).set_axis([f"row{n % 150}" for n in range(200)])
    labels = pd.Series(np.where(y, "yes", "no"), frame.index, dtype="category", name="answer")
    fitted = sampler()
    X_kept, y_kept = fitted.fit_resample(frame, labels)
    assert 0 < len(X_kept) < 200 and (np.diff(fitted.sample_indices_) > 0).all()
    pd.testing.assert_frame_equal(X_kept, frame.iloc[fitted.sample_indices_])
    pd.testing.assert_series_equal(y_kept, labels.iloc[fitted.sample_indices_])


@both_samplers
@pytest.mark.parametrize("partition_size", [None, 40])
def test_constant_columns_units_and_threads_change_nothing(sampler, partition_size):
    X, y = load_wine(return_X_y=True)
    X = X[:, :12]  # one more column crosses over to the other search
    plain = sampler(partition_size=partition_size, n_jobs=1).fit(X, y)
    other = sampler(partition_size=partition_size, n_jobs=2).fit(np.insert(X * 1024, 3, 7.0, axis=1), y)
    assert plain.sample_indices_.tolist() == other.sample_indices_.tolist()
    assert (plain.n_partitions_ > 1) == (partition_size is not None)


def test_keeps_the_rows_that_face_the_other_class():
    X = np.r_[np.arange(50), np.arange(100, 150)].reshape(-1, 1)
    assert {49, 50} <= set(GBABS().fit(X, X[:, 0] > 60).sample_indices_)


def test_one_of_the_tied_extremes_is_a_subset_of_all():
    X, y = make_moons(1000, noise=0.1, random_state=0)
    one, every = (set(GBABS(ties=ties).fit(X.round(1), y).sample_indices_) for ties in ("one", "all"))
    assert one < every


def test_a_vanishing_class_is_refilled_with_a_warning():
    X, y = make_blobs(300, centers=2, random_state=0)
    y[[10, 20, 30]] = 7
    with pytest.warns(UserWarning, match="class 7"):
        _, y_kept = GBABS().fit_resample(X, y)
    assert (y_kept == 7).sum() == 3


@both_samplers
def test_a_single_class_is_refused(sampler):
    with pytest.raises(ValueError, match="only one class, 'a'"):
        sampler().fit_resample([[0], [1]], ["a", "a"])
