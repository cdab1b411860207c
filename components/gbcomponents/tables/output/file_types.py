"""Writes frames, one after another, to a local file in each output format."""

import codecs
import csv
import datetime
import gzip
import json
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from gbcomponents.errors import InputError
from gbcomponents.tables.columns.text import holds_vectors, name_cells, spell
from gbcomponents.tables.output.formulas import escape_formulas, formula_warnings, text_columns

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TEXT = 1_048_575, 16_384, 32_767
_ESCAPE_LOOKALIKE = re.compile("(?<=_)(?=x[0-9A-Fa-f]{4}_)")
"""Excel reads the text _x0041_ as the letter A, unless it is stored in two runs that part here."""


def write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    join_parquet((pa.Table.from_pandas(frame, preserve_index=False) for frame in frames), path)


def join_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    """The types are known only once every table has been seen, so several tables wait in files of their own."""
    first = list(islice(tables, 2))
    if len(first) == 1:
        pq.write_table(first[0], path, **parquet_options(first[0].schema))
        return
    with tempfile.TemporaryDirectory(prefix=".gbflow-", dir=path.parent) as scratch:
        schemas: dict[str, pa.Schema] = {}
        for number, table in enumerate(_with_rows(chain(first, tables))):
            feather.write_feather(table, part := f"{scratch}/{number}", compression="lz4")
            schemas[part] = table.schema
        columns = _unify(list(schemas.values()))
        with pq.ParquetWriter(path, columns, **parquet_options(columns)) as writer:
            for part in schemas:
                writer.write_table(feather.read_table(part, memory_map=False).cast(columns))
                Path(part).unlink()


def _with_rows(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """Leave out the empty tables, whose types are guesses, unless there are no others."""
    has_rows = False
    for table in tables:
        if len(table):
            has_rows = True
            yield table
    if not has_rows:
        yield table


def parquet_options(columns: pa.Schema) -> dict[str, object]:
    """Numbers seldom repeat enough for a dictionary, and trying one takes as long as all the rest."""
    texts = [field.name for field in columns if not pa.types.is_primitive(field.type)]
    return {"compression": "zstd", "use_dictionary": texts}


def _unify(schemas: list[pa.Schema]) -> pa.Schema:
    """Keep what pandas notes of the index, and of each column on whose type all parts agree."""
    columns = pa.unify_schemas(_text_wins(schemas), promote_options="permissive")
    notes = [schema.pandas_metadata for schema in schemas]
    agreed = [
        each[0]
        for each in zip(*(note["columns"] for note in notes), strict=True)
        if len({(column["pandas_type"], column["numpy_type"]) for column in each}) == 1
    ]
    return columns.with_metadata({"pandas": json.dumps(notes[0] | {"columns": agreed})})


def _text_wins(schemas: list[pa.Schema]) -> list[pa.Schema]:
    """A column is text in every part if it is in one, as when only that part has a stray word among its numbers."""
    text = {field.name: field for schema in schemas for field in schema if pa.types.is_large_string(field.type)}
    return [pa.schema([text.get(field.name, field) for field in schema]) for schema in schemas]


def fits(cells: pa.ChunkedArray, wanted: pa.DataType) -> bool:
    """Whether the cells keep their values in another type. The text 007 does not, as a number."""
    if cells.null_count == len(cells):
        return True
    try:
        return bool(cells.cast(wanted).cast(cells.type).equals(cells))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return False


def write_csv(frames: Iterable[pd.DataFrame], path: Path, name: str, for_people: bool) -> tuple[str, ...]:
    """Write with the delimiter and compression that `name` asks for, and return warnings."""
    warnings: tuple[str, ...] = ()
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 6, raw, mtime=0) if name.endswith(".gz") else raw as file:
        if for_people:
            file.write(codecs.BOM_UTF8)  # Excel needs it to recognise UTF-8
        written = None
        for frame in map(_with_vectors_as_json, frames):
            if for_people:
                frame = escape_formulas(frame)
            warnings = warnings or formula_warnings(frame, written or 0)
            # The csv module quotes a lone carriage return only from Python 3.13 on.
            returns = any(text.str.contains("\r", regex=False).any() for _, text in text_columns(frame))
            frame.to_csv(
                file,
                mode="wb",
                header=written is None,
                index=False,
                sep="\t" if name.removesuffix(".gz").endswith(".tsv") else ",",
                lineterminator="\n",
                quoting=csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL,
            )
            written = (written or 0) + len(frame)
    return warnings


