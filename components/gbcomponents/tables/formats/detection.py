"""Tells a source's format from its content, and hands it to the reader for that."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import fsspec
import pyarrow as pa

from gbcomponents.errors import InputError
from gbcomponents.secrets import expand
from gbcomponents.settings.reading import Format, ReadSettings
from gbcomponents.tables.cells import Cells, Notes
from gbcomponents.tables.columns.text import unbox
from gbcomponents.tables.formats.delimited import read_delimited
from gbcomponents.tables.formats.parquet import read_parquet
from gbcomponents.tables.formats.records import read_arff, read_json_lines
from gbcomponents.tables.sources.decoding import as_utf8
from gbcomponents.tables.sources.files import fetched, unpack

_DATABASE = re.compile(r"(sqlite|postgres|postgresql|mysql|mariadb|mssql|oracle|\w+\+\w+)://")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "It is an old .xls workbook, or one with a password. Save it as a plain .xlsx or as .csv.",
    b"SQLite format 3": "It is a SQLite database. Write it as sqlite:///PATH, and set read.query.",
    b"%PDF-": "It is a PDF document, not a table.",
    b"version https://git-lfs": "It is a Git LFS pointer. Run `git lfs pull` to get the data.",
}


def read_cells(source: str, read: ReadSettings, expected: Sequence[str], *, allow_empty: bool = False) -> Cells:
    """Return the source's data rows. `expected` are column names that help to find the header and the sheet."""
    if _is_database(expand(source), read):
        from gbcomponents.tables.formats.sql import read_query

        notes = Notes()
        cells = Cells(read_query(source, read, notes), "sql", notes)
    else:
        try:
            with tempfile.TemporaryDirectory(prefix="gbflow-") as folder, fetched(source, Path(folder), read) as path:
                cells = _read_file(path, Path(folder), read, expected)
        except OSError as error:
            raise InputError(f"{error.strerror or error}.") from None
    if cells.frame.empty and not allow_empty:
        raise InputError("It is empty: there are no data rows.")
    for name in cells.frame.columns[cells.frame.dtypes == "object"]:
        cells.frame[name] = unbox(cells.frame[name])
    pa.default_memory_pool().release_unused()
    return cells


def _is_database(url: str, read: ReadSettings) -> bool:
    """Dialects that others add to SQLAlchemy are recognised by having a query and being no filesystem."""
    scheme, is_url, _ = url.partition("://")
    return bool(_DATABASE.match(url) or (is_url and read.query and scheme not in fsspec.available_protocols()))


def _read_file(path: Path, scratch: Path, read: ReadSettings, expected: Sequence[str]) -> Cells:
    notes = Notes()
    if path.is_dir():
        return Cells(read_parquet(str(path), read, notes), "parquet", notes)
    path = unpack(path, scratch, read)
    kind = read.format or _binary_format(path)
    named_json = path.suffix.lower() in (".jsonl", ".ndjson", ".json")
    if kind == "parquet":
        return Cells(read_parquet(str(path), read, notes), kind, notes)
    if kind == "excel":
        from gbcomponents.tables.formats.excel import read_excel

        return Cells(read_excel(path, read, expected, notes), kind, notes)
    path = as_utf8(path, scratch, read.encoding, notes)
    kind = kind or ("jsonl" if named_json else _text_format(path))
    if kind == "arff":
        return read_arff(path, read, notes)
    if kind == "jsonl":
        return Cells(read_json_lines(path, read, notes), kind, notes)
    return Cells(read_delimited(path, scratch, read, expected, notes), kind, notes)


def _binary_format(path: Path) -> Format | None:
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise InputError("It is empty.")
    for magic, message in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(message)
    if re.match(rb"PAR1(?![\w,;\t ])", start):
        return "parquet"
    return "excel" if start.startswith(b"PK\x03\x04") else None


def _text_format(path: Path) -> Format:
    with path.open(encoding="utf-8-sig") as file:
        start = file.read(2**18).lstrip()
    if re.match(r'\{\s*["}]|\[\s*[{\]]', start):
        return "jsonl"
    if re.match(r"(?i)<(!doctype|html|\?xml)", start):
        raise InputError("It is an HTML or XML page, such as a login or error page, and not a table.")
    first = next((line for line in map(str.strip, start.splitlines()) if line and not line.startswith("%")), "")
    return "arff" if first.lower().startswith(("@relation", "@attribute")) else "csv"
