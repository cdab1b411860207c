"""Reads one sheet of a workbook.

Calamine reads .xls, .xlsb and .ods. It shows neither number formats nor formulas without a value, so openpyxl
reads .xlsx.
"""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import openpyxl
import pandas as pd
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.functions import iterparse
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, SeveralSheets
from gbcomponents.tables.formats.layout import Grid, frame_of_grid, layout_of_grid
from gbcomponents.tables.schema import find_column


@dataclass(frozen=True)
class _Sheet:
    title: str
    is_visible: bool
    values: Callable[[int | None], Grid]
    """Returns the rows up to a limit."""
    merged: Callable[[Grid], list[CellRange]]


def read_excel(path: Path, read: ReadSettings, expected: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Return the data rows with the types of their cells. A formula gives the value that was saved with it."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            sheets = _xlsx_sheets(file) if _is_xlsx(path) else _calamine_sheets(file)
            sheet = _choose_sheet(sheets, read.sheet, expected, notes)
            rows = sheet.values(None)
            merged = sheet.merged(rows)
    except (InputError, MemoryError):
        raise
    except PasswordError:
        raise InputError("It is a workbook with a password. Save a copy without one.") from None
    except BaseException as error:  # the errors of the zip and XML parsers, and Rust's panics
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"It is damaged, or is not a workbook ({error}). Save it again as .xlsx or .csv.") from None
    notes.guesses["sheet"] = sheet.title
    layout = layout_of_grid(rows, read, expected, notes)
    _fill_down(rows, [cells for cells in merged if cells.min_row >= layout.first_row])
    return frame_of_grid(rows, layout, read.skip_footer, notes)


def _is_xlsx(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return False
    with zipfile.ZipFile(path) as archive:
        return not {"mimetype", "xl/workbook.bin"} & set(archive.namelist())


def _xlsx_sheets(file: IO[bytes]) -> list[_Sheet]:
    return [
        _Sheet(sheet.title, sheet.sheet_state == "visible", partial(_values, sheet), partial(_explain_blanks, sheet))
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    ]


def _calamine_sheets(file: IO[bytes]) -> list[_Sheet]:
    book = CalamineWorkbook.from_filelike(file)

    def values(title: str, limit: int | None) -> Grid:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=limit)
        return [_trimmed(list(map(_as_in_xlsx, row))) for row in rows]

    def merged(title: str, _: Grid) -> list[CellRange]:
        ranges = book.get_sheet_by_name(title).merged_cell_ranges or []
        return [CellRange(None, left + 1, top + 1, right + 1, bottom + 1) for (top, left), (bottom, right) in ranges]

    return [
        _Sheet(
            each.name, each.visible == SheetVisibleEnum.Visible, partial(values, each.name), partial(merged, each.name)
        )
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet
    ]


def _as_in_xlsx(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return None if cell == "" else cell


def _trimmed(row: Sequence[Any]) -> tuple[Any, ...]:
    end = len(row)
    while end and (row[end - 1] is None or row[end - 1] == ""):
        end -= 1
    return tuple(row[:end])


def _values(sheet: Any, limit: int | None = None) -> Grid:
    """Return the rows without the blank cells at their ends."""
    sheet.reset_dimensions()  # some exporters state a size that is too small
    rows, padded = [], {} if limit else _zero_padded_columns(sheet)
    for row in islice(sheet.iter_rows(values_only=True), limit):
        if padded:
            row = [
                f"{cell:0{padded[at]}}" if at in padded and type(cell) is int else cell for at, cell in enumerate(row)
            ]
        rows.append(_trimmed(row))
    return rows


def _zero_padded_columns(sheet: Any) -> dict[int, int]:
    """Map columns with a number format such as 00000, which holds the leading zeros of a key, to their digits."""
    cells = (cell for row in sheet.iter_rows(max_row=50) for cell in row if type(cell.value) is int)
    return {cell.column - 1: len(cell.number_format) for cell in cells if re.fullmatch("00+", cell.number_format)}


def _choose_sheet(sheets: list[_Sheet], wanted: str | int | None, expected: Sequence[str], notes: Notes) -> _Sheet:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if title := find_column(str(wanted), titles):
            return sheets[titles.index(title)]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise InputError(f"There is no sheet {wanted!r}, which read.sheet names.{did_you_mean(wanted, titles)}")
    visible = [sheet for sheet in sheets if sheet.is_visible] or sheets
    words = {sheet: {str(cell).strip().casefold() for row in sheet.values(50) for cell in row} for sheet in visible}
    used = [sheet for sheet in visible if words[sheet]] or visible[:1]
    fitting = [sheet for sheet in used if expected and expected[0].casefold() in words[sheet]] or used
    if len(fitting) > 1 and expected:
        raise SeveralSheets(
            f"The table could be on any of the sheets {[sheet.title for sheet in fitting]}. Set read.sheet to one."
        )
    if len(used) > 1:
        notes.warnings.append(f"Of {len(used)} sheets, {fitting[0].title!r} is read. read.sheet chooses another.")
    return fitting[0]


def _explain_blanks(sheet: Any, rows: Grid) -> list[CellRange]:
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


def _fill_down(rows: Grid, merged: list[CellRange]) -> None:
    """Give the value of a merged cell, which is stored in its first row alone, to every row that it spans."""
    for cells in merged:
        column, spanned = cells.min_col - 1, rows[cells.min_row - 1 : cells.max_row]
        value = spanned[0][column : column + 1] if spanned else ()
        for line, row in enumerate(spanned[1:], start=cells.min_row):
            if value and row:
                rows[line] = (row + (None,) * column)[:column] + value + row[column + 1 :]
