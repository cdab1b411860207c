"""Tables as Spark, Delta Lake and cloud stores keep them."""

import json
import uuid
from datetime import datetime

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from fsspec.implementations.memory import MemoryFileSystem

from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.formats.detection import read_cells
from gbcomponents.tables.formats.parquet import list_pieces, read_piece
from gbcomponents.tables.sources.files import SourceChanged, list_files, open_file


def cells(source):
    return read_cells(str(source), ReadSettings(), ()).frame


@pytest.fixture
def memory():
    filesystem = fsspec.filesystem("memory")
    yield filesystem
    filesystem.rm("/warehouse", recursive=True)


def test_int96_times_keep_their_year(tmp_path):
    times = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2024, 2, 25, 15, 30, 0, 123456)]
    table = pa.table({"at": times, "span": [{"end": time} for time in times]})
    pq.write_table(table, tmp_path / "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    (piece,) = list_pieces(str(tmp_path), ReadSettings())
    for frame in (cells(tmp_path / "t.parquet"), read_piece(piece, ReadSettings())):
        assert frame["at"].tolist() == frame["span.end"].tolist() == times


@pytest.mark.parametrize("option", [{"delta.enableDeletionVectors": "true"}, {"delta.columnMapping.mode": "name"}])
def test_a_delta_table_that_is_not_plain_has_one_order(tmp_path, option):
    rows = [{"tags": [tag], "x": x} for x in (1, 2, None) for tag in "ab"]
    columns = pa.schema({"tags": pa.list_(pa.string()), "x": pa.int64()})
    for at in (3, 5, 0, 4, 2, 1):
        part = pa.Table.from_pylist([rows[at]], columns)
        write_deltalake(tmp_path, part, mode="append", configuration=option if at == 3 else None)
    frame = cells(tmp_path)
    assert frame["x"].fillna(0).tolist() == [1, 1, 2, 2, 0, 0]
    assert [tag for (tag,) in frame["tags"]] == list("ababab")


def test_a_remote_delta_table_with_a_v2_checkpoint(tmp_path, memory):
    write_deltalake(tmp_path, pa.table({"x": [1, 2], "label": ["a", "b"]}))
    log = tmp_path / "_delta_log"
    (commit,) = log.glob("*.json")
    metadata = next(action for action in map(json.loads, commit.read_text().splitlines()) if "metaData" in action)
    DeltaTable(tmp_path).create_checkpoint()
    (classic,) = log.glob("*.parquet")
    actions = pq.read_table(classic, columns=["add", "remove"])
    for path in list(log.iterdir()):
        path.unlink()
    (log / "_sidecars").mkdir()
    sidecar = log / "_sidecars" / f"{uuid.uuid4()}.parquet"
    pq.write_table(actions.filter(actions["add"].is_valid()), sidecar)
    features = {"readerFeatures": ["v2Checkpoint"], "writerFeatures": ["v2Checkpoint"]}
    checkpoint = [
        {"checkpointMetadata": {"version": 0}},
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
        metadata,
        {"sidecar": {"path": sidecar.name, "sizeInBytes": sidecar.stat().st_size, "modificationTime": 0}},
    ]
    (log / f"{0:020}.checkpoint.{uuid.uuid4()}.json").write_text("\n".join(map(json.dumps, checkpoint)))
    commit.write_text(json.dumps({"commitInfo": {}}))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    memory.pipe({f"/warehouse/{path.relative_to(tmp_path)}": path.read_bytes() for path in files})
    assert cells("memory:///warehouse")["x"].tolist() == cells(tmp_path)["x"].tolist() == [1, 2]


def test_an_etag_is_the_same_with_quotes_or_without(memory, monkeypatch):
    """adlfs before 2026.5 quotes the ETag in `info`, and not in a listing."""
    memory.pipe("/warehouse/a.parquet", pd.DataFrame({"x": [1, 2]}).to_parquet())
    info, find, now = MemoryFileSystem.info, MemoryFileSystem.find, {"etag": '"0x8D1"'}
    monkeypatch.setattr(MemoryFileSystem, "info", lambda *args, **options: info(*args, **options) | now)
    monkeypatch.setattr(
        MemoryFileSystem,
        "find",
        lambda *args, **options: {name: each | {"etag": "0x8D1"} for name, each in find(*args, **options).items()},
    )
    assert cells("memory:///warehouse")["x"].tolist() == [1, 2]
    (file,) = list_files("memory:///warehouse")
    with pytest.raises(SourceChanged), open_file(file):
        now["etag"] = '"0x8D2"'
