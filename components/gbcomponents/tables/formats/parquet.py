"""Reads Parquet in pieces of whole row groups, which separate processes can fetch by themselves."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, check_width, is_unnamed, name_columns
from gbcomponents.tables.columns.roles import type_key
from gbcomponents.tables.columns.text import unbox
from gbcomponents.tables.sources.files import File, check_size, list_files, open_file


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


def read_parquet(source: str, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Return the rows of a file, or of all files in a folder in the order of their names."""
    groups, columns = _survey(source, read)
    check_size(sum(group.size for group in groups), read.max_unpacked_megabytes, "read.max_unpacked_megabytes")
    return _load(Piece(0, tuple(groups), columns), notes)


def list_pieces(source: str, read: ReadSettings, rows: int = 250_000) -> list[Piece]:
    """Divide a table of any size into pieces of about `rows` rows, from its metadata alone."""
    groups, columns = _survey(source, read)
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
    frame = _load(piece, Notes())
    return frame.set_axis(pd.RangeIndex(piece.start, piece.start + piece.rows))


@contextmanager
def _opened(file: File) -> Iterator[pq.ParquetFile]:
    with open_file(file) as stream:
        try:
            yield pq.ParquetFile(stream, pre_buffer=False)
        except pa.ArrowException as error:
            which = f"The file {file.name}" if file.name else "It"
            raise InputError(f"{which} is truncated, damaged or not Parquet ({error}).") from None


def _survey(source: str, read: ReadSettings) -> tuple[list[_RowGroup], pa.Schema]:
    files = list_files(source)
    if not files:
        raise InputError("The folder holds no Parquet files.")
    folders = _folder_columns(files)
    groups, schemas = [], list[pa.Schema]()
    for position, file in enumerate(files):
        with _opened(file) as opened:
            metadata, columns = opened.metadata, opened.schema_arrow
        cells = {name: folders[name][position].as_py() for name in folders.column_names if name not in columns.names}
        for name in cells:
            columns = columns.append(folders.field(name))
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
    stated = [re.findall("([^/=]+)=([^/]*)/", file.name) for file in files]
    rows = [{unquote(name): unquote(value) for name, value in pairs} for pairs in stated]
    text = pd.DataFrame(rows, dtype="str").replace("__HIVE_DEFAULT_PARTITION__", None)
    return pa.table({name: type_key(cells, trim=True, declared_text=False) for name, cells in text.items()})


def _load(piece: Piece, notes: Notes) -> pd.DataFrame:
    parts = [_read_groups(list(groups), piece.columns) for _, groups in groupby(piece.groups, lambda group: group.file)]
    table = _index_first(pa.concat_tables(parts) if parts else piece.columns.empty_table())
    columns = dict(zip(name_columns(table.column_names, notes, trim=False), table.columns, strict=True))
    del parts, table  # so that each column's buffers are freed once it is converted
    return pd.DataFrame({name: _to_series(columns.pop(name)) for name in list(columns)}, copy=False)


def _read_groups(groups: list[_RowGroup], columns: pa.Schema) -> pa.Table:
    with _opened(groups[0].file) as opened:
        part = opened.read_row_groups([group.number for group in groups], use_threads=False)
        for name, cell in groups[0].folder_cells.items():
            part = part.append_column(name, pa.repeat(pa.scalar(cell, columns.field(name).type), len(part)))
        return (part if part.column_names == columns.names else part.select(columns.names)).cast(columns)


def _index_first(table: pa.Table) -> pa.Table:
    """Move the index that pandas saved from the end to the start, or drop it if it is nameless row numbers."""
    saved = (table.schema.pandas_metadata or {}).get("index_columns", [])
    for name in reversed([name for name in saved if name in table.column_names]):
        column, table = table[name], table.drop_columns(name)
        if not (is_unnamed(name) and pa.types.is_integer(column.type)):
            table = table.add_column(0, name, column)
    return table


def _to_series(column: pa.ChunkedArray) -> pd.Series:
    """Convert without losing digits: by default, integers with a gap would become floats."""
    if column.null_count and pa.types.is_integer(column.type):
        nullable = pd.api.types.pandas_dtype(str(column.type).replace("uint", "UInt").replace("int", "Int"))
        return column.to_pandas(types_mapper=lambda _: nullable)
    return unbox(column.to_pandas(date_as_object=False))
