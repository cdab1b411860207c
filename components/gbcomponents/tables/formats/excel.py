"""Reads one sheet of an Excel workbook."""

import re
import warnings
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.functions import iterparse

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes
from gbcomponents.tables.columns.text import spell
from gbcomponents.tables.formats.layout import find_layout, tidy_rows
from gbcomponents.tables.schema import find_column

Values = list[tuple[Any, ...]]


def read_excel(path: Path, read: ReadSettings, expected: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Return the data rows with the types of their cells. A formula gives the value that was saved with it."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, read.sheet, expected, notes)
            rows = _values(sheet)
            merged = _explain_blanks(sheet, rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on the errors of the zip and XML parsers
        raise InputError(f"It is no .xlsx workbook, or a damaged one ({error}). Save it again.") from None
    notes.guesses["sheet"] = sheet.title
    width = max(map(len, rows), default=0)
    head = {
        line: ["" if cell is None else spell(cell) for cell in row] + [""] * (width - len(row))
        for line, row in enumerate(rows[: 300 + (read.skip_rows or 0)], start=1)
    }
    layout = find_layout(head, read, expected, notes)
    _fill_down(rows, [cells for cells in merged if cells.min_row >= layout.first_row])
    body = [row + (None,) * (width - len(row)) for row in rows[layout.first_row - 1 :] if row]
    frame = pd.DataFrame(body[: max(0, len(body) - read.skip_footer)], columns=range(width), dtype=object)
    return tidy_rows(frame, layout, notes)


def _values(sheet: Any, limit: int | None = None) -> Values:
    """Return the rows without the blank cells at their ends."""
    sheet.reset_dimensions()  # some exporters state a size that is too small
    rows, padded = [], {} if limit else _zero_padded_columns(sheet)
    for row in islice(sheet.iter_rows(values_only=True), limit):
        if padded:
            row = [
                f"{cell:0{padded[at]}}" if at in padded and type(cell) is int else cell for at, cell in enumerate(row)
            ]
        end = len(row)
        while end and (row[end - 1] is None or row[end - 1] == ""):
            end -= 1
        rows.append(tuple(row[:end]))
    return rows


def _zero_padded_columns(sheet: Any) -> dict[int, int]:
    """Map columns with a number format such as 00000, which holds the leading zeros of a key, to their digits."""
    cells = (cell for row in sheet.iter_rows(max_row=50) for cell in row if type(cell.value) is int)
    return {cell.column - 1: len(cell.number_format) for cell in cells if re.fullmatch("00+", cell.number_format)}


def _choose_sheet(sheets: list[Any], wanted: str | int | None, expected: Sequence[str], notes: Notes) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if title := find_column(str(wanted), titles):
            return sheets[titles.index(title)]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise InputError(f"There is no sheet {wanted!r}, which read.sheet names.{did_you_mean(wanted, titles)}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    words = {sheet: {str(cell).strip().casefold() for row in _values(sheet, 50) for cell in row} for sheet in visible}
    used = [sheet for sheet in visible if words[sheet]] or visible[:1]
    fitting = [sheet for sheet in used if expected and expected[0].casefold() in words[sheet]] or used
    if len(fitting) > 1 and expected:
        raise InputError(
            f"The table could be on any of the sheets {[sheet.title for sheet in fitting]}. Set read.sheet to one."
        )
    if len(used) > 1:
        notes.warnings.append(f"Of {len(used)} sheets, {fitting[0].title!r} is read. read.sheet chooses another.")
    return fitting[0]


def _explain_blanks(sheet: Any, rows: Values) -> list[CellRange]:
    """Return the merged ranges, and refuse formulas that were never calculated, as scripts write them.

    Both would pass for blank cells, and openpyxl's streaming reader tells of neither.
    """
    width, merged = max(map(len, rows), default=0), list[CellRange]()
    if all(len(row) == width and None not in row for row in rows):
        return merged
    with sheet._get_source() as xml:
        for _, element in iterparse(xml):
            if element.tag.endswith("}mergeCell"):
                merged.append(CellRange(element.get("ref")))
            elif element.tag.endswith("}row"):
                for cell in element.iterfind("{*}c/{*}f/.."):
                    if cell.get("t", "n") == "n" and not cell.findtext("{*}v"):
                        where = cell.get("r", f"of row {element.get('r')}")
                        raise InputError(
                            f"The formula in cell {where} has no saved value. Open the workbook and save it again."
                        )
                element.clear()
    return merged


def _fill_down(rows: Values, merged: list[CellRange]) -> None:
    """Give the value of a merged cell, which is stored in its first row alone, to every row that it spans."""
    for cells in merged:
        column, spanned = cells.min_col - 1, rows[cells.min_row - 1 : cells.max_row]
        value = spanned[0][column : column + 1] if spanned else ()
        for line, row in enumerate(spanned[1:], start=cells.min_row):
            if value and row:
                rows[line] = (row + (None,) * column)[:column] + value + row[column + 1 :]
