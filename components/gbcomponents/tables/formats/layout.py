"""Finds the table in a grid of cells, as in a CSV file or a sheet: title rows, the header, blank and stray rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import NoRows, Notes, check_cells, check_width, is_unnamed, name_columns
from gbcomponents.tables.columns.text import NO_NUMBER, as_text, spell
from gbcomponents.tables.formats.added_rows import SUSPECT_CELL, is_added, note_added, note_totals, underlines

Row = list[str]
Grid = list[tuple[Any, ...]]
VALUE = re.compile(r"[-+−($€£ ]*[.,]?\d[\d.,:/'’\s+TZ-]*+(?:[eE][-+]?\d+)?[ )%$€£]*")
"""A cell that is a number or a date, loosely."""
HEAD_ROWS = 300
"""The rows from which the layout is found."""


@dataclass(frozen=True)
class Layout:
    """Where the data rows start among the rows that were inspected, and the header's cells if there is one."""

    first_row: int
    header: Row | None
    width: int
    usual_width: int
    """The cells in a typical row, which is more than `width` when rows end with a delimiter."""


def find_layout(rows: dict[int, Row], read: ReadSettings, expected: Sequence[str], notes: Notes) -> Layout:
    """Inspect the first rows, given by line number. `expected` are names that a header is likely to hold."""
    filled = {line: [cell.strip() for cell in row] for line, row in rows.items() if line > (read.skip_rows or 0)}
    added = {line: row for line, row in filled.items() if is_added(row)}
    filled = {line: row for line, row in filled.items() if any(row) and line not in added}
    if len(start := list(filled)[:2]) == 2 and underlines(filled[start[1]], filled[start[0]]):
        added[start[1]] = filled.pop(start[1])
    if not filled:
        if read.skip_rows:
            raise InputError("It has no rows after those of read.skip_rows.")
        raise NoRows("It is empty." if not added else "It is empty: there are no data rows.")
    lines, grid = list(filled), list(filled.values())
    check_width(max(map(len, grid)), read)
    names = {name.strip().casefold() for name in expected}
    top = _count_titles(grid, names) if read.skip_rows is None else 0
    if top:
        notes.warnings.append(
            f"Above line {lines[top]} is a title, which is skipped: {' '.join(grid[0]).strip()[:60]!r}. "
            "If that is wrong, set read.skip_rows."
        )
    first, body = grid[top], grid[top + 1 :]
    usual = Counter(map(len, body)).most_common(1)[0][0] if body else len(first)
    header = _is_header(first, body, names) if read.header is None else read.header
    notes.guesses |= {"skip_rows": lines[top] - 1, "header": header}
    first_row = lines[top] if not header else lines[top + 1] if body else max(rows) + 1
    note_added([row for line, row in added.items() if line < first_row], notes)
    if not header:
        if read.header is None:
            notes.warnings.append(
                "The first row looks like data, so the columns are called column_1, column_2 and so on. "
                "If it is a header, set read.header to true."
            )
        return Layout(first_row, None, usual, usual)
    if read.header is None and any(VALUE.fullmatch(cell) for cell in first) and not _names_in(first, body, names):
        notes.warnings.append("The first row is taken as the header. If it is data, set read.header to false.")
    if usual == len(first) + 1 and _has_row_names(body, usual):
        first = ["", *first]
        if [row[0] for row in body] != [str(number + 1) for number in range(len(body))]:
            notes.warnings.append(
                f"The header is one name short, so each row's first cell, such as {body[0][0][:40]!r}, is taken as "
                "the row's name, as R writes it. If that is wrong, add the missing name."
            )
    while len(first) > usual and not first[-1]:
        first = first[:-1]
    return Layout(first_row, first, len(first), usual)


def _count(row: Row) -> int:
    return sum(map(bool, row))


