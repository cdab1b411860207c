"""Cells that are read one way, and may well mean something else."""

import pytest

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import read_new_rows

POINTS = "x,z,label\n1.5,1,a\n2.25,2,b\n"
COMMAS = "x;z;label\n1,5;1;a\n2,25;2;b\n"


def said(table):
    return " ".join(table.warnings)


def labelled(name, cells):
    return f"{name},label\n" + "".join(f"{cell},{'ab'[row % 2]}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("trained", "new", "value", "reading"),
    [
        (POINTS, "x;z\n2.950;0\n", 2.95, "decimals"),
        (POINTS, "x;z\n-1,234;0\n", -1234, "thousands"),
        (COMMAS, 'x,z\n"2,950",0\n', 2.95, "decimals"),
        (COMMAS, "x,z\n2.950,0\n", 2950, "thousands"),
        (POINTS, "x,z\n2.950,0\n", 2.95, None),
        (POINTS, "x;z\n2.950;0.5\n", 2.95, None),
        (POINTS, "x;z\n2.950;0,5\n", 2950, None),
        (POINTS, "x;z\n2950;0\n", 2950, None),
        (COMMAS, "x;z\n2.950;0\n", 2950, None),
    ],
)
def test_a_delimiter_that_disagrees_with_the_trained_decimal_mark(read, save, trained, new, value, reading):
    schema, path = read(trained).schema, save(new, "new.csv")
    rows = read_new_rows(path, schema, ReadSettings())
    assert rows.frame["x"].tolist() == [value]
    assert f"read as {reading}, since the training data" in said(rows) if reading else not rows.warnings


def test_a_stated_decimal_mark_ends_the_doubt(read, save):
    rows = read_new_rows(save("x;z\n2.950;0\n", "new.csv"), read(POINTS).schema, ReadSettings(decimal=","))
    assert (rows.frame["x"].tolist(), rows.warnings) == ([2950], ())


@pytest.mark.parametrize("delimiter", ";,")
def test_semicolons_disagree_with_a_trained_month_first(read, save, delimiter):
    schema = read("on,z,label\n02/25/2024,1,a\n03/26/2024,2,b\n").schema
    rows = read_new_rows(save(f"on{delimiter}z\n03/04/2024{delimiter}1\n", "new.csv"), schema, ReadSettings())
    assert rows.frame["on"].dt.month.tolist() == [3]
    assert ("read.day_first" in said(rows)) == (delimiter == ";")


@pytest.mark.parametrize(
    ("last", "sign"),
    [
        (";;;3", "'3' is the sum of column 'label'"),
        (";;1.007,5;", "sum of column 'x'"),
        (";;Total;", "starts with 'Total'"),
        (";Oslo;7,5;1", None),
    ],
)
def test_a_total_with_a_blank_first_cell(read, last, sign):
    text = f"name;city;x;label\nA;Rome;1,5;1\nB;Oslo;2;0\nC;Rome;4;1\nD;Oslo;1.000;1\n{last}\n"
    warnings = said(read(text))
    assert sign in warnings and "read.skip_footer" in warnings if sign else "total" not in warnings
    assert not read(text, skip_footer=1).warnings


@pytest.mark.parametrize("name", ["order_date", "SignupDate", "created_at", "Geburtsdatum", "startdate"])
def test_day_numbers_in_a_column_with_the_name_of_a_date(read, name):
    text = labelled(name, [45347, 45400.5, 45100])
    assert "45347 is 2024-02-25" in said(read(text))
    assert not read(text, roles={name: "numeric"}).warnings


@pytest.mark.parametrize(
    ("name", "first"), [("salary", 45347), ("candidate", 45347), ("sales_to_date", 45347), ("date", 2024)]
)
def test_other_numbers_are_no_day_numbers(read, name, first):
    assert not read(labelled(name, [first, first + 7, first + 2])).warnings


def test_day_numbers_where_training_had_dates(read, save):
    schema = read(labelled("x", ["2024-02-25", "2024-03-01"])).schema
    with pytest.raises(InputError, match="45347 is 2024-02-25"):
        read_new_rows(save(labelled("x", [45347, 45348]), "new.csv"), schema, ReadSettings())


@pytest.mark.parametrize(
    ("labels", "is_doubtful"),
    [("-1 0 1", True), ("-1.0 0.0 1.0", True), ("-1 cat dog", True), ("-1 1", False), ("-2 -1 0 1", False)],
)
def test_minus_one_may_mean_unlabelled(read, labels, is_doubtful):
    text = "x,label\n" + "".join(f"{row / 2},{label}\n" for row, label in enumerate(labels.split() * 2))
    table = read(text)
    assert len(table.schema.classes) == len(labels.split())
    assert ("read.missing_labels to [-1]" in said(table)) == is_doubtful
    assert not read(text, missing_labels=[]).warnings
    assert len(read(text, missing_labels=[-1]).frame) == len(table.frame) - 2
