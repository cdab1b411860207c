import pandas as pd
import pytest

from gbcomponents.settings import Settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import Schema, conform, read_new_rows, table_from_frame, write_parts, write_table
from gbcomponents.validation.problems import compare_schemas, find_problems

IN_MEMORY = Settings(data="memory", target="label").table


def column(*cells, name="x", delimiter=","):
    return f"{name}{delimiter}label\n" + "".join(f'"{cell}"{delimiter}{"ab"[n % 2]}\n' for n, cell in enumerate(cells))


def said(table):
    return " ".join(table.warnings)


@pytest.mark.parametrize(
    "spelling",
    [
        "R$ 1.234,50", "US$1,234.50", "1234.50 USD", "EUR 1.234,50", "CHF 1'234.50", "1 234,50 zł", "kr. 1.234,50",
        "1\u00a0234,50\u00a0Kč", "₩1,234.5", "R 1 234,50", "RM1,234.50", "Rs. 1,234.50", "1 234,50 ₽", "1234.5円",
    ],
)  # fmt: skip
def test_amounts_in_any_currency_are_numbers(read, spelling):
    table = read(column(spelling, spelling.replace("1", "-2")))
    assert table.own_rows["x"].tolist() == [1234.5, -2234.5]
    assert table.warnings == ()


@pytest.mark.parametrize("pattern", ["CAD{}", "INV {}", "RM {}", "R{}", "SAR 0{}"])
def test_keys_are_not_taken_for_amounts(read, pattern):
    assert read(column(*map(pattern.format, range(100, 130)))).guesses["ignored"] == {"x": "id"}


@pytest.mark.parametrize(
    ("cells", "values", "warning"),
    [
        (["6.008 €", "950 €"], [6008, 950], "read as thousands"),
        (["$6,008", "$950"], [6008, 950], "read as thousands"),
        (["1.459 €", "1.519 €"], [1.459, 1.519], "read as decimals"),
        (["6.008"] * 5 + ["950"], [6.008] * 5 + [950], "read as decimals"),
        (["1.234,- €", "12,50 €"], [1234, 12.5], ""),
        ([" -   ", " 6,081.17 ", " (5.00)"], [0, 6081.17, -5], ""),
        ([" $-   ", " $12.50 ", "$ -"], [0, 12.5, 0], ""),
        (["-", "6,081.17", "5.00"], [-1, 6081.17, 5], "If they mean zero"),
        (["-     ", "1.5   ", "12.5  "], [-1, 1.5, 12.5], ""),
    ],
)
def test_thousands_and_zeros_are_read_or_pointed_out(read, cells, values, warning):
    table = read(column(*cells, delimiter="\t"))
    assert table.frame["x"].fillna(-1).tolist() == values
    assert warning in said(table) if warning else not table.warnings


def test_a_notation_leaves_stored_numbers_alone():
    frame = pd.DataFrame({"x": [1.234, "2,5", 7, "1.000,5"], "n": [2**53 + 1, "1 000", 3, 4], "label": list("abab")})
    table = table_from_frame(frame, IN_MEMORY)
    assert table.own_rows["x"].tolist() == conform(frame, table.schema)["x"].tolist() == [1.234, 2.5, 7, 1000.5]
    assert table.frame["n"].tolist() == [2**53 + 1, 1000, 3, 4]


@pytest.mark.parametrize(
    "spelling",
    [
        "25-MAR-24 03.30.00.000000 PM", "2024-03-25-15.30.00.000000", "Mar 25 2024  3:30PM", "25MAR2024:15:30:00",
        "Mar 25 2024  3:30:00:000PM", "2024-03-25 15:30:00.0000000", "20240325T153000", "Mon Mar 25 15:30:00 2024",
        "25. März 2024 um 15:30 Uhr", "lundi 25 mars 2024 à 15h30", "25 de marzo de 2024 15:30", "25-mrt-2024 15:30",
        "25 marca 2024 15:30", "25 марта 2024 г. 15:30", "25. maaliskuuta 2024 15:30", "2024. március 25. 15:30",
        "2024年3月25日 15:30", "March 25, 2024 at 3:30\u202fPM", "2024-03-25 16:30:00+01", "2024-03-25 15:30:00 UTC",
        "2024-03-25 16:30:00.000 +0100", "2024-03-25 16:30:00 +0100 CET", "2024-03-25 16:30:00.000 Europe/Paris",
        "25-MAR-24 11.30.00.000000000 AM AMERICA/NEW_YORK", "25/Mar/2024:16:30:00 +0100", "2024-03-25 08:30:00 PDT",
        "Mon Mar 25 16:30:00 CET 2024", "Mon Mar 25 2024 16:30:00 GMT+0100 (Central European Standard Time)",
        "2024-03-25T16:30:00+01:00[Europe/Paris]", "Mon, 25 Mar 2024 15:30:00 GMT", "2024-03-25 15:30:00,000",
    ],
)  # fmt: skip
def test_times_of_databases_logs_and_other_languages(read, spelling):
    table = read(column(spelling, spelling.replace("25", "26")))
    in_utc = conform(table.own_rows, table.schema.model_copy(update={"zones": {}}))
    assert in_utc["x"].tolist() == list(pd.date_range("2024-03-25 15:30", periods=2))


