"""The one reader behind every command and flow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.secrets import redact
from gbcomponents.settings.reading import ReadSettings, TableSettings
from gbcomponents.settings.sources import InMemory
from gbcomponents.tables.assembly import assemble
from gbcomponents.tables.cells import Cells, Notes
from gbcomponents.tables.columns.typed import type_columns
from gbcomponents.tables.formats import detection
from gbcomponents.tables.formats.parquet import Piece, read_piece
from gbcomponents.tables.frames import cells_in_memory, cells_of_frame
from gbcomponents.tables.schema import Schema, align_columns
from gbcomponents.tables.table import NewRows, Table, with_written


def read_table(settings: TableSettings, source: str | Path | None = None, schema: Schema | None = None) -> Table:
    """Read `settings.data`, or another `source` with the same settings. A `schema` fixes the roles and classes."""
    source = settings.data if source is None else str(source)
    with naming_source(source):
        return assemble(read_labelled_cells(source, settings, schema), settings, redact(source), schema)


def read_labelled_cells(source: str, settings: TableSettings, schema: Schema | None) -> Cells:
    """Return the cells from which `read_table` makes its table."""
    expected = [settings.target] if schema is None else [schema.target, *schema.features]
    cells = read_cells(source, settings.read, expected, keys=[settings.id, settings.group, settings.time])
    if schema is not None:
        _name_by_position(cells, schema)
    return cells


def read_cells(
    source: str,
    read: ReadSettings,
    expected: Sequence[str],
    *,
    keys: Sequence[str | None] = (),
    allow_empty: bool = False,
) -> Cells:
    """Return the data rows of any source. A frame may have the `expected` columns and the `keys` in its index."""
    if not isinstance(source, InMemory):
        return detection.read_cells(source, read, expected, allow_empty=allow_empty)
    cells = cells_in_memory(source.table, read, [*expected, *keys])
    if cells.frame.empty and not allow_empty:
        raise InputError("It is empty: there are no data rows.")
    return cells


def table_from_frame(frame: pd.DataFrame, settings: TableSettings, schema: Schema | None = None) -> Table:
    """Make a table of rows in memory. An index of distinct integers is kept, and any other becomes positions."""
    if not (pd.api.types.is_integer_dtype(frame.index.dtype) and frame.index.is_unique):
        frame = frame.reset_index(drop=True)
    return assemble(cells_of_frame(frame, settings.read), settings, redact(settings.data), schema)


def read_new_rows(
    source: str | Path, schema: Schema, read: ReadSettings, piece: Piece | None = None, *, allow_empty: bool = False
) -> NewRows:
    """Return every row and column of the source, or of a piece of it, with the features typed as in training."""
    with naming_source(str(source)):
        keys = [schema.id, schema.target]
        cells = (
            _cells_of(piece, read)
            if piece
            else read_cells(str(source), read, schema.features, keys=keys, allow_empty=allow_empty)
        )
        _name_by_position(cells, schema)
        frame = align_columns(cells.frame, schema)
        notation = schema.notation(frame, read, cells.notes.guesses.get("delimiter"))
        stated = {name: schema.roles.get(name, "ignored") for name in frame}
        typed = type_columns(dict(frame.items()), stated, cells, notation, first=frame.columns[0])
    frame = pd.DataFrame({name: column.values for name, column in typed.items()}, index=frame.index, copy=False)
    written = {name: column.written for name, column in typed.items() if column.written is not None}
    warnings = (*cells.notes.warnings, *notation.warnings, *notation.zone_warnings())
    return NewRows(frame, with_written(frame, written), warnings)


@contextmanager
def naming_source(source: str) -> Iterator[None]:
    """Say which source a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {redact(source)}: {error}") from None


def _cells_of(piece: Piece, read: ReadSettings) -> Cells:
    return Cells(read_piece(piece, read), "parquet", Notes())


def _name_by_position(cells: Cells, schema: Schema) -> None:
    """Give a file without a header the columns of the training data, with or without the target."""
    if cells.notes.guesses.get("header", True):
        return
    for names in (list(schema.columns), list(schema.roles)):
        if len(names) == cells.frame.shape[1]:
            cells.frame = cells.frame.set_axis(names, axis=1)
            cells.notes.warnings = [warning for warning in cells.notes.warnings if "read.header" not in warning]
            cells.notes.warnings.append("There is no header, so the columns are taken to be in their training order.")
            return
    raise InputError(
        f"It has {cells.frame.shape[1]} columns and no header, and the training data has {len(schema.roles)} beside "
        "the target. Add a header, or set read.header to true if there is one."
    )
