"""Writes a table in the format that its file name asks for, completely or not at all."""

import csv
import datetime
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.tables.secrets import expand, redact, scrub
from gbcomponents.tables.sources import open_filesystem
from gbcomponents.tables.text import as_text, is_text, name_cells, spell, unbox

_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq", ".xlsx", ".jsonl", ".ndjson")
_FORMULA = r"\s*[=+\-@]|[\t\r]"
_HARMLESS = r"[+-]?[0-9]*[.,]?[0-9]*(?:[eE][+-]?[0-9]+)?"
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TEXT = 1_048_575, 16_384, 32_767


def check_output(out: str | Path, inputs: Sequence[str | Path] = ()) -> None:
    """Refuse an output that has no known format, cannot be written, or is one of the `inputs` or inside one."""
    shown = redact(str(out))
    if not str(out).lower().endswith(_ENDINGS):
        raise InputError(f"Cannot tell which format to write from {shown}. End the name with {', '.join(_ENDINGS)}.")
    for source in inputs:
        if _overlaps(str(out), str(source)):
            raise InputError(f"Writing {shown} would overwrite the input {redact(str(source))}. Choose another name.")
    if (path := _local_path(str(out))) is None:
        return
    if path.is_dir():
        raise InputError(f"Cannot write {shown}: it is a folder.")
    folder = next(parent for parent in path.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {shown}: {folder} is not a folder that you may write to.")


def write_table(
    frame: pd.DataFrame, out: str | Path, *, inputs: Sequence[str | Path] = (), for_people: bool = False
) -> tuple[str, ...]:
    """Write `frame` without its index, and return warnings.

    Values are written exactly. Only a CSV `for_people` differs: a quote precedes cells that look like formulas.
    """
    check_output(out, inputs)
    frame = pd.DataFrame({str(name): unbox(column) for name, column in frame.items()}, copy=False)
    name, warnings = str(out).lower(), tuple[str, ...]()
    if name.endswith((".parquet", ".pq")):
        _publish(str(out), lambda path: frame.to_parquet(path, index=False, compression="zstd"))
    elif name.endswith(".xlsx"):
        _publish(str(out), lambda path: _write_excel(frame, path))
    elif name.endswith((".jsonl", ".ndjson")):
        _publish(str(out), lambda path: _write_json_lines(frame, path))
    else:
        warnings = () if for_people else _formula_warnings(frame)
        _publish(str(out), lambda path: _write_csv(frame, path, name, for_people))
    return warnings


def _local_path(location: str) -> Path | None:
    location = expand(location).removeprefix("file://").removeprefix("sqlite:///")
    return None if "://" in location else Path(location).expanduser().resolve()


def _overlaps(out: str, source: str) -> bool:
    if "://" in out and f"{out}/".startswith(f"{source.rstrip('/')}/"):
        return True
    if "${" in source and "://" in source:  # remote, and its secrets may not be at hand yet
        return False
    target, origin = _local_path(out), _local_path(source)
    if target is None or origin is None:
        return False
    return target.is_relative_to(origin) or (target.exists() and origin.exists() and target.samefile(origin))


def _publish(out: str, write: Callable[[Path], object]) -> None:
    """Write a temporary file, then move or upload it in one step."""
    target = _local_path(out)
    try:
        if target is None:
            with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
                write(draft := Path(scratch, "table"))
                filesystem, path = open_filesystem(out)
                filesystem.put_file(str(draft), path)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".gbflow-{uuid.uuid4().hex}.tmp")
        try:
            write(draft)
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except Exception as error:  # each remote filesystem has errors of its own
        if target is not None and not isinstance(error, OSError):
            raise
        raise InputError(f"Cannot write {redact(out)}: {scrub(str(error), out)}") from None


def _formulas(text: pd.Series) -> pd.Series:
    return text.str.match(_FORMULA) & ~text.str.fullmatch(_HARMLESS)


