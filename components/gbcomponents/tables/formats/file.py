"""Tells a file's format from its content, and hands it to the reader for that."""

import re
from collections.abc import Sequence
from pathlib import Path

from gbcomponents.decoding import decode, find_encoding
from gbcomponents.errors import InputError
from gbcomponents.settings.reading import Format, ReadSettings
from gbcomponents.tables.cells import Cells, NoRows, Notes
from gbcomponents.tables.formats.arff import read_arff
from gbcomponents.tables.formats.arrow import read_arrow
from gbcomponents.tables.formats.delimited import read_delimited
from gbcomponents.tables.formats.json_records import read_json
from gbcomponents.tables.formats.parquet import read_parquet
from gbcomponents.tables.sources.compression import decompress

_BINARY: dict[bytes, Format] = {
    rb"PAR1(?![\w,;\t ])": "parquet",
    rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff": "arrow",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "excel",
}
_EXPORT = "which gbflow does not read. Export the table as Parquet or CSV."
_REFUSED = {
    rb"SQLite format 3": "It is a SQLite database. Write it as sqlite:///PATH, and set read.query.",
    rb"%PDF-": "It is a PDF document, not a table.",
    rb"version https://git-lfs": "It is a Git LFS pointer. Run `git lfs pull` to get the data.",
    rb"ORC[\0-\x08\x0e-\x1f]|ORC\n[\0-\x08]": f"It is an ORC file, {_EXPORT}",
    rb"Obj\x01": f"It is an Avro file, {_EXPORT}",
    rb"\x80[\x02-\x05]": f"It is a Python pickle, {_EXPORT}",
    rb"\x93NUMPY": f"It is a NumPy array, {_EXPORT}",
    rb"\x89HDF": f"It is an HDF5 file, {_EXPORT}",
    rb"RDX\d\n|X\n\0\0": f"It is an R data file, {_EXPORT}",
    rb"\$FL[23]@|<stata_dta>|\0{12}\xc2\xea": f"It is an SPSS, Stata or SAS file, {_EXPORT}",
    rb".{8}DUCK@\0": f"It is a DuckDB database, {_EXPORT}",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "It is a 7z, RAR or tar archive. Unpack it, and name the file or folder.",
}
_FIX = "set read.encoding"


def read_file(path: Path, scratch: Path, read: ReadSettings, expected: Sequence[str]) -> Cells:
    """Return the data rows of a local file. Copies go to the folder `scratch`."""
    notes = Notes()
    path = decompress(path, scratch, read)
    kind = _binary_format(path, read.format)
    named_json = path.suffix.lower() in (".jsonl", ".ndjson", ".json")
    if kind == "parquet":
        return Cells(read_parquet(str(path), read, notes), kind, notes)
    if kind == "arrow":
        return Cells(read_arrow(path, read, notes), kind, notes)
    if kind == "excel":
        from gbcomponents.tables.formats.excel import read_excel

        return Cells(read_excel(path, read, expected, notes), kind, notes)
    path = _as_utf8(path, scratch / "utf-8", read.encoding, notes)
    kind = kind or _text_format(path, "jsonl" if named_json else "csv")
    if kind == "arff":
        return read_arff(path, read, notes)
    if kind == "jsonl":
        return Cells(read_json(path, read, expected, notes), kind, notes)
    return Cells(read_delimited(path, scratch, read, expected, notes), kind, notes)


def _binary_format(path: Path, stated: Format | None) -> Format | None:
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise NoRows("It is empty.")
    if stated:
        return stated
    for magic, message in _REFUSED.items():
        if re.match(magic, start, re.DOTALL):
            raise InputError(message)
    return next((kind for magic, kind in _BINARY.items() if re.match(magic, start)), None)


def _as_utf8(path: Path, copy: Path, stated: str | None, notes: Notes) -> Path:
    """Return the file or a UTF-8 copy of it, either of which may start with a byte-order mark."""
    with path.open("rb") as file:
        encoding = find_encoding(file, stated, _FIX)
        notes.guesses["encoding"] = encoding.name
        if encoding.doubt:
            notes.warnings.append(encoding.doubt)
        if encoding.is_plain:
            return path
        with copy.open("w", encoding="utf-8", newline="") as out:
            out.writelines(decode(file, encoding.name, _FIX))
    return copy


def _text_format(path: Path, otherwise: Format) -> Format:
    with path.open(encoding="utf-8-sig") as file:
        start = file.read(2**18).lstrip()
    if re.match(r'(?:```\w*\s+)?(?:\{\s*["}]|\[\s*[{\[\]])', start):
        return "jsonl"
    if re.match(r"(?i)<(!doctype|html|\?xml|table[ >])", start):
        raise InputError(
            "It is an HTML or XML page, such as a login or error page. If a spreadsheet opens it, save it as .xlsx."
        )
    first = next((line for line in map(str.strip, start.splitlines()) if line and not line.startswith("%")), "")
    return "arff" if first.lower().startswith(("@relation", "@attribute")) else otherwise
