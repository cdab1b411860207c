"""Reads the text formats that name their own fields: JSON Lines, and the ARFF of Weka and KEEL."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Cells, Notes, check_width, name_columns

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*,")


def read_json_lines(path: Path, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Return a row for each object, in lines or in one array. Nested objects give columns such as `address.city`."""
    columns: dict[str, list[Any]] = {}
    rows = 0
    for place, record in _objects(path):
        if not isinstance(record, dict):
            raise InputError(f'{place} is not a JSON object such as {{"age": 30}}.')
        for name, value in _flatten(record):
            if name not in columns:
                columns[name] = []
                check_width(len(columns), read)
            cells = columns[name]
            if len(cells) > rows:
                raise InputError(f"{place} has the field {name!r} twice. Rename one.")
            cells.extend([None] * (rows - len(cells)))
            cells.append(value)
        rows += 1
    frame = pd.DataFrame(
        {name: pd.Series(cells + [None] * (rows - len(cells)), dtype=object) for name, cells in columns.items()}
    )
    return frame.set_axis(name_columns(columns, notes), axis=1)


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"the field {max(names, key=names.count)!r} is there twice")
    return record


def _objects(path: Path) -> Iterator[tuple[str, Any]]:
    decoder = json.JSONDecoder(object_pairs_hook=_refuse_repeats)
    with path.open(encoding="utf-8-sig") as file:
        is_array = file.read(4096).lstrip().startswith("[")
        file.seek(0)
        place = "It"
        try:
            if is_array:
                yield from ((f"Item {at}", item) for at, item in enumerate(decoder.decode(file.read()), start=1))
                return
            for number, line in enumerate(file, start=1):
                if line := line.strip().lstrip("\ufeff"):
                    place = f"Line {number}"
                    yield place, decoder.decode(line)
        except (ValueError, RecursionError) as error:
            cause = error if is_array else getattr(error, "msg", error)
            raise InputError(
                f"{place} is not valid JSON ({cause}). Each line must be one whole object; the file may be truncated."
            ) from None


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def read_arff(path: Path, read: ReadSettings, notes: Notes) -> Cells:
    """Return the data rows as text. SciPy's reader is of no use here: it knows neither strings nor KEEL's dialect."""
    attributes: list[tuple[str, str]] = []
    with path.open(encoding="utf-8-sig") as file:
        stripped = ((number, line.strip()) for number, line in enumerate(file, start=1))
        lines = ((number, line) for number, line in stripped if line and not line.startswith("%"))
        for _, line in lines:
            if line.lower().startswith("@data"):
                break
            if found := _ATTRIBUTE.match(line):
                attributes.append((_unquote(found[1]), found[2]))
        else:
            raise InputError("It has no @data line, so it is truncated or no ARFF or KEEL file.")
        check_width(len(attributes), read)
        rows = [_arff_row(number, line, attributes) for number, line in lines]
    names = name_columns([name for name, _ in attributes], notes)
    nominal = tuple(name for name, (_, kind) in zip(names, attributes, strict=True) if kind.startswith("{"))
    return Cells(pd.DataFrame(rows, columns=names, dtype="str"), "arff", notes, nominal)


def _unquote(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if cell[:1] in ("'", '"') and cell[-1] == cell[0] else cell


def _split(line: str) -> list[str]:
    if "'" in line or '"' in line:
        return [_unquote(cell) for cell in _CELL.findall(f"{line},")]
    return [cell.strip() for cell in line.split(",")]


def _arff_row(number: int, line: str, attributes: list[tuple[str, str]]) -> list[str]:
    if line.startswith("{"):  # sparse: what is left out is zero, or the first level
        row = [_split(kind.strip("{} "))[0] if kind.startswith("{") else "0" for _, kind in attributes]
        for position, cell in re.findall(rf"(\d+)\s+({_QUOTED}|[^,}}]+)", line):
            if int(position) >= len(row) or not line.endswith("}"):
                raise InputError(f"Line {number} is truncated, or names an attribute that is not declared.")
            row[int(position)] = _unquote(cell.strip())
        return row
    row = _split(line)
    if len(row) != len(attributes):
        raise InputError(f"Its rows should have {len(attributes)} cells, but line {number} has {len(row)}.")
    return row
