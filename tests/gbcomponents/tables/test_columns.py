import json

import numpy as np
import pandas as pd
import pytest

from gbcomponents.errors import DataRejected, InputError
from gbcomponents.settings import Settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import Schema, conform, match_label, read_new_rows, table_from_frame
from gbcomponents.tables.columns.originals import instants


def column(*cells, name="x", delimiter=";"):
    return f"{name}{delimiter}label\n" + "".join(f'"{cell}"{delimiter}{"ab"[n % 2]}\n' for n, cell in enumerate(cells))


def labels(*cells):
    return "x,label\n" + "".join(f"{n * n},{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["$1,200.50", "($3.25)", "−4", "5-", "+6"], [1200.5, -3.25, -4, -5, 6]),
        (["12.5%", "7 %"], [0.125, 0.07]),
        (["1,5E-3", "2"], [0.0015, 2]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
    ],
)
def test_numbers_as_people_write_them(read, cells, values):
    assert read(column(*cells)).frame["x"].tolist() == values


def test_an_ambiguous_mark_is_settled_by_other_columns_or_the_user(read):
    with pytest.raises(InputError, match=r"'1\.234' in row 1.*read\.decimal"):
        read(column("1.234", "5.678"))
    assert read(column("1.234", "5.678"), decimal=",").frame["x"].tolist() == [1234, 5678]
    assert read("x;y;label\n1.234;0,5;a\n5.678;1;b\n").frame["x"].tolist() == [1234, 5678]
    assert read(column("1.234", "5.678", delimiter=",")).frame["x"].tolist() == [1.234, 5.678]
    quoted = read(column("1,234", "950", delimiter=","))
    assert quoted.frame["x"].tolist() == [1234, 950]
    assert "read.decimal" in quoted.warnings[0]


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%d %b %Y"],
)
@pytest.mark.parametrize("time", ["", " %I:%M %p"])
def test_dates_in_their_usual_spellings(read, spelling, time):
    dates = pd.to_datetime(["2024-02-01 15:30", "2023-05-25 09:05"])
    table = read(column(*dates.strftime(spelling + time)))
    assert table.schema.roles["x"] == "datetime"
    assert table.frame["x"].tolist() == list(dates if time else dates.normalize())


def test_time_zones_keep_the_local_hour_and_the_instant(read):
    cells = ["2024-01-01T12:00:00+02:00", "2024-01-01T11:00:00Z", "2024-01-01T00:00:00-03:30"]
    table = read(column(*cells))
    assert table.frame["x"].dt.hour.tolist() == [12, 11, 0] and table.own_rows["x"].tolist() == cells
    assert instants(table.frame["x"], table.written["x"]).dt.hour.tolist() == [10, 11, 3]


def test_an_ambiguous_date_needs_the_option(read):
    with pytest.raises(InputError, match=r"'01/02/2024' in row 1.*read\.day_first"):
        read(column("01/02/2024", "03/04/2024"))
    assert read(column("01/02/2024", "03/04/2024"), day_first=True).frame["x"].dt.month.tolist() == [2, 4]


def test_a_date_in_the_other_order_is_reported_rather_than_swapped(read):
    table = read(column("25/02/2024", "26/02/2024", "02/27/2024"))
    assert table.frame["x"].isna().tolist() == [False, False, True]
    assert "'02/27/2024' in row 3" in table.warnings[0]


def test_a_stray_word_is_reported_and_the_column_stays_numeric(read):
    table = read(column(*np.arange(3000) / 2, "pending", 7))
    assert table.schema.roles["x"] == "numeric"
    assert table.frame["x"].count() == 3001
    assert "'pending' in row 3001" in table.warnings[0]


def test_the_words_for_missing_can_be_replaced(read):
    table = read("x,y,label\n999,unknown,a\n1,?,b\n2,NA,a\n", missing=[999, "unknown"])
    assert table.frame[["x", "y"]].isna().to_numpy().tolist() == [[True, True], [False, False], [False, False]]


def test_roles_are_detected_and_can_be_overridden(read):
    rng, rows = np.random.default_rng(0), range(60)
    frame = pd.DataFrame(
        {
            "n": rows,
            "CustomerId": rng.permutation(60) + 500,
            "token": [f"t-{n}" for n in rows],
            "area": rng.permutation(60) * 17,
            "paid": rng.permutation(60),
            "children": ["0", "1", "2", "3+"] * 15,
            "zip": ["02134", "10001"] * 30,
            "country": ["NA", "DE"] * 30,
            "version": 1,
            "blank": None,
            "note": [f"a remark on case {n % 40}" for n in rows],
            "age<30": [True, False] * 30,
            "label": [0, 1] * 30,
        }
    )
    table = read(frame.to_csv(index=False))
    assert table.guesses["ignored"] == {
        **dict.fromkeys(["n", "CustomerId", "token"], "id"),
        **{"version": "constant", "blank": "empty"},
    }
    assert [name for name, role in table.schema.roles.items() if role == "numeric"] == ["area", "paid"]
    assert table.frame.loc[0, ["zip", "country"]].tolist() == ["02134", "NA"]
    assert json.loads(json.dumps(table.guesses)) == table.guesses
    assert Schema.model_validate_json(table.schema.model_dump_json()) == table.schema
    roles = read(frame.to_csv(index=False), roles={"N": "numeric", "area": "ignored"}).schema.roles
    assert (roles["n"], roles["area"]) == ("numeric", "ignored")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "inf", "2"], "inf' in row 2"),
        (["007", "12", "12"], "leading zeros"),
        (["$1.5", "€2.5"], r"mixes $ and €"),
        ([f"{n} kg" for n in range(30)], "end in 'kg'"),
        (["24-01-05", "23-11-30"], "two-digit years"),
    ],
)
def test_doubtful_columns_are_pointed_out(read, cells, message):
    assert message in " ".join(read(column(*cells)).warnings)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["NA", "None", "EU", "nan"], ["NA", "None", "EU", "nan"]),
        (["1", "1.0", "+1", "-1"], [1, 1, 1, -1]),
        (["1", "1.0", "1", "other"], ["1", "1", "1", "other"]),
        (["01", "1", "02"], ["01", "1", "02"]),
        (["True", "False"], [True, False]),
        (["0.5", "1"], [0.5, 1.0]),
        (["+", "-"], ["+", "-"]),
        (["0", "NA", "1"], [0, 1]),
    ],
)
def test_labels_keep_their_meaning(read, cells, expected):
    found = read(labels(*cells)).labels.tolist()
    assert [(type(label), label) for label in found] == [(type(label), label) for label in expected]


