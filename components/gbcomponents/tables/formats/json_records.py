"""Reads JSON Lines, and the shapes in which pandas and web services write a table as one JSON document."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, check_cells, check_width, name_columns
from gbcomponents.tables.formats.layout import frame_of_grid, layout_of_grid

Record = dict[str, Any]
_FENCE = re.compile(r"```\w*\s*")
_SPACE = re.compile(r"[\s\ufeff]*")
_MAX_DEPTH = 100
"""Deeper than any export, and shallow enough for Python to walk."""


def read_json(path: Path, read: ReadSettings, expected: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Return a row for each record. Nested objects give columns such as `address.city`, and a list is one cell."""
    values = _values(path)
    first = list(islice(values, 2))
    if len(first) != 1:
        return _frame(chain(first, values), read, notes)
    document = first[0][1]
    if isinstance(document, dict):
        document = _records_in(document, {name.casefold() for name in expected}, notes)
    if not isinstance(document, list):
        raise InputError("It holds one JSON value, and no table.")
    if document and all(isinstance(row, list) for row in document):
        _check_lengths(document, len(document[0]))
        rows = [tuple(row) for row in document]
        return frame_of_grid(rows, layout_of_grid(rows, read, expected, notes), read.skip_footer, notes)
    return _frame(((f"Item {at}", item) for at, item in enumerate(document, start=1)), read, notes)


def _values(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield each value with its place: line by line, or from the whole text if the first line is no whole value."""
    decoder = json.JSONDecoder(object_pairs_hook=_refuse_repeats)
    with path.open(encoding="utf-8-sig") as file:
        lines = ("\n" if _FENCE.fullmatch(line) else line for line in file)
        is_first = True
        for number, text in enumerate(lines, start=1):
            end = _skip_space(text, 0)
            if is_first and end < len(text):
                is_first = False
                try:
                    decoder.raw_decode(text, end)
                except (ValueError, RecursionError):
                    text += "".join(lines)
            line, start = number, 0
            while end < len(text):
                line, start = line + text.count("\n", start, end), end
                value, end = _decode(decoder, text, start, line)
                yield f"Line {line}", value
                end = _skip_space(text, end)


def _skip_space(text: str, start: int) -> int:
    found = _SPACE.match(text, start)
    return found.end() if found else start


def _decode(decoder: json.JSONDecoder, text: str, start: int, line: int) -> tuple[Any, int]:
    try:
        value, end = decoder.raw_decode(text, start)
        source = text[start:end]
        if "\\ud" in source or "\\uD" in source:
            json.dumps(value, ensure_ascii=False).encode()
        if source.count("[") + source.count("{") > _MAX_DEPTH:
            _check_depth(value)
        return value, end
    except json.JSONDecodeError as error:
        line += text.count("\n", start, min(error.pos, len(text.rstrip())))
        before, after = text[: error.pos].rstrip(), text[error.pos :].lstrip(", \t\n")
        if after.startswith(("//", "/*", "#")):
            cause = "it has a comment. Remove that"
        elif text[error.pos :].startswith(",") or (before.endswith(",") and after.startswith(("}", "]"))):
            cause = "it has a comma too many. Remove that"
        else:
            cause = f"{error.msg} at character {error.colno}. The file may be truncated"
    except UnicodeEncodeError:
        cause = "a \\u escape is half of a character. The text was cut off when it was written"
    except RecursionError:
        cause = "it is nested too deeply"
    except ValueError as error:
        cause = str(error)
    raise InputError(f"Line {line} is not valid JSON: {cause}.")


def _check_depth(value: Any) -> None:
    level = [value]
    for _ in range(_MAX_DEPTH):
        inner = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise RecursionError


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> Record:
    record: Record = dict(pairs)
    if len(record) < len(pairs):
        names = pd.Index([name for name, _ in pairs], dtype=object)
        raise ValueError(f"the field {names[names.duplicated()][0]!r} is there twice")
    return record


def _records_in(document: Record, expected: set[str], notes: Notes) -> list[Any]:
    """Return the rows of a document that is one object. It is itself the only row if no other shape fits."""
    data, names, fields = document.get("data"), document.get("columns"), list(document.values())
    if isinstance(data, list) and isinstance(names, list):  # pandas' split
        _check_lengths(data, len(names))
        names = name_columns(names, notes)
        rows = [dict(zip(names, row, strict=True)) for row in data]
        index = document.get("index")
        return _with_index(index, rows) if isinstance(index, list) and len(index) == len(rows) else rows
    if _are_objects(data) and isinstance(document.get("schema"), dict):  # pandas' table
        if document["schema"].get("primaryKey") == ["index"]:
            return _with_index([row.pop("index", None) for row in document["data"]], document["data"])
        return document["data"]
    names_a_column = bool(expected & {name.casefold() for name in document})
    if _are_objects(fields) and not expected & {name.casefold() for name, _ in _flatten(document)}:
        names_a_field = bool(expected & {name.casefold() for name in fields[0]})
        numbered = all(map(str.isdecimal, document)) and not all(map(str.isdecimal, fields[0]))
        same_keys = all(field.keys() == fields[0].keys() for field in fields)
        if same_keys and (names_a_column or not (names_a_field or numbered)):  # pandas' default: columns
            index = list(fields[0])
            return _with_index(index, [{name: cells[key] for name, cells in document.items()} for key in index])
        if names_a_field or numbered:  # pandas' index
            return _with_index(list(document), fields)
    lists = [name for name, field in document.items() if _are_objects(field)]
    if len(lists) == 1 and not names_a_column:  # a web service's answer
        if len(document) > 1:
            notes.warnings.append(f"The rows are those under {lists[0]!r}. The other fields are left out.")
        return document[lists[0]]
    if fields and all(isinstance(field, list) and len(field) == len(fields[0]) for field in fields):
        return [dict(zip(document, row, strict=True)) for row in zip(*fields, strict=True)]
    return [document]


def _are_objects(items: Any) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(item, dict) for item in items)


def _check_lengths(rows: list[Any], width: int) -> None:
    for at, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != width:
            raise InputError(f"Its rows should be lists of {width} cells, but row {at} is not.")


def _with_index(index: list[Any], rows: list[Record]) -> list[Record]:
    """Put an index first as a nameless column, as it is in a CSV file, unless it only counts the rows."""
    if all(str(key) == str(at) for at, key in enumerate(index)):
        return rows
    return [{"": key, **row} for key, row in zip(index, rows, strict=True)]


def _frame(records: Iterable[tuple[str, Any]], read: ReadSettings, notes: Notes) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {}
    rows = 0
    for place, record in records:
        if not isinstance(record, dict):
            raise InputError(f'{place} is not a JSON object such as {{"age": 30}}.')
        for name, value in _flatten(record):
            if name not in columns:
                columns[name] = []
                check_width(len(columns), read)
                check_cells(rows * len(columns), read)
            cells = columns[name]
            if len(cells) > rows:
                raise InputError(f"{place} has the field {name!r} twice. Rename one.")
            cells.extend([None] * (rows - len(cells)))
            cells.append(value)
        rows += 1
        check_cells(rows * len(columns), read)
    frame = pd.DataFrame(
        {name: pd.Series(cells + [None] * (rows - len(cells)), dtype=object) for name, cells in columns.items()}
    )
    return frame.set_axis(name_columns(columns, notes), axis=1)


def _flatten(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