def _with_vectors_as_json(frame: pd.DataFrame) -> pd.DataFrame:
    """NumPy's own text for an array would drop digits, and the middle of a long one."""
    vectors = [name for name, cells in frame.items() if cells.dtype == object and holds_vectors(cells)]
    return frame.assign(**{str(name): frame[name].map(spell, na_action="ignore").astype("str") for name in vectors})


def _python_rows(frame: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    for start in range(0, len(frame), 10_000):
        block = frame.iloc[start : start + 10_000]
        yield from block.astype(object).where(block.notna(), None).itertuples(index=False, name=None)


def write_json_lines(frames: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for frame in frames:
            for row in _python_rows(frame):
                cells = (str(cell) if isinstance(cell, float) and np.isinf(cell) else cell for cell in row)
                record = dict(zip(frame.columns, cells, strict=True))
                file.write(json.dumps(record, ensure_ascii=False, default=spell) + "\n")


def write_excel(frames: Iterable[pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.rich_text import CellRichText

    parts = []
    for frame in map(_with_vectors_as_json, frames):
        parts.append(frame)
        if sum(map(len, parts)) > _EXCEL_ROWS or frame.shape[1] > _EXCEL_COLUMNS:
            raise InputError(f"A sheet holds {_EXCEL_ROWS:,} rows and {_EXCEL_COLUMNS:,} columns. Write .parquet.")
    frame = pd.concat(parts, ignore_index=True)
    texts = [("names", pd.Series(frame.columns, dtype="str")), *text_columns(frame)]
    for name, text in texts:
        unfit = text.str.contains("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]") | (text.str.len() > _EXCEL_TEXT)
        if unfit.any():
            raise InputError(
                f"Excel cannot hold control characters or very long text, as in column {name!r}: "
                f"{name_cells(text[unfit], 1)}. Write .parquet or .csv."
            )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if value is None or isinstance(value, bool) or _is_excel_time(value):
            return value
        if isinstance(value, str) and len(runs := _ESCAPE_LOOKALIKE.split(value)) > 1:
            return WriteOnlyCell(sheet, CellRichText(runs))
        written = WriteOnlyCell(sheet, str(value))
        # Excel keeps 15 digits of an integer. Floats go in as their own digits, which openpyxl would cut to 16.
        fits = (isinstance(value, int) and abs(value) < 10**15) or (isinstance(value, float) and np.isfinite(value))
        written.data_type = "n" if fits else "s"
        return written

    sheet.append([cell(name) for name in frame.columns])
    for row in _python_rows(frame):
        sheet.append([cell(value) for value in row])
    book.save(path)
    if any(text.str.contains("\r", regex=False).any() for _, text in texts):
        _protect_returns(path)


def _protect_returns(path: Path) -> None:
    """XML parsers turn a bare carriage return into a line feed, and openpyxl escapes it only if lxml is installed."""
    draft = path.with_suffix(".escaped")
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as escaped:
        for name in book.namelist():
            content = book.read(name)
            has_cells = name.startswith(("xl/worksheets/", "xl/sharedStrings"))
            escaped.writestr(name, content.replace(b"\r", b"&#13;") if has_cells else content)
    draft.replace(path)


def _is_excel_time(value: object) -> bool:
    return isinstance(value, datetime.datetime) and not value.tzinfo and not value.microsecond and value.year > 1900
