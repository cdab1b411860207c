"""A team's own estimator: what it is given, how it is stored, and when it is refused."""

import subprocess
import sys
import textwrap
import threading

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from gbcomponents.errors import InputError
from gbcomponents.loading import load_model
from gbcomponents.model.own_columns import OwnColumns
from gbcomponents.settings import Settings
from gbcomponents.training import check_estimator, check_params
from gbcomponents.versioning.identity import run_fingerprint
from gbcore import AuditedClassifier
from tests.gbcomponents.made_tables import blobs, learned, plain_model, settings_of, table_of

TEAM_MODULE = """
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

WANTED, FACTOR = {"a", "b"}, 2


def scaled(cells):
    return cells * FACTOR


class Chosen(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return scaled(X[sorted(WANTED)])


def make():
    return make_pipeline(Chosen(), LogisticRegression(C=1.0))
"""


@pytest.fixture
def team(tmp_path, monkeypatch):
    """Write the module team_models into the working directory, with one text replaced, and forget any earlier one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(old="", new=""):
        (tmp_path / "team_models.py").write_text(TEAM_MODULE.replace(old, new))
        sys.modules.pop("team_models", None)
        return settings_of(training={"estimator": "team_models:make"})

    yield write
    sys.modules.pop("team_models", None)


def numbers_only():
    return make_pipeline(make_column_transformer(("passthrough", ["a", "b"])), LogisticRegression())


def test_a_stored_model_needs_trust_and_keeps_its_code_when_the_module_changes(team, tmp_path, monkeypatch):
    frame, settings = blobs(), team()
    model = learned(table_of(frame), settings).model
    model.save(tmp_path / "saved")
    then = model.predict_proba(frame)
    with pytest.raises(InputError, match=r"GBFLOW_TRUST_CODE=1.*gbflow predict.*--trust-code.*trust_code=True"):
        load_model(tmp_path / "saved")

    sys.modules["team_models"].FACTOR = -1
    pd.testing.assert_frame_equal(load_model(tmp_path / "saved", trust_code=True).predict_proba(frame), then)
    assert sys.modules["team_models"].Chosen().transform(frame)["a"].equals(-frame["a"])
    del sys.modules["team_models"]
    (tmp_path / "team_models.py").unlink()
    monkeypatch.setenv("GBFLOW_TRUST_CODE", "1")
    assert load_model(tmp_path / "saved").predict({"a": 3, "b": "3"}).tolist() == ["yes"]


def test_parameters_and_code_change_the_fingerprint_and_comments_do_not(team):
    def fingerprint(*change):
        return run_fingerprint("rows", None, team(*change))

    changes = [("C=1.0", "C=2.0"), ("cells * FACTOR", "cells + FACTOR"), ('"b"}, 2', '"b"}, 3'), ("sorted", "list")]
    assert len({fingerprint(), *(fingerprint(*change) for change in changes)}) == 1 + len(changes)
    assert fingerprint("def scaled", "# A comment.\n\ndef scaled") == fingerprint()


def test_the_fingerprint_is_the_same_after_training_and_in_another_process(team):
    settings = team()
    before = run_fingerprint("rows", None, settings)
    check_estimator(settings.training, table_of(blobs()))
    assert run_fingerprint("rows", None, settings) == before

    from gbcore.learning.own_digest import estimator_digest

    code = "import team_models, gbcore.learning.own_digest as own; print(own.estimator_digest(team_models.make()))"
    there = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert there.strip() == estimator_digest(sys.modules["team_models"].make())


def test_an_object_is_stored_as_a_description_that_parses_and_does_not_train():
    stored = Settings.model_validate(settings_of(training={"estimator": numbers_only()}).model_dump(mode="json"))
    assert stored.training.name == "Pipeline"
    with pytest.raises(InputError, match="only describes an object"):
        check_params(stored.training)


def test_later_rows_get_the_types_of_the_training_table():
    frame = blobs().assign(
        count=np.arange(200) % 7,
        member=np.arange(200) % 2 == 0,
        town=pd.Categorical(np.resize(["Oslo", "Rome", None], 200)),
        at=pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(np.arange(200) % 50, "D"),
        key=np.arange(200),
    )
    table = table_of(frame, settings_of(id="key"))
    own, features = OwnColumns.fit(table.frame, table.schema), table.frame.drop(columns=["key", "label"])
    own = OwnColumns.model_validate_json(own.model_dump_json())
    pd.testing.assert_frame_equal(own.of(table.frame, table.schema), features)
    pd.testing.assert_frame_equal(own.of(frame.astype("str"), table.schema), features)
    odd = own.of(frame.head(2).assign(count=[None, 1], town="Lima"), table.schema)
    assert odd["count"].isna().tolist() == [True, False] and odd["town"].tolist() == ["Lima"] * 2


@pytest.mark.parametrize("cv", [3, KFold(3, shuffle=True, random_state=0)])
@pytest.mark.parametrize("in_flow", [True, False])
def test_a_search_keeps_groups_and_the_copies_of_a_row_together(cv, in_flow):
    frame, overlaps = blobs(spread=2).assign(home=np.arange(200) // 4), []

    class Remembering(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            self.homes_, self.has_copies_ = set(home_of[X["a"]]), X["a"].duplicated().any()
            return super().fit(X[["a", "b"]], y, sample_weight)

        def decision_function(self, X):
            return super().decision_function(X[["a", "b"]])

    def score(estimator, X, y):
        overlaps.append(len(estimator.homes_ & set(home_of[X["a"]])) + X["a"].duplicated().sum())
        return estimator.score(X, y)

    home_of, search = frame.set_index("a")["home"], GridSearchCV(Remembering(), {"C": [0.1, 1]}, cv=cv, scoring=score)
    if in_flow:
        settings = settings_of(training={"estimator": search}, split={"group": "home"}, guard={"enabled": False})
        fitted = learned(table_of(frame, settings), settings).model.estimator
    else:
        audited = AuditedClassifier(search, n_jobs=1)
        fitted = audited.fit(frame[["a", "b"]], frame["label"], groups=frame["home"]).estimator_
    assert len(overlaps) >= 6 and not any(overlaps)
    assert fitted.best_estimator_.has_copies_ and repr(fitted.cv) == repr(cv)


def test_a_search_over_a_bare_classifier_gets_encoded_columns():
    frame = blobs().assign(town=np.resize(["Oslo", "Rome", None], 200))
    settings = settings_of(training={"estimator": GridSearchCV(LogisticRegression(), {"C": [1]}, cv=2)})
    assert (plain_model(table_of(frame), settings).predict(frame) == frame["label"]).mean() > 0.9


def test_a_bare_booster_is_stored_without_a_pickle_and_takes_params(tmp_path):
    training = {"estimator": LGBMClassifier(verbose=-1, n_jobs=1), "params": {"n_estimators": 4}}
    model = plain_model(table_of(blobs()), settings_of(training=training))
    model.save(tmp_path)
    assert model.estimator.num_trees() == 4 and load_model(tmp_path).explain(blobs()).shape == (200, 2)


def test_an_estimators_error_on_later_rows_is_an_input_error():
    frame = blobs().assign(town=np.resize(["Oslo", "Rome"], 200))
    pipeline = make_pipeline(make_column_transformer((OneHotEncoder(), ["town"])), LogisticRegression())
    with pytest.raises(InputError, match=r"cannot predict.*Lima"):
        plain_model(table_of(frame), settings_of(training={"estimator": pipeline})).predict(frame.assign(town="Lima"))


def test_the_columns_whose_gaps_an_estimator_refuses_are_named():
    settings, with_gaps = settings_of(training={"estimator": numbers_only()}), blobs().assign(b=[None, 1, 2, 3] * 50)
    with pytest.raises(InputError, match=r"cannot train.*missing in 'b'"):
        check_estimator(settings.training, table_of(with_gaps))
    with pytest.raises(InputError, match=r"cannot predict.*missing in 'b'"):
        plain_model(table_of(blobs()), settings).predict(with_gaps)


def holding(lock):
    return make_pipeline(FunctionTransformer(lambda X: X if lock else None), LogisticRegression())


@pytest.mark.parametrize(
    ("training", "message"),
    [
        ({"estimator": "no_such_module:model"}, "cannot be imported.*No module named"),
        ({"estimator": "sklearn.linear_model:LogisticRegresion"}, "Did you mean 'LogisticRegression'"),
        ({"estimator": "sklearn.pipeline:Pipeline"}, "without arguments failed"),
        ({"estimator": LinearRegression()}, "must be a scikit-learn classifier"),
        ({"estimator": LogisticRegression, "params": {"c": 1}}, "Did you mean 'C'"),
        (
            {"estimator": make_pipeline(FunctionTransformer(lambda X: X["age"]), LogisticRegression())},
            "KeyError: 'age'",
        ),
        ({"estimator": GridSearchCV(numbers_only(), {}, cv=[([0], [1])])}, "cv lists positions"),
        ({"estimator": holding(threading.Lock())}, "cannot be saved.*lock"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(training, message):
    training = settings_of(training=training).training
    with pytest.raises(InputError, match=message):
        check_params(training)
        check_estimator(training, table_of(blobs((30, 30))))


def test_a_module_that_is_imported_too_late_to_be_stored_is_refused(team):
    late = textwrap.indent("import team_models\nreturn cells", "    ")
    with pytest.raises(InputError, match="Import it at the top"):
        check_estimator(team("    return cells * FACTOR", late).training, table_of(blobs((30, 30))))
