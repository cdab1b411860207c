"""Any cell gives a value, a gap or a clear error."""

import warnings

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import conform, frame_digest, table_from_frame
from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.plain import plain_numbers


def joined(*pieces):
    return st.lists(st.sampled_from(pieces), max_size=7).map("".join)


NUMBERS = joined(*"0179.,+-−–()%$€e' ５٣", "000", "234", "9" * 20, "USD", "R$", "kr.", "inf", "nan", "E400")
DAYS = st.tuples(
    st.sampled_from(["0", "00", "1", "13", "29", "31", "99", "0001", "1677", "2024", "9999"]),
    st.sampled_from(["00", "2", "02", "12", "13", "feb", "März", "Sept", "maybe"]),
    st.sampled_from(["00", "01", "31", "55", "0000", "0001", "1900", "2024", "9999", "٢٤"]),
).flatmap(lambda parts: st.sampled_from(["-", "/", ".", " "]).map(lambda mark: mark.join(parts)))
CLOCKS = st.sampled_from(["", " 00:00", "T23:59:59.999999999", " 24:00:60", " 3.30.00 PM", " 13:00 pm", " 2h30"])
ZONES = st.sampled_from(["", "", "Z", "+14:00", "-99", " PST", " Europe/Paris", " Mars/Olympus", " +0100 CET"])
DATES = st.tuples(DAYS, CLOCKS, ZONES).map("".join)
ANY = NUMBERS | DATES | st.text(max_size=8) | st.none()
STORED = st.floats() | st.integers(-(2**70), 2**70) | st.booleans()


def check(cells, role, usual):
    """A filled cell without a value is named in a warning and exported as written, unless it means no value."""
    frame = pd.DataFrame({"x": pd.Series([*cells, *usual], dtype=object), "label": "a"})
    settings = Settings(data="memory", target="label", read={"roles": {"x": role} if role else {}})
    try:
        table = table_from_frame(frame, settings.table)
    except InputError as error:
        assert "'x'" in str(error)
        return
    assert len(frame_digest(table.frame)) == 64
    with warnings.catch_warnings(action="ignore"):
        assert len(conform(table.frame, table.schema)) == len(frame)
    for cell, value, exported in zip(cells, table.frame["x"], table.own_rows["x"], strict=False):
        if isinstance(cell, str) and pd.isna(value) and set(cell) & set("12345678"):
            assert table.warnings
            assert exported == cell.strip()


@given(st.lists(NUMBERS | STORED, min_size=1, max_size=4))
def test_any_number(cells):
    check(cells, "numeric", ["1", "2", "3", "4"])


@given(st.lists(DATES, min_size=1, max_size=3))
def test_any_date(cells):
    check(cells, "datetime", ["2024-01-01"] * 3)


@given(st.lists(ANY | STORED, min_size=1, max_size=4))
def test_any_column(cells):
    check(cells, None, [])


@given(
    st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]), st.sampled_from(["{}", "{} €", "R$ {}"])
)
def test_an_amount_is_read_as_written(cents, marks, dress):
    text = dress.format(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)))
    assert Notation(pd.DataFrame(), ReadSettings()).numbers(pd.Series([text]))[0] == cents / 100


PLAIN = st.floats().map(repr) | st.integers().map(str) | st.sampled_from(["", "NA", "-", "1.234", "-0", "1.0", "1e+3"])


@given(st.lists(PLAIN | st.none(), min_size=1, max_size=3))
def test_the_quick_path_changes_nothing(cells):
    column = pd.Series(cells, dtype="str", name="x")
    quick, careful = (Notation(column.to_frame(), ReadSettings()) for _ in range(2))
    if (values := plain_numbers([column], quick).get("x")) is not None:
        pd.testing.assert_series_equal(values, careful.numbers(column), check_exact=True)
        assert (quick.decimals, quick.warnings) == (careful.decimals, careful.warnings)
