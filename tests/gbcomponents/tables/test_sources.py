import bz2
import datetime
import gzip
import importlib.util
import json
import zlib

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from deltalake import DeltaTable, write_deltalake

from gbcomponents.comparison.datasets import find_tables
from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import read_table
from gbcomponents.tables.formats.detection import read_cells
from gbcomponents.tables.formats.parquet import list_pieces, read_piece

FRAME = pd.DataFrame({"age": [31, 45, 27, 52], "km": [1.5, None, 2.25, 8.0], "label": ["yes", "no", "no", "yes"]})
CSV = FRAME.to_csv(index=False).encode()


def cells(source, expected=("label",), **options):
    return read_cells(str(source), ReadSettings(**options), expected).frame


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def write_stream(path):
    table = pa.table(FRAME)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write(table)


WRITERS = {
    "t.feather": FRAME.to_feather,
    "t.arrows": write_stream,
    "t.ods": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "t.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV, 5)),
    "t.csv.deflate": lambda path: path.write_bytes(zlib.compress(CSV)),
    "t.csv.zst": lambda path: path.write_bytes(pa.compress(CSV, "zstd", asbytes=True)),
    "t.csv.lz4": lambda path: path.write_bytes(pa.compress(CSV, "lz4", asbytes=True)),
    "t.csv.br": lambda path: path.write_bytes(pa.compress(CSV, "brotli", asbytes=True)),
    **{
        f"{orient}{indent}.json": lambda path, how=(orient, indent): FRAME.to_json(path, orient=how[0], indent=how[1])
        for orient in ("columns", "index", "split", "table", "records")
        for indent in (0, 2)
    },
    "lists.json": lambda path: path.write_text(json.dumps(FRAME.to_dict("list"))),
    "grid.json": lambda path: path.write_text(json.dumps([list(FRAME), *json.loads(FRAME.to_json(orient="values"))])),
    "answer.json": lambda path: path.write_text(json.dumps({"count": 4, "results": FRAME.to_dict("records")})),
    "jq.json": lambda path: path.write_text("\n".join(json.dumps(row, indent=2) for row in FRAME.to_dict("records"))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_table_and_is_refused_when_cut_off(read, tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    pd.testing.assert_frame_equal(read(path).frame, FRAME)
    with pytest.raises(InputError, match="truncated"):
        read(path.read_bytes()[:-20], name=name)


def test_an_old_workbook(read, tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    for at, name in enumerate(["x", "day", "label"]):
        sheet.write(0, at, name)
    for row, day in enumerate([datetime.datetime(2024, 2, 1), datetime.datetime(2024, 2, 2, 9, 30)], start=1):
        sheet.write(row, 0, 7 * row)
        sheet.write(row, 1, day, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
    sheet.write_merge(1, 2, 2, 2, "a")
    book.save(tmp_path / "t.xls")
    assert read(tmp_path / "t.xls").frame.to_numpy().tolist() == [
        [7, pd.Timestamp("2024-02-01"), "a"],
        [14, pd.Timestamp("2024-02-02 09:30"), "a"],
    ]


def test_nested_parquet_is_read_like_json_lines(save, tmp_path):
    rows = [{"to": {"city": "Ulm", "at": {"km": 1.5}}, "vector": [0.5, 1.0]}, {"to": None, "vector": None}]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "t.parquet")
    for source in (tmp_path / "t.parquet", save("\n".join(map(json.dumps, rows)))):
        frame = cells(source)
        assert frame.loc[0, ["to.city", "to.at.km"]].tolist() == ["Ulm", 1.5]
        assert list(frame["vector"][0]) == [0.5, 1.0]
        assert frame.iloc[1].isna().all()


def test_a_far_year_in_a_struct(read, tmp_path):
    times = pa.array([10**18, 0], pa.timestamp("us"))
    pq.write_table(pa.table({"m": pa.StructArray.from_arrays([times], ["at"]), "label": ["a", "b"]}), tmp_path / "t")
    assert read(tmp_path / "t").frame["m.at"][1] == pd.Timestamp("1970-01-01")


def test_stored_numbers_stay_numbers_beside_text(save):
    assert cells(save('{"x": 1.234}\n{"x": "2,5"}\n'))["x"].tolist() == [1.234, "2,5"]


def test_one_nested_record_is_not_taken_for_columns(save):
    assert cells(save('{"a": {"x": 1}, "b": {"x": 2}}'), ["a.x", "b.x"]).to_numpy().tolist() == [[1, 2]]


@pytest.mark.parametrize("headers", ["11", "10", "00"])
def test_csv_parts(read, tmp_path, headers):
    first, second = ("x,note,label\n" * int(flag) for flag in headers)
    folder = fill(
        tmp_path / "parts",
        {
            "day=1/part-0.csv": "",
            "day=1/part-1.csv.gz": gzip.compress(f"{first}1.5,,a\n2.5,,b\n".encode()),
            "day=1/.part-1.csv.gz.crc": b"crc\0",
            "day=1/part-2.csv.gz": gzip.compress(b""),
            "day=2/part-0.csv": f"{second}4.5,late,a\n",
            "day=2/part-1.csv": second,
            "_SUCCESS": "",
            "manifest": "{}",
        },
    )
    for source in (folder, folder / "*" / "part-*", folder / "day=?", folder / "**" / "*.csv*"):
        assert cells(source, ()).to_numpy().tolist() == [
            ["1.5", "", "a", "1"],
            ["2.5", "", "b", "1"],
            ["4.5", "late", "a", "2"],
        ]


def test_parts_are_matched_by_name(read, tmp_path):
    fill(tmp_path, {"c/1.csv": "x,label\n1,a\n", "c/2.csv": "label,x\nb,2\n"})
    fill(tmp_path, {"j/1.json": '{"label": "a"}', "j/2.json": '{"label": "b", "x": 2}'})
    assert read(tmp_path / "c").frame.to_dict("list") == {"x": [1, 2], "label": ["a", "b"]}
    assert read(tmp_path / "j").frame.fillna(0).to_dict("list") == {"x": [0, 2], "label": ["a", "b"]}


@pytest.mark.parametrize(
    ("files", "source", "message"),
    [
        ({"1.csv": CSV, "2.csv": "age,label\n1,a\n"}, "", r"2\.csv differs from 1\.csv in the columns \['km'\]"),
        ({"1.csv": CSV, "2.csv": CSV + b"1,2\n"}, "", r"2\.csv: .* line 6 has 2"),
        ({"1.csv": CSV, "2.json": '{"a": 1}'}, "", r"2\.json is jsonl"),
        ({"1.csv": CSV}, "*.tsv", "No file matches"),
        ({"_SUCCESS": ""}, "", "no data files"),
        ({"data/0.parquet": "", "metadata/v1.metadata.json": "{}"}, "", "Iceberg"),
        ({"data/k=1/0.parquet": "", "metadata/v1.metadata.json": "{}"}, "data", "Iceberg"),
        ({"0.parquet": "", ".hoodie/hoodie.properties": ""}, "", "Hudi"),
        ({"0.parquet": "", "_delta_log/00000000000000000000.json": "{"}, "", "Delta table that is damaged"),
        ({"0.csv.snappy": b"\0\0\1\0"}, "", "Hadoop's snappy"),
        ({"0.avro": b"Obj\x01\x04"}, "", "Avro"),
    ],
)
def test_a_folder_is_refused_for_its_true_cause(read, tmp_path, files, source, message):
    with pytest.raises(InputError, match=message):
        read(fill(tmp_path / "t", files) / source)


def test_brackets_in_a_name_that_exists_are_no_pattern(read, tmp_path):
    fill(tmp_path, {"[new]/t[1].csv": CSV})
    assert len(read(tmp_path / "[new]/t[1].csv").frame) == len(read(tmp_path / "[new]/*.csv").frame) == 4


@pytest.fixture
def delta(tmp_path):
    """Three rows now, after an overwrite, a delete, a checkpoint and a new column."""
    path = tmp_path / "lake" / "table"
    rows = pa.table({"x": [1, 2, 3], "city": ["São Paulo", "007", "a/b %"], "label": ["a", "b", "a"]})
    write_deltalake(path, rows, partition_by=["city"])
    write_deltalake(path, rows, mode="overwrite")
    DeltaTable(path).delete("x = 2")
    DeltaTable(path).create_checkpoint()
    later = pa.table({"x": [4], "city": ["007"], "label": ["b"], "new": [0.5]})
    write_deltalake(path, later, mode="append", schema_mode="merge")
    return path


def test_a_delta_table_gives_its_current_rows(delta):
    whole = cells(delta)
    assert sorted(whole[["x", "city", "label", "new"]].fillna(0).to_numpy().tolist()) == [
        [1, "São Paulo", "a", 0],
        [3, "a/b %", "a", 0],
        [4, "007", "b", 0.5],
    ]
    pieces = [read_piece(piece, ReadSettings()) for piece in list_pieces(str(delta), ReadSettings(), rows=1)]
    pd.testing.assert_frame_equal(pd.concat(pieces), whole)
    for source in (delta / "**" / "*.parquet", delta / "city=007", delta.parent):
        with pytest.raises(InputError, match="keeps deleted rows"):
            list_pieces(str(source), ReadSettings())


def test_remote_delta_tables_and_patterns(delta):
    memory = fsspec.filesystem("memory")
    files = {f"/lake/t/{path.relative_to(delta)}": path.read_bytes() for path in delta.rglob("*") if path.is_file()}
    memory.pipe(files | {"/lake/csv/1.csv": CSV, "/lake/csv/2.csv": CSV, "/lake/csv/3.txt": b"other"})
    try:
        pd.testing.assert_frame_equal(cells("memory:///lake/t"), cells(delta))
        assert len(read_table(Settings(data="memory:///lake/csv/*.csv", target="label").table).frame) == 8
    finally:
        memory.rm("/lake", recursive=True)


@pytest.mark.parametrize("option", [{"delta.enableDeletionVectors": "true"}, {"delta.columnMapping.mode": "name"}])
def test_a_delta_table_whose_files_are_not_plain(tmp_path, option):
    write_deltalake(tmp_path, pa.table(FRAME), configuration=option)
    DeltaTable(tmp_path).delete("age = 27")
    assert sorted(cells(tmp_path)["age"]) == [31, 45, 52]
    with pytest.raises(InputError, match="in pieces"):
        list_pieces(str(tmp_path), ReadSettings())


def test_a_delta_log_without_a_schema(tmp_path, monkeypatch):
    actions = [{"add": {"path": "old"}}, {"remove": {"path": "old"}}, {"add": {"path": "new"}}]
    log = {f"_delta_log/{at:020}.json": json.dumps(action) for at, action in enumerate(actions)}
    fill(tmp_path, log | {"old": FRAME.to_parquet(), "new": FRAME.head(3).to_parquet()})
    assert len(cells(tmp_path)) == 3
    assert list(find_tables([str(tmp_path)]).values()) == [str(tmp_path)]
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match="'delta' extra"):
        cells(tmp_path)


def test_a_comparison_takes_csv_parts_as_one_table(tmp_path):
    fill(tmp_path, {"one/part-00000.csv": CSV, "one/part-00001.csv": CSV, "two/a.csv": CSV, "two/b.csv": CSV})
    assert list(find_tables([str(tmp_path / "one"), str(tmp_path / "two")])) == ["one", "a", "b"]
    with pytest.raises(InputError, match="Only Parquet and Delta"):
        list_pieces(str(tmp_path / "one"), ReadSettings())
