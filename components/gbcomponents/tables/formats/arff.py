"""Reads the ARFF of Weka and KEEL."""

import re
from pathlib import Path

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Cells, Notes, check_cells, check_width, name_columns

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,]*+)\s*+,")
_SPARSE_CELL = re.compile(rf"\s*+(\d{{1,9}})\s++({_QUOTED}|[^,]++)\s*+,")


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
            raise InputError("It has no @data line, so it is truncated, or is not an ARFF or KEEL file.")
        check_width(len(attributes), read)
        if not attributes:
            raise InputError("It has no @attribute line above @data, so its columns are unknown.")
        # What a sparse row leaves out is zero, or the first level.
        defaults = [_split(kind.strip("{} "))[0] if kind.startswith("{") else "0" for _, kind in attributes]
        rows = []
        for number, line in lines:
            rows.append(_sparse_row(number, line, defaults) if line.startswith("{") else _split(line))
            if len(rows[-1]) != len(attributes):
                raise InputError(
                    f"Its rows should have {len(attributes)} cells, but line {number} has {len(rows[-1])}."
                )
            check_cells(len(rows) * len(attributes), read)
    names = name_columns([name for name, _ in attributes], notes)
    nominal = tuple(name for name, (_, kind) in zip(names, attributes, strict=True) if kind.startswith("{"))
    return Cells(pd.DataFrame(rows, columns=names, dtype="str"), "arff", notes, nominal)


def _unquote(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if cell[:1] in ("'", '"') and cell[-1] == cell[0] else cell


def _split(line: str) -> list[str]:
    if "'" in line or '"' in line:
        return [_unquote(cell.strip()) for cell in _CELL.findall(f"{line},")]
    return [cell.strip() for cell in line.split(",")]


def _sparse_row(number: int, line: str, defaults: list[str]) -> list[str]:
    row, done = list(defaults), 0
    cells = re.sub(r",\s*+\{[\d.]++\}$", "", line).rstrip()  # without the row's weight
    is_whole, cells = cells.endswith("}"), f"{cells[1:-1]},"
    while (found := _SPARSE_CELL.match(cells, done)) and int(found[1]) < len(row):
        row[int(found[1])], done = _unquote(found[2].strip()), found.end()
    if not is_whole or cells[done:].strip(", \t"):
        raise InputError(f"Line {number} is truncated, or names an attribute that is not declared.")
    return row