def _count_titles(grid: list[Row], names: set[str]) -> int:
    """Count the rows above the table: comments, and rows with far fewer cells than the header below them."""
    usual = np.median([_count(row) for row in grid[len(grid) // 2 :]])
    for top, row in enumerate(grid[:-1][:50]):
        body = grid[top + 1 :]
        if usual > 1 and _count(row) == 1 and not (len(row) == 2 and not row[0]):
            continue
        header_below = any(
            _count(other) > _count(row) and _is_plain_header(other, body[below + 1 :], names)
            for below, other in enumerate(body[:10])
        )
        comment = row[0].startswith("#") and len(row) != len(grid[-1])
        if not (comment or (header_below and not _names_in(row, body, names))):
            return top
    return len(grid) - 1 if 1 < len(grid) <= 50 and _count(grid[-1]) > 1 and _count(grid[0]) == 1 else 0


def _names_in(row: Row, body: list[Row], names: set[str]) -> bool:
    """Whether the row holds an expected name that is no value of its column, and is as wide as the table."""
    return 2 * _count(row) >= min(map(_count, body[-3:]), default=0) and any(
        cell.casefold() in names and not any(other[at : at + 1] == [cell] for other in body if other != row)
        for at, cell in enumerate(row)
    )


def _evidence(row: Row, body: list[Row]) -> Counter[str]:
    """Count the row's cells by how they compare with the column below them."""
    votes = Counter[str]()
    body = [other for other in body[:200] if other != row]
    for at, cell in list(enumerate(row))[:100] + list(enumerate(row))[100:][-5:]:
        below = [other[at] for other in body if at < len(other) and other[at] not in ("", *NO_NUMBER)]
        if not below or cell in ("", *NO_NUMBER):
            continue
        if sum(VALUE.fullmatch(other) is not None for other in below) > 0.7 * len(below):
            votes["value" if VALUE.fullmatch(cell) else "word over values"] += 1
        elif cell in below:
            votes["recurs"] += 1
        elif len(set(below)) <= len(below) / 4:
            votes["new level"] += 1
    return votes


def _is_plain_header(row: Row, body: list[Row], names: set[str]) -> bool:
    if _names_in(row, body, names):
        return True
    if any(VALUE.fullmatch(cell) for cell in row):
        return False
    votes = _evidence(row, body)
    return not votes["recurs"] and (votes["word over values"] > 0 or votes["new level"] > 1)


def _is_header(row: Row, body: list[Row], names: set[str]) -> bool:
    if _names_in(row, body, names):
        return True
    counted = [cell for cell in row if cell][:-1]
    if len(counted) > 2 and counted == [str(number) for number in range(len(counted))]:  # the default of pandas
        return True
    votes = _evidence(row, body)
    if not votes:
        return not any(VALUE.fullmatch(cell) for cell in row)
    if votes["recurs"]:
        return votes["word over values"] + votes["new level"] > votes["value"] + votes["recurs"]
    if votes["value"]:  # years can be names, and a first row can hold a stray word
        return votes["word over values"] + votes["new level"] > 0
    return True


def _has_row_names(body: list[Row], width: int) -> bool:
    """Recognise the files of R's write.table, whose header has no cell for the row names."""
    whole = all(len(row) == width for row in body) and any(row[-1] for row in body)
    names = [row[0] for row in body]
    is_evident = len(names) > 2 or names == ["1", "2"][: len(names)]  # any two rows are likely to differ
    return whole and is_evident and all(names) and len(set(names)) == len(names)


def layout_of_grid(rows: Grid, read: ReadSettings, expected: Sequence[str], notes: Notes) -> Layout:
    """Find the layout of cells that have types, as those of a sheet do. Rows may lack their last blank cells."""
    width = max(map(len, rows), default=0)
    check_cells(width * sum(map(bool, rows)), read)
    head = {
        line: ["" if cell is None else spell(cell) for cell in row] + [""] * (width - len(row))
        for line, row in enumerate(rows[: HEAD_ROWS + (read.skip_rows or 0)], start=1)
    }
    return find_layout(head, read, expected, notes)


def frame_of_grid(rows: Grid, layout: Layout, footer: int, notes: Notes) -> pd.DataFrame:
    """Return the data rows, with each cell of the type that it has."""
    width = max(map(len, rows))
    body = [row + (None,) * (width - len(row)) for row in rows[layout.first_row - 1 :] if row]
    frame = pd.DataFrame(body[: max(0, len(body) - footer)], columns=range(width), dtype=object)
    return tidy_rows(frame, layout, notes)


def tidy_rows(frame: pd.DataFrame, layout: Layout, notes: Notes) -> pd.DataFrame:
    """Name the columns, and drop what is no data: blank and added rows, blank unnamed columns, repeated headers."""
    frame = frame[~blank] if (blank := _rows_equal(frame, [""] * frame.shape[1])).any() else frame
    frame = _without_added(frame, notes)
    if layout.header is not None:
        frame = frame.set_axis(name_columns(layout.header, notes), axis=1)
        if (repeats := _rows_equal(frame, layout.header)).any():
            notes.warnings.append(f"Rows that repeat the header are skipped, {repeats.sum():,} in all.")
            frame = frame[~repeats]
        empty = [name for name in frame if is_unnamed(name) and _rows_equal(frame[[name]], [""]).all()]
        frame = frame.drop(columns=empty)
    else:
        frame = frame.set_axis([f"column_{number + 1}" for number in range(frame.shape[1])], axis=1)
    frame = frame.reset_index(drop=True)
    note_totals(frame, notes)
    return frame


def without_blank_end(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the blank columns that a delimiter at the end of each line gives a table without a header."""
    width = frame.shape[1]
    while width > 1 and _rows_equal(frame.iloc[:, [width - 1]], [""]).all():
        width -= 1
    return frame.iloc[:, :width]


def _without_added(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    suspects = frame[_rows_where(frame, lambda _, text: text.str.fullmatch(SUSPECT_CELL))]
    rows = {at: ["" if pd.isna(cell) else str(cell) for cell in row] for at, *row in suspects.itertuples(name=None)}
    added = {at: row for at, row in rows.items() if is_added(row)}
    note_added(list(added.values()), notes)
    return frame.drop(index=list(added)) if added else frame


def _rows_equal(frame: pd.DataFrame, cells: Row) -> np.ndarray:
    """Flag the rows that equal `cells` once trimmed."""
    return _rows_where(frame, lambda at, text: text.str.strip() == cells[at])


def _rows_where(frame: pd.DataFrame, holds: Callable[[int, pd.Series], pd.Series]) -> np.ndarray:
    """Flag the rows whose cells all pass. Each column checks only the rows that are still in question."""
    rows = np.arange(len(frame))
    for at, (_, column) in enumerate(frame.items()):
        if not len(rows):
            break
        rest = column if len(rows) == len(frame) else column.iloc[rows]
        rows = rows[holds(at, as_text(rest).fillna("")).to_numpy()]
    flags = np.zeros(len(frame), dtype=bool)
    flags[rows] = True
    return flags
