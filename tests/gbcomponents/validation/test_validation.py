import json

import great_expectations as gx
import numpy as np
import pandas as pd
import pytest
from great_expectations.expectations.row_conditions import Column

from gbcomponents.errors import DataRejected, InputError
from gbcomponents.validation import validate_table
from gbcomponents.validation.drift import profile_table
from tests.gbcomponents.made_tables import blobs, settings_of, table_of

ROWS = blobs()


def validate(frame, previous=None, **given):
    settings = settings_of(**given)
    return validate_table(
        table_of(frame, settings), settings.validation, settings.table, previous, row_values=settings.report.row_values
    )


def findings(validation):
    return {check.name: check.status for check in validation.checks if check.status != "pass"}


def with_suite(tmp_path, document):
    (tmp_path / "suite.json").write_text(json.dumps(document))
    return {"validation": {"suite": str(tmp_path / "suite.json")}}


def suite_of(*expectations):
    return gx.ExpectationSuite("mine", expectations=list(expectations)).to_json_dict()


@pytest.fixture(scope="module")
def accepted():
    frame = ROWS.assign(colour=["red", "blue"] * 100)
    return frame, profile_table(table_of(frame), validate(frame), 0.0)


def test_a_plain_table_passes_with_evidence_from_great_expectations():
    validation = validate(ROWS)
    assert findings(validation) == {}
    assert json.loads(json.dumps(validation.to_json()))["evidence"]["statistics"]["successful_expectations"] >= 5


@pytest.mark.parametrize(
    ("frame", "name", "status"),
    [
        (ROWS.assign(label="no"), "one_class", "fail"),
        (ROWS.assign(label=ROWS["a"] + 1), "continuous_target", "fail"),
        (ROWS.iloc[96:105], "few_rows", "fail"),
        (ROWS.assign(a=1.0, b=2.0), "features", "fail"),
        (ROWS.assign(label=ROWS["label"].mask(ROWS.index < 3)), "missing_labels", "warn"),
        (blobs((100, 100, 1)), "rare_classes", "warn"),
        (ROWS.assign(same=7), "constant_columns", "warn"),
        (ROWS.assign(code=[f"C-{n}" for n in range(200)]), "id_like_columns", "warn"),
        (pd.concat([ROWS, ROWS.head(2).assign(label="yes")], ignore_index=True), "conflicting_duplicates", "warn"),
        (ROWS.assign(outcome=ROWS["label"].str.upper()), "leakage", "warn"),
        (ROWS.assign(paid=(ROWS["label"] == "yes") * (50 + ROWS["a"])), "leakage", "warn"),
    ],
)
def test_each_check_finds_its_problem(frame, name, status):
    validation = validate(frame)
    assert findings(validation)[name] == status
    assert validation.passed == (status == "warn")


def test_repeated_keys_are_found():
    assert findings(validate(ROWS.assign(key=[0, *range(199)]), id="key")) == {"row_keys": "warn"}


def test_the_least_number_of_rows_is_enough():
    assert "few_rows" not in findings(validate(ROWS.iloc[95:105]))


def test_an_identifier_is_not_taken_for_a_leak():
    frame = ROWS.assign(code=[f"C-{n}" for n in range(200)])
    assert "leakage" not in findings(validate(frame, read={"roles": {"code": "categorical"}}))


def test_severity_is_adjustable_and_a_failure_names_its_setting():
    frame = blobs((100, 100, 5))
    assert findings(validate(frame, validation={"checks": {"rare_classes": False}})) == {}
    with pytest.raises(DataRejected, match=r"(?s)'maybe'.*validation\.checks\.rare_classes"):
        validate(frame, validation={"checks": {"rare_classes": "fail"}}).raise_if_failed()


def test_the_users_suite_fails_or_warns_by_its_own_severity(tmp_path):
    positive = {"column": "a", "min_value": 0}
    critical = suite_of(gx.expectations.ExpectColumnValuesToBeBetween(**positive))
    minor = suite_of(gx.expectations.ExpectColumnValuesToBeBetween(**positive, severity="warning"))
    validation = validate(ROWS, **with_suite(tmp_path, critical))
    assert findings(validation) == {"suite": "fail"}
    assert f"in {(ROWS['a'] < 0).sum()} of the rows" in validation.checks[-1].message
    assert findings(validate(ROWS, **with_suite(tmp_path, minor))) == {"suite": "warn"}


def test_a_suite_may_hold_conditions_and_names_a_missing_column(tmp_path):
    suite = suite_of(
        gx.expectations.ExpectColumnValuesToBeBetween(column="a", min_value=0, row_condition=Column("a") > 1),
        gx.expectations.ExpectColumnValuesToNotBeNull(column="age"),
    )
    message = validate(ROWS, **with_suite(tmp_path, suite)).checks[-1].message
    assert message.startswith("'age' is missing")
    assert "'a'" not in message


@pytest.mark.parametrize(
    ("expectations", "message"),
    [
        ([], "any data"),
        ([{"type": "expect_column_to_exists", "kwargs": {"column": "a"}}], "Did you mean 'expect_column_to_exist'"),
        ([{"type": "expect_column_to_exist", "kwargs": {"colum": "a"}}], "not valid"),
        ([{"type": "expect_column_values_to_be_null", "kwargs": {"column": "a", "row_condition": "a > 1"}}], "as code"),
    ],
)
def test_a_bad_suite_is_refused(tmp_path, expectations, message):
    with pytest.raises(InputError, match=message):
        validate(ROWS, **with_suite(tmp_path, {"name": "mine", "expectations": expectations}))


def test_a_stored_validation_serves_as_a_suite(tmp_path):
    given = with_suite(tmp_path, validate(ROWS).to_json())
    assert findings(validate(ROWS, **given)) == {}
    assert findings(validate(ROWS.assign(a=ROWS["a"] * 100), **given)) == {"suite": "fail"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda frame: blobs(seed=1).assign(colour=frame["colour"]), {}),
        (lambda frame: frame.drop(columns="b"), {"changed_schema": "fail"}),
        (lambda frame: frame.assign(b=frame["colour"]), {"changed_schema": "fail"}),
        (lambda frame: frame.assign(c=np.sin(frame["a"] * 99)), {"new_columns": "warn"}),
        (lambda frame: frame.assign(a=frame["a"] * 100), {"previous_suite": "warn"}),
        (lambda frame: frame.assign(colour=["red", "green"] * 100), {"previous_suite": "warn"}),
    ],
)
def test_new_data_is_held_to_the_last_accepted_input(accepted, change, expected):
    frame, profile = accepted
    assert findings(validate(change(frame), profile)) == expected


def test_ignoring_a_column_on_purpose_is_no_change_of_schema(accepted):
    frame, profile = accepted
    assert findings(validate(frame, profile, read={"roles": {"colour": "ignored"}})) == {}


def test_row_values_can_be_kept_out_of_the_evidence(accepted):
    frame, profile = accepted
    changed = frame.assign(colour=["red", "secret"] * 100)
    assert "secret" in json.dumps(validate(changed, profile).evidence)
    assert "secret" not in json.dumps(validate(changed, profile, report={"row_values": False}).evidence)