def test_the_language_comes_from_the_whole_column(read):
    assert read(column("5 listopada 2024", "5 maja 2024")).frame["x"].dt.month.tolist() == [11, 5]
    assert read(column("5 listopada 2024", "5 svibnja 2024")).frame["x"].dt.month.tolist() == [10, 5]
    assert read(column("févr. 2024", "aout 2024")).frame["x"].dt.month.tolist() == [2, 8]


@pytest.mark.parametrize("cells", [["5/22/55", "3/18/75"], ["22-May-55", "18-Mar-75"]])
def test_a_guessed_century_is_pointed_out(read, cells):
    births, other = read(column(*cells, name="birth_date")), read(column(*cells))
    assert births.own_rows["birth_date"].dt.year.tolist() == [1955, 1975]
    assert "century" in said(births)
    assert "1975 to 2055" in said(other)
    assert other.own_rows["x"].tolist() == cells


@pytest.mark.parametrize(
    ("placeholder", "is_gap"),
    [
        ("0000-00-00", True), ("00.00.0000", True), ("0000-00-00 00:00:00", True), ("infinity", True),
        ("0001-01-01T00:00:00", False), ("31.12.9999", False), ("1900-01-01", False),
    ],
)  # fmt: skip
def test_placeholders_leave_a_column_of_dates(read, placeholder, is_gap):
    table = read(column("2024-03-25", "2023-01-02", *[placeholder] * 6))
    assert table.schema.roles["x"] == "datetime"
    assert table.frame["x"].isna().tolist() == [False] * 2 + [is_gap] * 6
    assert placeholder in said(table)


@pytest.mark.parametrize(("pattern", "kind"), [("{}.50 CR", "amounts"), ("2024-03-25 10:{}:00 IST", "times")])
def test_unread_quantities_are_not_called_ids(read, pattern, kind):
    table = read(column(*map(pattern.format, range(10, 40))))
    assert f"seems to hold {kind}" in said(table)
    assert find_problems(table, IN_MEMORY)["id_like_columns"] is None


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [
        ("x", "{}", "02134"), ("x", "{}", "94105-1234"), ("x", "{}.5", "pending"), ("x", "{}", "+4930123456"),
        ("x", "{}.5", "12345678901234567"), ("x", "{}", "12E3"), ("x", "${}", "€5"), ("phone", "612 345 {}", "612"),
        ("x", "2024-01-01 10:00:00.{}", "soon"), ("x", "2024-01-01 10:00:00.{}", "2024-01-01 10:00:00.123456789"),
        ("x", "007", "007"),
    ],
)  # fmt: skip
def test_exports_keep_what_typing_loses(read, name, usual, odd):
    cells = [*(usual.format(100 + n % 30) for n in range(60)), odd]
    table = read(column(*cells, name=name))
    assert table.frame[name].dtype.kind in "ifM"
    assert table.own_rows[name].tolist() == cells
    assert table.at([60, 2]).own_rows[name].tolist() == [odd, cells[2]]


def test_weights_and_new_rows_keep_their_cells_too(read, save):
    assert read(column("01", "2"), top={"sample_weight": "x"}).own_rows["x"].tolist() == ["01", "2"]
    rows = read_new_rows(save("x,note\n007,a\nlots,b\n5,c\n", "new.csv"), read(column(1, 2)).schema, ReadSettings())
    assert (rows.frame["x"].dropna().tolist(), rows.own_rows["x"].tolist()) == ([7, 5], ["007", "lots", "5"])


