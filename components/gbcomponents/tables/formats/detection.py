"""Reads any source as cells: a query, a table in parts, or one file."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import fsspec

from gbcomponents.errors import InputError
from gbcomponents.freeing import release_memory
from gbcomponents.secrets import expand
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Cells, Notes
from gbcomponents.tables.formats.file import read_file
from gbcomponents.tables.formats.folders import read_parts
from gbcomponents.tables.formats.layout import without_blank_end
from gbcomponents.tables.formats.mixed import settle
from gbcomponents.tables.sources.files import fetched
from gbcomponents.tables.sources.parts import has_parts

_DATABASE = re.compile(r"(sqlite|postgres|postgresql|mysql|mariadb|mssql|oracle|\w+\+\w+)://")


def read_cells(source: str, read: ReadSettings, expected: Sequence[str], *, allow_empty: bool = False) -> Cells:
    """Return the source's data rows. `expected` are column names that help to find the header and the sheet."""
    if is_database(expand(source), read):
        from gbcomponents.tables.formats.sql import read_query

        notes = Notes()
        cells = Cells(read_query(source, read, notes), "sql", notes)
    else:
        try:
            cells = read_parts(source, read, expected) if has_parts(source) else _read_one(source, read, expected)
        except OSError as error:
            raise InputError(f"{error.strerror or error}.") from None
    if cells.frame.empty and not allow_empty:
        raise InputError("It is empty: there are no data rows.")
    if not cells.notes.guesses.get("header", True):
        cells.frame = without_blank_end(cells.frame)
    for name in cells.frame.columns[cells.frame.dtypes == "object"]:
        cells.frame[name] = settle(cells.frame[name])
    release_memory()
    return cells


def _read_one(source: str, read: ReadSettings, expected: Sequence[str]) -> Cells:
    with tempfile.TemporaryDirectory(prefix="gbflow-") as folder, fetched(source, Path(folder), read) as path:
        return read_file(path, Path(folder), read, expected)


def is_database(url: str, read: ReadSettings) -> bool:
    """Dialects that others add to SQLAlchemy are recognised by having a query and being no filesystem."""
    scheme, is_url, _ = url.partition("://")
    return bool(_DATABASE.match(url) or (is_url and read.query and scheme not in fsspec.available_protocols()))
