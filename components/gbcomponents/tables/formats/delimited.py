"""Reads CSV and its relatives. Arrow parses; the csv module inspects the start, and anything that looks wrong."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes
from gbcomponents.tables.formats.added_rows import is_added, note_added
from gbcomponents.tables.formats.dialects import double_quotes, find_ruler, has_escaped_quotes, split_aligned
from gbcomponents.tables.formats.layout import HEAD_ROWS, VALUE, Layout, Row, find_layout, tidy_rows

_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_CANDIDATES = ",\t;|\x01"
_HEAD_BYTES = 2**22

csv.field_size_limit(max(csv.field_size_limit(), 2**26))


def read_delimited(
    path: Path, scratch: Path, read: ReadSettings, expected: Sequence[str], notes: Notes
) -> pd.DataFrame:
    """Return the data rows of a UTF-8 file as text."""
    head, declared = _head(path, read)
    stated = read.delimiter or declared
    if not stated and (ruler := find_ruler(head)):
        path, stated = split_aligned(path, scratch / "split.csv", *ruler), ","
        head, notes.guesses["aligned"] = _head(path, read)[0], True
    delimiter = _NAMED.get(stated, stated) if stated else _find_delimiter(head[read.skip_rows or 0 :])
    notes.guesses["delimiter"] = delimiter
    if has_escaped_quotes(path, delimiter):
        path = double_quotes(path, scratch / "doubled.csv", delimiter)
        head, notes.guesses["escape"] = _head(path, read)[0], "\\"
    rows = dict(_records(head, delimiter, skip=read.skip_rows or 0, check_quotes=False))
    layout = find_layout(rows, read, expected, notes)

    table = None
    if delimiter != " " and not read.skip_footer and _ends_outside_quotes(path):
        table = _parse(path, delimiter, layout.width, skip=layout.first_row - 1)
    if table is None or any(map(_has_odd_quoting, table.columns)):
        del table
        copy = _rewrite(path, scratch / "regular.csv", delimiter, layout, read.skip_footer, notes)
        table = _parse(copy, ",", layout.width, skip=1)
    if table is None:
        raise InputError("A row is longer than can be read. Check read.delimiter and the line endings.")
    return tidy_rows(table.to_pandas(), layout, notes)


def _head(path: Path, read: ReadSettings) -> tuple[list[str], str | None]:
    """Return the first lines, and the delimiter if the first is Excel's marker for it."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        head = file.readlines(_HEAD_BYTES)[: HEAD_ROWS + (read.skip_rows or 0)]
    declared = re.fullmatch(r'"?sep=([\t !#-~])"?[,;\s]*', head[0]) if head else None
    return (["\n", *head[1:]], declared[1]) if declared else (head, None)