def test_a_part_with_text_makes_the_column_text(tmp_path):
    write_parts([pd.DataFrame({"x": [1]}), pd.DataFrame({"x": ["02"]})], tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["x"].tolist() == ["1", "02"]


def test_levels_that_look_the_same_are_one(read):
    table = read(column("Orléans", "Orle\u0301ans", "Orléans\u200b", "Orléans", "A\u00a0B", "A B", "A B", "m²", "m2"))
    assert table.frame["x"].unique().tolist() == ["Orléans", "A B", "m²", "m2"]
    assert "look the same" in said(table)
    later = pd.DataFrame({"x": ["Orle\u0301ans"]})
    assert conform(later, table.schema)["x"].tolist() == ["Orléans"]
    assert conform(later, table.schema.model_copy(update={"format_version": 1}))["x"].tolist() == ["Orle\u0301ans"]


@pytest.mark.parametrize("word", ["NA", "NaN", "null", "#DIV/0!", "."])
def test_a_word_for_no_value_is_not_a_class_unnoticed(read, word):
    text = f"x,label\n1,yes\n2,no\n5,{word}\n"
    assert f"{word!r} is read as a class" in said(read(text))
    assert not read(text, missing_labels=[]).warnings


def test_declared_classes_stay_apart(read):
    table = read("@relation r\n@attribute x numeric\n@attribute label {hid,hId}\n@data\n1,hid\n2,hId\n", name="t.arff")
    assert table.labels.tolist() == ["hid", "hId"]
    assert read("x,label\n1,hId\n2,hid\n", schema=table.schema).labels.tolist() == ["hId", "hid"]


TRUTHS = [("True", "False"), ("t", "f"), ("yes", "no"), ("Y", "N"), ("1", "0"), ("WAHR", "FALSCH")]


@pytest.mark.parametrize("trained", TRUTHS)
def test_truth_values_are_read_in_any_spelling(read, save, trained):
    table = read(column(*trained))
    schema = Schema.model_validate_json(table.schema.model_dump_json())
    expected = conform(table.frame, schema)["x"].tolist()
    for later in [*TRUTHS, (True, False), (1.0, 0.0)]:
        assert conform(pd.DataFrame({"x": later}), schema)["x"].tolist() == expected
        assert conform(pd.DataFrame({"x": later[1:]}), schema)["x"].tolist() == expected[1:]
    rows = read_new_rows(save(column("on", "off")), schema, ReadSettings())
    assert (conform(rows.frame, schema)["x"].tolist(), rows.own_rows["x"].tolist()) == (expected, ["on", "off"])


def test_letters_that_are_no_truth_values_stay(read):
    assert conform(pd.DataFrame({"x": ["F", "no"]}), read(column("F", "M")).schema)["x"].tolist() == ["F", "no"]


def test_labels_of_a_second_file_may_spell_truth_otherwise(read):
    schema = read("x,label\n1,True\n2,False\n").schema
    assert read("x,label\n1,f\n2,t\n", schema=schema).labels.tolist() == [False, True]
    assert read("x,label\n1,0\n2,1\n", schema=schema).labels.tolist() == [False, True]


@pytest.mark.parametrize(("cells", "passes"), [(["R$ 1", "R$ 2"], True), (["1 mai 2024"] * 2, True), ([1, 2], False)])
def test_a_column_that_is_now_understood_does_not_fail_an_older_pipeline(read, cells, passes):
    table, before = read(column(*cells, cells[0].replace("1", "3") if passes else 3)), read(column("u", "v")).schema
    older = before.model_copy(update={"format_version": 1})
    assert (compare_schemas(table, older, IN_MEMORY)["changed_schema"] is None) == passes
    assert compare_schemas(table, before, IN_MEMORY)["changed_schema"]


@pytest.mark.parametrize("text", ["a\rb", "a\r\nb", "a_x000D_b", "=_x0041__x0042_"])
def test_a_workbook_keeps_returns_and_what_looks_like_an_escape(read, tmp_path, text):
    write_table(pd.DataFrame({"x": [text, "c"], "label": ["a", "b"]}), tmp_path / "out.xlsx")
    assert read(tmp_path / "out.xlsx").frame["x"].tolist() == [text, "c"]


def test_large_integers_beside_a_gap_stay_exact(read):
    table = read(column(1 - 2**63, "", 2**53 + 1), roles={"x": "numeric"})
    assert table.own_rows["x"].dropna().tolist() == [1 - 2**63, 2**53 + 1]
