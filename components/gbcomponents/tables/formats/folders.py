"""Reads a table that is stored in parts, as Spark and warehouses write them."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Cells, NoRows, Notes, check_cells, check_width
from gbcomponents.tables.columns.roles import type_key
from gbcomponents.tables.formats.file import read_file
from gbcomponents.tables.formats.parquet import are_parquet, read_parquet
from gbcomponents.tables.sources.files import File, changed_error, check_size, open_file
from gbcomponents.tables.sources.parts import folder_cells, is_delta, list_parts


def read_parts(source: str, read: ReadSettings, expected: Sequence[str]) -> Cells:
    """Return the rows of a Delta table, or those of all files of a folder or pattern in the order of their names."""
    notes = Notes()
    if is_delta(source):
        return Cells(read_parquet(source, read, notes), "parquet", notes)
    files = list_parts(source)
    check_size(sum(file.size for file in files), read.max_megabytes, "read.max_megabytes")
    try:
        if read.format == "parquet" or are_parquet(files):
            return Cells(read_parquet(source, read, notes), "parquet", notes)
        return _join(_read_each(files, read, expected), read)
    finally:
        if list_parts(source) != files:
            raise changed_error(source)


def _read_each(files: list[File], read: ReadSettings, expected: Sequence[str]) -> dict[File, Cells]:
    """Read the parts that are not empty. A later one may be too small to guess from, so the first sets the form."""
    parts: dict[File, Cells] = {}
    count = 0
    for file in files:
        with tempfile.TemporaryDirectory(prefix="gbflow-") as folder:
            copy = Path(folder, "part", PurePosixPath(file.name).name)
            copy.parent.mkdir()
            with open_file(file) as stream, copy.open("wb") as out:
                shutil.copyfileobj(stream, out)
            try:
                parts[file] = cells = read_file(copy, Path(folder), read, expected)
            except NoRows:
                continue
            except InputError as error:
                raise InputError(f"{file.name}: {error}") from None
        count += cells.frame.size
        check_cells(count, read)
        if len(parts) == 1 and cells.format == "csv":
            guesses = cells.notes.guesses
            form = {"delimiter": None if guesses.get("aligned") else guesses["delimiter"]}
            form["skip_rows"] = read.skip_rows if guesses["skip_rows"] else 0
            form["header"] = None if guesses["header"] else False  # some tools give only the first part a header
            read, expected = read.model_copy(update=form), list(cells.frame)
    if not parts:
        raise NoRows("It is empty: none of its files has a row.")
    return parts


def _join(parts: dict[File, Cells], read: ReadSettings) -> Cells:
    first_file, first = next(iter(parts.items()))
    stated = folder_cells(list(parts))
    if first.declared_text:
        stated = stated.apply(type_key, trim=True, declared_text=False)
    frames, warnings = [], dict[str, str]()
    for at, (file, cells) in enumerate(parts.items()):
        if cells.format != first.format:
            raise InputError(
                f"The file {file.name} is {cells.format}, and {first_file.name} is {first.format}. "
                "Choose the files of one table with a pattern such as FOLDER/*.csv."
            )
        frame = cells.frame
        if not cells.notes.guesses.get("header", True) and frame.shape[1] == first.frame.shape[1]:
            frame = frame.set_axis(first.frame.columns, axis=1)
        if (odd := set(frame) ^ set(first.frame)) and not (first.format == "jsonl" and set(frame) & set(first.frame)):
            raise InputError(  # JSON is exempt, since it leaves out a field that is null
                f"The file {file.name} differs from {first_file.name} in the columns {sorted(odd)[:8]}. "
                "Choose the files of one table with a pattern, or set read.header to false if none has a header."
            )
        added = {name: stated[name].array.take(np.full(len(frame), at)) for name in stated if name not in frame}
        frames.append(pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1) if added else frame)
        for warning in cells.notes.warnings:
            warnings.setdefault(warning, f"{file.name}: {warning}")
    width = len({name for frame in frames for name in frame})
    check_width(width, read)
    check_cells(width * sum(map(len, frames)), read)
    notes = Notes(first.notes.guesses | {"parts": len(parts)}, list(warnings.values()))
    return Cells(pd.concat(frames, ignore_index=True), first.format, notes, first.nominal)
