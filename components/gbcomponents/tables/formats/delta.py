"""Finds the current snapshot of a Delta table, whose folder also keeps the files of earlier ones."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from gbcomponents.errors import InputError, require_extra
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.sources.files import File, check_size, list_files, local_path, open_file
from gbcomponents.tables.sources.parts import DELTA_LOG, files_inside

_SIDECARS = f"{DELTA_LOG}/_sidecars"  # where a V2 checkpoint lists the table's files
_PLAIN_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "variantType", "columnMapping"}
"""Features that leave the files readable as they are. Column mapping does until a mode is set."""


@dataclass(frozen=True)
class Snapshot:
    """The files that make up a table now, and what its log says about them."""

    files: list[File]
    partitions: pa.Table | None = None
    """A row for each file, with the cells that all its rows share."""
    columns: pa.Schema | None = None
    is_plain: bool = True
    """Whether the files hold just the table's rows under its names: no deletion vectors, no column mapping."""


def find_snapshot(source: str) -> Snapshot:
    """Read the table's log, and none of its rows."""
    require_extra("deltalake", "delta", "It is a Delta table, and reading one")
    from deltalake import DeltaTable

    with _local_copy(source, []) as folder:
        if (names := _replay_bare_log(folder / DELTA_LOG)) is not None:
            return Snapshot(_named(source, names))
        table = DeltaTable(folder)
        added = pa.table(table.get_add_actions(flatten=True)).sort_by("path")
        metadata, features = table.metadata(), set(table.protocol().reader_features or ())
        columns = pa.schema(table.schema().to_arrow())
    files = _named(source, added["path"].to_pylist())
    if features - _PLAIN_FEATURES or metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
        return Snapshot(files, is_plain=False)
    partitions = {name: added[f"partition.{name}"] for name in metadata.partition_columns if files}
    return Snapshot(files, pa.table(partitions), columns)


def scan(source: str, snapshot: Snapshot, read: ReadSettings) -> pa.Table:
    """Return the rows of a table that is not plain, as deltalake's own engine reads them."""
    from deltalake import DeltaTable

    vectors = [file for file in list_files(source) if file.name.endswith(".bin")]
    with _local_copy(source, [*snapshot.files, *vectors]) as folder:
        table, batches, size = DeltaTable(folder), [], 0
        columns = pa.schema(table.schema().to_arrow())
        for batch in pa.RecordBatchReader.from_stream(table.scan()):
            batches.append(batch.cast(columns))
            size += batches[-1].nbytes
            check_size(size, read.max_unpacked_megabytes, "read.max_unpacked_megabytes")
    return _in_order(pa.Table.from_batches(batches, columns))


def _in_order(table: pa.Table) -> pa.Table:
    """Sort the rows by their cells, from left to right, since the engine returns them in another order each time."""
    keys = [column for column in table.columns if not pa.types.is_nested(column.type)]
    nested = [column for column in table.columns if pa.types.is_nested(column.type)]
    if nested and not (keys and _tell_rows_apart(keys)):  # Arrow sorts no lists or maps, and their text is slow to make
        keys += [pa.array((repr(cell.as_py()) for cell in column), pa.large_string()) for column in nested]
    by = _numbered(keys)
    return table.take(pc.sort_indices(by, [(name, "ascending") for name in by.column_names]))


def _tell_rows_apart(keys: list[pa.ChunkedArray]) -> bool:
    table = _numbered(keys)
    return len(table.group_by(table.column_names).aggregate([])) == len(table)


def _numbered(columns: list[pa.ChunkedArray]) -> pa.Table:
    """Arrow would take a name with a dot for the field of a struct."""
    return pa.table({str(place): column for place, column in enumerate(columns)})


@contextmanager
def _local_copy(source: str, files: list[File]) -> Iterator[Path]:
    """Yield a folder with the log and `files`. Fetching them here gives every source the same credentials."""
    from deltalake.exceptions import DeltaError

    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        if (folder := local_path(source)) is None:
            folder = Path(scratch)
            log = {f"{DELTA_LOG}/{file.name}": file for file in list_files(f"{source.rstrip('/')}/{DELTA_LOG}")}
            log |= {f"{_SIDECARS}/{file.name}": file for file in files_inside(source, _SIDECARS)}
            for name, file in (log | {file.name: file for file in files}).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with open_file(file) as stream, (folder / name).open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
        try:
            yield folder.absolute()
        except (DeltaError, pa.ArrowException, KeyError, TypeError, ValueError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"It is a Delta table that is damaged, or too new for deltalake ({cause}).") from None


def _replay_bare_log(log: Path) -> list[str] | None:
    """Return the files of a whole log that only adds and removes them, which deltalake refuses for lack of a schema."""
    commits, names = sorted(log.glob("*.json")), set[str]()
    if not commits or [commit.stem for commit in commits] != [f"{at:020}" for at in range(len(commits))]:
        return None
    for commit in commits:
        for action in map(json.loads, filter(bytes.strip, commit.read_bytes().splitlines())):
            if set(action) - {"add", "remove", "commitInfo"} or "deletionVector" in action.get("add", ()):
                return None
            if "add" in action:
                names.add(action["add"]["path"])
            elif "remove" in action:
                names.discard(action["remove"]["path"])
    return sorted(names)


def _named(source: str, paths: list[str]) -> list[File]:
    """Return the files that the log names by their URL-encoded paths."""
    stored = {file.name: file for file in list_files(source)}
    files = []
    for path in paths:
        if (file := stored.get(unquote(path)) or stored.get(path)) is None:
            raise InputError(f"The Delta table's log names {path}, which is not in its folder. Copy the whole table.")
        files.append(file)
    return files
