"""Opening a table on a cluster's workers if it is a Parquet folder, and otherwise in this process."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbcomponents.cluster.connection import stream
from gbcomponents.cluster.folder import Folder, Part
from gbcomponents.errors import DataRejected, InputError
from gbcomponents.secrets import redact
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import AnyTable, Schema, Table
from gbcomponents.tables.assembly import assemble
from gbcomponents.tables.cells import Cells, Notes
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.formats.parquet import Piece, list_pieces, read_piece
from gbcomponents.tables.reading import naming_source
from gbcomponents.tables.sources.parts import has_parts
from gbcomponents.voting.reading import read_voted_table

if TYPE_CHECKING:
    from distributed import Client

_MOST_WARNINGS = 10  # each part may give its own


def open_table(
    client: "Client | None", settings: TableSettings, source: str | None = None, schema: Schema | None = None
) -> AnyTable:
    """Open `settings.data`, or another `source` with the same settings. A `schema` fixes the roles and classes."""
    pieces = (
        _pieces_of(source or settings.data, settings) if client and not (settings.annotator or settings.votes) else []
    )
    if client is None or not pieces:
        return read_voted_table(settings, source, schema)
    with naming_source(source or settings.data):
        return _open_folder(client, pieces, settings, redact(source or settings.data), schema)


def _pieces_of(source: str, settings: TableSettings) -> list[Piece]:
    """Return no piece for a source that can only be read whole. That reader also names any fault."""
    try:
        return list_pieces(source, settings.read) if not settings.read.query and has_parts(source) else []
    except (InputError, OSError):
        return []


def _open_folder(
    client: "Client", pieces: list[Piece], settings: TableSettings, source: str, schema: Schema | None
) -> Folder:
    glimpse = _glimpse(client, pieces, settings, source, schema)
    schema, rows = glimpse.schema, sum(piece.rows for piece in pieces)
    if len(glimpse) and not schema.classes:
        raise DataRejected(
            f"The target {schema.target!r} looks continuous. gbflow classifies: check --target, or put it in bins."
        )
    jobs = [partial(_labels, Part(piece, settings, schema, source, {})) for piece in pieces]
    parts = list(stream(client, "Reading labels", jobs))
    classes = pd.CategoricalDtype(sorted({label for found, _ in parts for label in found.categories.tolist()}))
    codes = np.concatenate([found.set_categories(classes.categories).codes for found, _ in parts])
    labels, unlabelled = pd.Categorical.from_codes(codes, dtype=classes), int(np.count_nonzero(codes < 0))
    warnings = list(glimpse.warnings)
    if len(glimpse) + glimpse.unlabelled_rows < rows:
        of_parts = [
            f"Rows {piece.start + 1:,} to {piece.start + piece.rows:,}: {warning}"
            for piece, (_, found) in zip(pieces, parts, strict=True)
            for warning in found
        ]
        warnings = [*(f"In a sample of the rows: {warning}" for warning in warnings), *of_parts[:_MOST_WARNINGS]]
    guesses = glimpse.guesses | {"unlabelled_rows": unlabelled}
    return Folder(client, pieces, settings, schema, source, guesses, tuple(warnings), labels, unlabelled)


def _glimpse(
    client: "Client", pieces: list[Piece], settings: TableSettings, source: str, schema: Schema | None
) -> Table:
    """Return the pilot rows and each part's unusual ones, from which the columns' roles and the classes are found."""
    from gbcore.utils.seeding import pilot_positions

    chosen = pilot_positions(sum(piece.rows for piece in pieces))
    shares = np.split(chosen, np.searchsorted(chosen, [piece.start for piece in pieces[1:]]))
    jobs = [partial(_some_rows, piece, settings, share) for piece, share in zip(pieces, shares, strict=True)]
    return assemble(Cells(pd.concat(stream(client, "Reading", jobs)), "parquet", Notes()), settings, source, schema)


def _some_rows(piece: Piece, settings: TableSettings, chosen: np.ndarray) -> pd.DataFrame:
    """Add a row for each value that a column of few values shows nowhere among the chosen rows.

    No class is then missed, however rare, and no column that varies is taken for a constant.
    """
    frame, most = read_piece(piece, settings.read), settings.read.max_classes
    wanted = frame.index.isin(chosen)
    for name, cells in frame.items():
        is_target = str(name).strip().casefold() == settings.target.strip().casefold()
        is_target |= settings.target.casefold() in ("first", "last") and name in frame.columns[[0, -1]]
        cells = as_text(cells) if cells.dtype == object and is_target else cells
        if cells.dtype != object and (is_target or cells[wanted].nunique() <= 1):
            unseen = cells[~cells.isin(cells[wanted])].drop_duplicates()
            wanted[unseen.index[: most + 1 if is_target else 2] - piece.start] = True
    return frame[wanted]


def _labels(part: Part) -> tuple[pd.Categorical, tuple[str, ...]]:
    table, rows = part.read(), part.source_rows()
    return table.labels.astype("category").reindex(rows).array, table.warnings
