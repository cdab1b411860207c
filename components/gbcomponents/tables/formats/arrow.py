"""Reads Feather and Arrow files, and turns any Arrow table into cells."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, check_width, is_unnamed, name_columns
from gbcomponents.tables.formats.mixed import settle
from gbcomponents.tables.sources.files import check_size

Columns = list[tuple[str, pa.ChunkedArray]]


def read_arrow(path: Path, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Return the rows of a Feather file, or of Arrow's file or stream format."""
    try:
        with pa.OSFile(str(path)) as file:
            columns = flat_columns(_read_batches(file, read))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"It is truncated, damaged or not a Feather or Arrow file ({error}).") from None
    return to_frame(columns, read, notes)


def flat_columns(table: pa.Table) -> Columns:
    """Return the columns, with one such as `address.city` for each field of a struct."""
    table = _index_first(table)
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return list(zip(table.column_names, table.columns, strict=True))


def to_frame(columns: Columns, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Convert the columns and empty their list, so that each one's buffers are freed once it is converted."""
    check_width(len(columns), read)
    names = name_columns([name for name, _ in columns], notes, trim=False)
    return pd.DataFrame({name: _to_series(*columns.pop(0)) for name in names}, copy=False)


def _read_batches(file: pa.NativeFile, read: ReadSettings) -> pa.Table:
    start = file.read(6)
    file.seek(0)
    if start.startswith(b"FEA1"):  # the first Feather, which has no compression
        return pyarrow.feather.read_table(file)
    stored: Iterator[pa.RecordBatch]
    if start == b"ARROW1":
        reader = pa.ipc.open_file(file)
        stored = map(reader.get_batch, range(reader.num_record_batches))
    else:
        stored = reader = pa.ipc.open_stream(file)
    batches, size = [], 0
    for batch in stored:
        batch.validate(full=True)  # Arrow trusts a file's offsets
        size += batch.nbytes
        check_size(size, read.max_unpacked_megabytes, "read.max_unpacked_megabytes")
        batches.append(batch)
    return pa.Table.from_batches(batches, reader.schema)


def _index_first(table: pa.Table) -> pa.Table:
    """Move the index that pandas saved from the end to the start, or drop it if it is nameless row numbers."""
    saved = (table.schema.pandas_metadata or {}).get("index_columns", [])
    for name in reversed([name for name in saved if name in table.column_names]):
        column, table = table[name], table.drop_columns(name)
        if not (is_unnamed(name) and pa.types.is_integer(column.type)):
            table = table.add_column(0, name, column)
    return table


def _to_series(name: str, column: pa.ChunkedArray) -> pd.Series:
    """Convert without losing digits: by default, integers with a gap would become floats."""
    if column.null_count and pa.types.is_integer(column.type):
        nullable = pd.api.types.pandas_dtype(str(column.type).replace("uint", "UInt").replace("int", "Int"))
        return column.to_pandas(types_mapper=lambda _: nullable)
    try:
        return settle(column.to_pandas(date_as_object=False))
    except (pa.ArrowException, OverflowError, ValueError) as error:
        raise InputError(f"Column {name!r} has a value that cannot be read ({error}). Leave the column out.") from None