def test_labels_that_differ_by_case_or_space_merge_unless_told_otherwise(read):
    text = labels("Yes", "yes ", "Yes", "No")
    assert read(text).labels.tolist() == ["Yes", "Yes", "Yes", "No"]
    assert "read.merge_labels" in read(text).warnings[0]
    assert read(text, merge_labels=False).labels.tolist() == ["Yes", "yes ", "Yes", "No"]


def test_rows_without_a_label_are_set_aside_and_keys_stay(read):
    table = read(labels("a", "", "?", "b"))
    assert (table.keys.tolist(), table.unlabelled.index.tolist()) == (["1", "4"], [1, 2])
    assert table.at(table.positions_of([3])).keys.tolist() == ["4"]
    assert read(labels("a", "?"), missing_labels=[]).labels.tolist() == ["a", "?"]
    assert read(labels("", "")).frame.empty


def test_too_many_classes_are_refused_but_quantities_are_left_to_validation(read):
    with pytest.raises(DataRejected, match=r"read\.max_classes"):
        read(labels(*"abcd"), max_classes=3)
    assert read(labels(0.5, 1.5, 2.5, 3), max_classes=3).labels.tolist() == [0.5, 1.5, 2.5, 3]


@pytest.mark.parametrize("keys", [["007", "010"], ["9007199254740993", "9" * 25], ["1.10", "1.1"], ["NA", "1e5"]])
def test_keys_stay_as_written(read, keys):
    assert read(column(*keys), top={"id": "x"}).keys.tolist() == keys


def test_settings_that_name_columns_are_checked(read):
    with pytest.raises(InputError, match="Did you mean 'label'"):
        read(labels("a", "b"), "lable")
    with pytest.raises(InputError, match="'-1' in row 2"):
        read(column(1, -1), top={"sample_weight": "x"})
    assert read(column(1, 2.5), top={"sample_weight": "X"}).weights.tolist() == [1, 2.5]
    assert read("x,last,y\n1,a,c\n2,b,d\n", "last").schema.target == "last"


def test_a_second_file_gets_the_classes_of_the_first(read):
    assert read(labels("1.0", "2"), schema=read(labels("1", "Many")).schema).labels.tolist() == ["1", "2"]
    assert read(labels("YES", "no"), schema=read(labels("Yes", "No")).schema).labels.tolist() == ["Yes", "No"]
    with pytest.raises(InputError, match="'maybe' in row 2"):
        read(labels(0, "maybe"), schema=read(labels(0, 1)).schema)


def test_match_label():
    assert [match_label(text, [1, 2]) for text in ["1.0", " 2", "3"]] == [1, 2, None]
    assert [match_label(text, ["ab", "AB", "c"]) for text in ["AB", "Ab", "C"]] == ["AB", None, "c"]
    assert match_label("TRUE", [False, True]) is True


def test_a_frame_in_memory_keeps_its_index_and_is_not_changed():
    frame = pd.DataFrame({0: [1.5, 2, 3], "kind": pd.Categorical([" a", "b", "b"]), "y": [3, None, 7]}, index=[9, 4, 6])
    before = frame.copy()
    table = table_from_frame(frame, Settings(data="memory", target="y").table)
    assert table.labels.to_dict() == {9: 3, 6: 7}
    assert table.frame["kind"].tolist() == [" a", "b"]
    pd.testing.assert_frame_equal(frame, before)


TRAINING = "size;seen;code;label\n1,5;25/01/2024;007;a\n2,5;26/01/2024;x;b\n"


@pytest.mark.parametrize(
    "text", ["extra;CODE;seen;size\n0;007;01/02/2024;1,234\n0;new;;?\n", "1,234;01/02/2024;007\n;;new\n"]
)
def test_prediction_reads_by_the_training_schema(read, save, text):
    schema = read(TRAINING).schema
    features = conform(read_new_rows(save(text), schema, ReadSettings()).frame, schema)
    assert features.iloc[0].tolist() == [1.234, pd.Timestamp("2024-02-01"), "007"]
    assert features.iloc[1].isna().tolist() == [True, True, False]


def test_prediction_names_what_it_cannot_read(read, save):
    schema = read(TRAINING).schema
    with pytest.raises(InputError, match=r"'seen'.*Did you mean 'seen_on'"):
        read_new_rows(save("size,seen_on,code\n1,,x\n"), schema, ReadSettings())
    with pytest.raises(InputError, match="'size' has cells that are not numbers"):
        conform(pd.DataFrame({"size": ["big", "small"], "seen": None, "code": "x"}), schema)
    stray = read_new_rows(save("size,seen,code\nbig,,x\n2,,x\n"), schema, ReadSettings())
    assert "'big' in row 1" in stray.warnings[0]
