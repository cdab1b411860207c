"""Reads Parquet in pieces of whole row groups, which separate processes can fetch by themselves."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, check_width
from gbcomponents.tables.columns.roles import type_key
from gbcomponents.tables.formats.arrow import flat_columns, to_frame
from gbcomponents.tables.formats.delta import Snapshot, find_snapshot, scan
from gbcomponents.tables.sources.files import File, check_size, open_file
from gbcomponents.tables.sources.parts import folder_cells, is_delta, list_parts

_PIECE_ROWS = 250_000  # enough that a task's overhead on a cluster hardly counts


@dataclass(frozen=True)
class _RowGroup:
    file: File
    number: int
    rows: int
    size: int
    folder_cells: dict[str, object]
    """The values that folders such as `year=2024` give to every row."""


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of a table, from position `start`."""

    start: int
    groups: tuple[_RowGroup, ...]
    columns: pa.Schema
    """The types that all files of the table share."""

    @property
    def rows(self) -> int:
        return sum(group.rows for group in self.groups)

    def narrowed(self, names: Collection[str]) -> "Piece":
        """Leave the other columns unread, unless a name is not stored as it is, like that of a struct's field."""
        if not set(names) <= set(self.columns.names):
            return self
        return replace(self, columns=pa.schema([field for field in self.columns if field.name in names]))


def are_parquet(files: list[File]) -> bool:
    """Whether the parts of a table are Parquet, by a name or else by the first one's content."""
    if any(file.name.endswith(".parquet") for file in files):
        return True
    with open_file(files[0]) as stream:
        return stream.read(5) == b"PAR1\x15"


def read_parquet(source: str, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Return the rows of a file, of a Delta table, or of all files in a folder in the order of their names."""
    snapshot = _find_files(source)
    if [file.name for file in snapshot.files] != [""]:  # one file was measured before it was unpacked
        check_size(sum(file.size for file in snapshot.files), read.max_megabytes, "read.max_megabytes")
    if not snapshot.is_plain:
        return to_frame(flat_columns(scan(source, snapshot, read)), read, notes)
    groups, columns = _survey(snapshot, read)
    check_size(sum(group.size for group in groups), read.max_unpacked_megabytes, "read.max_unpacked_megabytes")
    return _load(Piece(0, tuple(groups), columns), read, notes)


def list_pieces(source: str, read: ReadSettings, rows: int = _PIECE_ROWS) -> list[Piece]:
    """Divide a table of any size into pieces of about `rows` rows, from its metadata alone."""
    snapshot = _find_files(source)
    if not snapshot.is_plain:
        raise InputError(
            "A Delta table with deletion vectors or column mapping cannot be read in pieces. "
            "Read it without a cluster, or export it as Parquet."
        )
    if snapshot.files and not are_parquet(snapshot.files):
        raise InputError("Only Parquet and Delta tables are read in pieces. Read this one without a cluster.")
    groups, columns = _survey(snapshot, read)
    pieces, run, start, end = [], [], 0, 0
    for group in groups:
        run.append(group)
        end += group.rows
        if end - start >= rows or group is groups[-1]:
            pieces.append(Piece(start, tuple(run), columns))
            run, start = [], end
    if not pieces:
        raise InputError("The table is empty: there are no data rows.")
    return pieces


def read_piece(piece: Piece, read: ReadSettings) -> pd.DataFrame:
    """Return the piece's rows, indexed by their position in the table. Raises `SourceChanged` if a file has."""
    check_size(sum(group.size for group in piece.groups), read.max_unpacked_megabytes, "read.max_unpacked_megabytes")
    frame = _load(piece, read, Notes())
    return frame.set_axis(pd.RangeIndex(piece.start, piece.start + piece.rows))


@contextmanager
def _opened(file: File) -> Iterator[pq.ParquetFile]:
    with open_file(file) as stream:
        try:
            # Spark's INT96 times would be read as nanoseconds, which overflow outside the years 1677 to 2262.
            yield pq.ParquetFile(stream, pre_buffer=False, coerce_int96_timestamp_unit="us")
        except pa.ArrowException as error:
            which = f"The file {file.name}" if file.name else "It"
            raise InputError(f"{which} is truncated, damaged or not Parquet ({error}).") from None


def _find_files(source: str) -> Snapshot:
    return find_snapshot(source) if is_delta(source) else Snapshot(list_parts(source))


def _survey(snapshot: Snapshot, read: ReadSettings) -> tuple[list[_RowGroup], pa.Schema]:
    files = snapshot.files
    if not files:
        raise InputError("It is empty: there are no data rows.")
    folders = _folder_columns(files) if snapshot.partitions is None else snapshot.partitions
    groups, schemas = [], list[pa.Schema]()
    for position, file in enumerate(files):
        with _opened(file) as opened:
            metadata, columns = opened.metadata, opened.schema_arrow
        cells = {name: folders[name][position].as_py() for name in folders.column_names if name not in columns.names}
        for name in cells:
            columns = columns.append(folders.field(name))
        if snapshot.columns is not None:  # the log also knows the columns that were added after a file was written
            columns = snapshot.columns
        check_width(len(columns), read)
        if schemas and (odd := set(columns.names) ^ set(schemas[0].names)):
            raise InputError(f"The file {file.name} differs from {files[0].name} in the columns {sorted(odd)}.")
        schemas.append(columns)
        for number in range(metadata.num_row_groups):
            stored = metadata.row_group(number)
            # A run of equal values takes next to no room in the file, and its full size in memory.
            size = max(stored.total_byte_size, 4 * stored.num_rows * len(columns))
            groups += [_RowGroup(file, number, stored.num_rows, size, cells)] if stored.num_rows else []
    try:
        return groups, schemas[0] if len(files) == 1 else pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The files give a column different types ({error}).") from None


def _folder_columns(files: list[File]) -> pa.Table:
    """Return a row for each file, with what the names of its folders state."""
    text = folder_cells(files)
    return pa.table({name: type_key(cells, trim=True, declared_text=False) for name, cells in text.items()})


def _load(piece: Piece, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    parts = [_read_groups(list(groups), piece.columns) for _, groups in groupby(piece.groups, lambda group: group.file)]
    columns = flat_columns(pa.concat_tables(parts) if parts else piece.columns.empty_table())
    del parts  # so that each column's buffers are freed once it is converted
    return to_frame(columns, read, notes)


def _read_groups(groups: list[_RowGroup], columns: pa.Schema) -> pa.Table:
    with _opened(groups[0].file) as opened:
        own = opened.schema_arrow.names
        wanted = [name for name in own if name in columns.names] if set(own) - set(columns.names) else None
        part = opened.read_row_groups([group.number for group in groups], wanted or None, use_threads=False)
        stored = set(part.column_names)
        for field in columns:
            if field.name not in stored:
                cell = pa.scalar(groups[0].folder_cells.get(field.name), field.type)
                part = part.append_column(field.name, pa.repeat(cell, len(part)))
        return (part if part.column_names == columns.names else part.select(columns.names)).cast(columns)
