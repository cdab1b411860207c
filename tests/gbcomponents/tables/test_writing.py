import os

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.tables import frame_digest, read_table, row_hashes, write_parts, write_table
from tests.gbcomponents.made_tables import read_text_cells

AWKWARD = st.sampled_from(
    ["NA", "007", "1.0", "=1+1", "'=1", "a,b", 'a "b"', "a\nb", "a\rb", "a;b\tc", "-", "é", "_x000D_"]
)
WORDS = AWKWARD | st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6).filter(
    lambda word: word != "?"
)
ROWS = st.tuples(
    WORDS,
    st.integers(-(2**63), 2**63 - 1) | st.none(),
    st.floats(allow_nan=False) | st.none(),
    st.datetimes(pd.Timestamp("1950-01-01"), pd.Timestamp("2100-01-01")) | st.none(),
    WORDS | st.none(),
    st.sampled_from(["NA", "None", "yes"]),
)
TYPES = {"key": "str", "n": "Int64", "size, km": "float64", "at": "datetime64[us]", "age<30": "str", "label": "str"}
ROLES = {"n": "numeric", "size, km": "numeric", "at": "datetime", "age<30": "categorical"}
FRAME = pd.DataFrame({"note": ["=1+1", "-5", "@home"], "x": [-1.5, 2, 3]})


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("ending", ["csv", "tsv.gz", "parquet", "xlsx", "jsonl"])
@settings(max_examples=20)
@given(rows=st.lists(ROWS, min_size=1, max_size=5))
def test_values_come_back_exact(tmp_path_factory, ending, rows):
    frame = pd.DataFrame(rows, columns=list(TYPES), dtype=object).astype(TYPES)
    frame["key"] = "k" + frame["key"]
    path = tmp_path_factory.mktemp("written") / f"table.{ending}"
    write_table(frame, path)
    table = read_table(Settings(data=str(path), target="label", id="key", read={"roles": ROLES}).table)
    assert cells(table.frame) == cells(frame)


@settings(max_examples=20)
@given(words=st.lists(WORDS, min_size=1, max_size=5))
def test_escaping_for_people_is_undone(tmp_path_factory, words):
    frame = pd.DataFrame({"=name": words, "decision": "keep"})
    path = tmp_path_factory.mktemp("written") / "suspects.csv"
    write_table(frame, path, for_people=True)
    pd.testing.assert_frame_equal(read_text_cells(path), frame)


@pytest.mark.parametrize("ending", ["csv.gz", "parquet", "xlsx", "jsonl"])
def test_parts_make_one_table(read, tmp_path, ending):
    first = pd.DataFrame({"n": [1], "x": [2], "label": ["a"]})
    second = pd.DataFrame({"n": pd.array([None], dtype="Int64"), "x": [2.5], "label": ["b"]})
    write_parts(iter([first[:0], first, second]), tmp_path / f"out.{ending}")
    assert cells(read(tmp_path / f"out.{ending}").frame) == [[1, 2, "a"], [None, 2.5, "b"]]


def test_formulas_are_reported_escaped_or_stored_as_text(tmp_path):
    assert "'=1+1' in row 1 and 1 more" in write_table(FRAME, tmp_path / "data.csv")[0]
    assert write_table(FRAME[1:2], tmp_path / "data.csv") == ()
    write_table(FRAME, tmp_path / "people.csv", for_people=True)
    assert (tmp_path / "people.csv").read_text().splitlines()[1:] == ["'=1+1,-1.5", "-5,2.0", "'@home,3.0"]
    write_table(FRAME, tmp_path / "data.xlsx")
    assert [cell.data_type for cell in openpyxl.load_workbook(tmp_path / "data.xlsx").active[2]] == ["s", "n"]


def test_an_input_is_never_overwritten(save, tmp_path):
    source = save("precious")
    (tmp_path / "soft.csv").symlink_to(source)
    os.link(source, tmp_path / "hard.csv")
    for name in ["table.csv", "soft.csv", "hard.csv"]:
        with pytest.raises(InputError, match="overwrite"):
            write_table(FRAME, tmp_path / name, inputs=[source])
    assert source.read_text() == "precious"


@pytest.mark.parametrize(("name", "message"), [("out.txt", "format"), ("table.csv/out.csv", "not a folder")])
def test_an_impossible_output_is_refused(save, tmp_path, name, message):
    save("a file")
    with pytest.raises(InputError, match=message):
        write_table(FRAME, tmp_path / name)


def test_a_failed_write_leaves_the_old_file(save, tmp_path):
    old = save("old", "out.xlsx")
    with pytest.raises(InputError, match="control characters"):
        write_table(pd.DataFrame({"x": ["a\x01"]}), old)
    assert (old.read_text(), list(tmp_path.iterdir())) == ("old", [old])


MIXED = pd.DataFrame(
    {"n": [0, 2], "text": ["a", None], "at": pd.to_datetime(["2024-01-01", None]), "key": [2**53, 2**53 + 1]}
)


def test_row_hashes_ignore_storage_and_column_order():
    other = MIXED.astype({"n": float, "text": "category", "at": "datetime64[ns]", "key": "UInt64"}).iloc[:, ::-1]
    assert row_hashes(other).tolist() == row_hashes(MIXED).tolist() == row_hashes(MIXED.astype(object)).tolist()


def test_hashes_never_change():
    assert row_hashes(MIXED).tolist() == [2955813528303615376, 11922429649887850822]


def test_hashes_see_every_cell_and_name():
    changed = [
        MIXED,
        MIXED.assign(key=2**53),
        MIXED.assign(text=["a", ""]),
        MIXED.assign(at=MIXED["at"] + pd.Timedelta(1, "ns")),
        MIXED.rename(columns={"n": "key", "key": "n"}),
        MIXED[::-1],
    ]
    assert len({frame_digest(frame) for frame in changed}) == len(changed)
    assert len({tuple(row_hashes(frame)) for frame in changed}) == len(changed)