def _find_delimiter(head: list[str]) -> str:
    """Choose the delimiter that gives rows of one width, whose cells are values or hold no other delimiter."""
    head = [line for line in head if not is_added([line])]
    if head and re.fullmatch(r'"[^",;\t|]*"(?: "[^",;\t|]*")+\s*', head[0]):  # the header of R's write.table
        return " "

    def fit(delimiter: str) -> float:
        rows = [row for _, row in _records(head[:100], delimiter, check_quotes=False) if any(map(str.strip, row))]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or widths.total() < len(rows) / 4:
            return 0
        cells = [cell for row in rows for cell in row[:50]]
        clean = sum(not re.search('[,\t;|"]', cell) or ("\t" not in cell and _is_number(cell)) for cell in cells)
        return widths.most_common(1)[0][1] / len(rows) * (0.1 + clean / len(cells))

    fits = {delimiter: fit(delimiter) for delimiter in _CANDIDATES}
    best = max(fits, key=fits.__getitem__)
    if fits[best]:
        return best
    spaced = [len(line.split()) for line in head if line.strip()]
    return " " if spaced and min(spaced[len(spaced) // 4 :]) > 1 and fit(" ") > 0.8 else ","


def _is_number(cell: str) -> bool:
    return cell.count(",") == 1 and VALUE.fullmatch(cell) is not None


def _records(
    lines: Iterable[str], delimiter: str, *, skip: int = 0, check_quotes: bool = True
) -> Iterator[tuple[int, Row]]:
    """Yield each record with the number of its first line. A quote that swallows lines is refused."""
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for line in islice(lines, skip, None):
            taken.append(line)
            yield line.strip() + "\n" if delimiter == " " else line

    number = skip + 1
    try:
        for row in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if check_quotes and (len(taken) > 1 or taken[0].count('"') % 2):
                unpadded = (re.sub(rf'" +(?={re.escape(delimiter)}|\r?$)', '"', line) for line in taken)
                list(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield number, row
            number += len(taken)
            taken.clear()
    except csv.Error:
        raise InputError(
            f"A quote on line {number} is not closed properly, so the file is truncated or a cell has a stray quote. "
            'Inside a quoted cell, write a quote as "".'
        ) from None


def _ends_outside_quotes(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**16))
        return re.split(rb"[\r\n]", file.read().rstrip())[-1].count(b'"') % 2 == 0


def _has_odd_quoting(column: pa.ChunkedArray) -> bool:
    """Whether a cell spans lines or has padding before its quote. Arrow would pass over a fault in either."""
    for chunk in column.chunks:
        data = chunk.buffers()[2]
        text = b"" if data is None else data.to_pybytes()
        if b"\n" in text or b"\r" in text:
            return True
        if b' "' in text and pc.any(pc.match_substring_regex(chunk, '^ +"')).as_py():
            return True
    return False


def _parse(path: Path, delimiter: str, width: int, *, skip: int) -> pa.Table | None:
    """Return every cell as text, or None if some row has another width."""
    names = [str(position) for position in range(width)]
    try:
        with pa.OSFile(str(path)) as file:
            return pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(column_names=names, skip_rows=skip, block_size=2**24, use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter,
                    newlines_in_values=True,
                    invalid_row_handler=lambda row: "error" if row.text.strip(f"{delimiter} \t\x1a") else "skip",
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            )
    except pa.ArrowInvalid:
        return None


def _rewrite(path: Path, copy: Path, delimiter: str, layout: Layout, footer: int, notes: Notes) -> Path:
    """Copy the data rows as regular CSV below one spare line, or refuse the file and name its ragged lines."""
    ragged, longer, added, count, width = [], [], [], 0, layout.width
    pending: deque[tuple[int, Row]] = deque()
    with path.open(encoding="utf-8-sig", newline="") as file, copy.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out)
        writer.writerows([[""] * width] * 2)  # Arrow refuses a file without rows, and a blank one is dropped later
        for record in _records(file, delimiter, skip=layout.first_row - 1):
            if "".join(record[1]).strip(" \t\x1a"):
                pending.append(record)
            if len(pending) > footer:
                line, row = pending.popleft()
                if len(row) != width and is_added(row):
                    added.append(row)
                elif len(row) >= width and not "".join(row[width:]).strip():
                    writer.writerow(row[:width])
                    if len(row) not in (width, layout.usual_width):
                        longer.append(line)
                elif (count := count + 1) <= 5:
                    ragged.append(f"line {line} has {len(row)}")
                else:
                    break
    if ragged:
        raise InputError(
            f"Its rows should have {width} cells, but {', '.join(ragged)}{', and there are more' * (count > 5)}. "
            f"Repair them, and quote cells that hold {delimiter!r}. A short last line may mean a truncated file; "
            "read.skip_rows and read.skip_footer leave out notes above and below the table."
        )
    note_added(added, notes)
    if longer:
        notes.warnings.append(
            f"Some lines end with extra blank cells, which are left out: {', '.join(map(str, longer[:5]))}"
            f"{', ...' * (len(longer) > 5)}. Check that no cell there holds an unquoted {delimiter!r}."
        )
    return copy
