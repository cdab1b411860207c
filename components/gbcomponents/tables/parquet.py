"""Reads a Parquet file, or a folder of them."""

from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Findings, check_width, name_columns
from gbcomponents.tables.sources import check_unpacked, data_files


def read_parquet(path: Path, read: ReadSettings, findings: Findings) -> pd.DataFrame:
    """Return the rows of all files in order of their names. Folders such as `year=2024` add a column."""
    files = data_files(path) if path.is_dir() else [path]
    if not files:
        raise InputError("The folder holds no Parquet files.")
    parts, size = [], 0
    for file in files:
        which = "It" if file == path else f"Its file {file.relative_to(path)}"
        try:
            with pq.ParquetFile(file, pre_buffer=False) as opened:
                size += _unpacked_size(opened.metadata)
                check_unpacked(size, read)
                check_width(len(opened.schema_arrow), read)
                part = opened.read(use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{which} is truncated, damaged or not Parquet ({error}).") from None
        part = _with_partitions(part, file.relative_to(path).parts[:-1])
        if parts and (odd := set(part.column_names) ^ set(parts[0].column_names)):
            raise InputError(f"{which} differs from {files[0].name} in the columns {sorted(odd)}.")
        parts.append(part)
    try:
        table = parts[0] if len(parts) == 1 else pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"Its files give a column different types ({error}).") from None
    del parts, part
    names = name_columns(table.column_names, findings, trim=False)
    columns, table = dict(zip(names, table.columns, strict=True)), None
    # An index that pandas saved without a name is no column of the user's.
    kept = [name for name in names if not name.startswith("__index_level_")]
    return pd.DataFrame({name: _to_series(columns.pop(name)) for name in kept}, copy=False)


def _unpacked_size(metadata: pq.FileMetaData) -> int:
    """Estimate the size in memory; a run of equal values takes next to no room in the file."""
    stored = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    return max(stored, 4 * metadata.num_rows * metadata.num_columns)


def _with_partitions(part: pa.Table, folders: tuple[str, ...]) -> pa.Table:
    for name, equals, value in (map(unquote, folder.partition("=")) for folder in folders):
        if equals and name not in part.column_names:
            cell = None if value == "__HIVE_DEFAULT_PARTITION__" else value
            part = part.append_column(name, pa.repeat(pa.scalar(cell, pa.string()), len(part)))
    return part


def _to_series(column: pa.ChunkedArray) -> pd.Series:
    """Convert without losing digits: by default, integers with a gap would become floats."""
    if column.null_count and pa.types.is_integer(column.type):
        nullable = pd.api.types.pandas_dtype(str(column.type).replace("uint", "UInt").replace("int", "Int"))
        return column.to_pandas(types_mapper=lambda _: nullable)
    return column.to_pandas(date_as_object=False)