def _text_columns(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for name, column in frame.items():
        if is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            yield name, as_text(column)


def _formula_warnings(frame: pd.DataFrame) -> tuple[str, ...]:
    places = [(f"column {name!r}", text.reset_index(drop=True)) for name, text in _text_columns(frame)]
    found = [f"{name_cells(text[risky], 1)} of {place}" for place, text in places if (risky := _formulas(text)).any()]
    names = pd.Series(frame.columns, dtype="str")
    found += [f"the column name {name!r}" for name in names[_formulas(names)]]
    if not found:
        return ()
    return (f"A spreadsheet would run some cells as formulas: {'; '.join(found[:3])}. To open it, write .xlsx.",)


def _escape(text: pd.Series) -> pd.Series:
    return text.mask(_formulas(text.str.lstrip("'")), "'" + text)


def _unescape(text: pd.Series) -> pd.Series:
    return text.mask(_formulas(text.str.lstrip("'")), text.str.removeprefix("'"))


def unescape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Undo the escaping in a CSV written for people."""
    names = _unescape(pd.Series(frame.columns, dtype="str"))
    return pd.DataFrame({name: _unescape(text) for name, (_, text) in zip(names, frame.items(), strict=True)})


def _write_csv(frame: pd.DataFrame, path: Path, name: str, for_people: bool) -> None:
    if for_people:
        frame = frame.copy(deep=False)
        for column, text in list(_text_columns(frame)):
            frame[column] = _escape(text)
        frame = frame.set_axis(_escape(pd.Series(frame.columns, dtype="str")), axis=1)
    # The csv module quotes a lone carriage return only from Python 3.13 on.
    returns = any(text.str.contains("\r", regex=False).any() for _, text in _text_columns(frame))
    frame.to_csv(
        path,
        index=False,
        sep="\t" if name.removesuffix(".gz").endswith(".tsv") else ",",
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL,
        encoding="utf-8-sig" if for_people else "utf-8",  # Excel needs the mark to recognise UTF-8
        compression={"method": "gzip", "mtime": 0} if name.endswith(".gz") else None,
    )


def _python_rows(frame: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    for start in range(0, len(frame), 10_000):
        block = frame.iloc[start : start + 10_000]
        yield from block.astype(object).where(block.notna(), None).itertuples(index=False, name=None)


def _write_json_lines(frame: pd.DataFrame, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for row in _python_rows(frame):
            cells = (str(cell) if isinstance(cell, float) and np.isinf(cell) else cell for cell in row)
            file.write(json.dumps(dict(zip(frame.columns, cells, strict=True)), ensure_ascii=False, default=spell))
            file.write("\n")


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > _EXCEL_ROWS or frame.shape[1] > _EXCEL_COLUMNS:
        raise InputError(f"A sheet holds {_EXCEL_ROWS:,} rows and {_EXCEL_COLUMNS:,} columns. Write .parquet or .csv.")
    for name, text in [("names", pd.Series(frame.columns, dtype="str")), *_text_columns(frame)]:
        unfit = text.str.contains("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]") | (text.str.len() > _EXCEL_TEXT)
        if unfit.any():
            raise InputError(
                f"Excel cannot hold control characters or very long text, as in column {name!r}: "
                f"{name_cells(text[unfit], 1)}. Write .parquet or .csv."
            )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if value is None or isinstance(value, bool) or _is_excel_time(value):
            return value
        written = WriteOnlyCell(sheet, str(value))
        # Excel keeps 15 digits of an integer. Floats go in as their own digits, which openpyxl would cut to 16.
        fits = (isinstance(value, int) and abs(value) < 10**15) or (isinstance(value, float) and np.isfinite(value))
        written.data_type = "n" if fits else "s"
        return written

    sheet.append([cell(name) for name in frame.columns])
    for row in _python_rows(frame):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _is_excel_time(value: object) -> bool:
    return isinstance(value, datetime.datetime) and not value.tzinfo and not value.microsecond and value.year > 1900
