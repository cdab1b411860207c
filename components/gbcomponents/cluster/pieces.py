"""A Parquet folder that the workers read piece by piece. Every task can be redone from the files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbcomponents.cluster.connection import gather, result_of
from gbcomponents.errors import DataRejected
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import Schema, Table, conform, table_from_frame
from gbcomponents.tables.formats.parquet import Piece, list_pieces, read_piece
from gbcore.columns.encoder import Encoder
from gbcore.progress import tracked
from gbcore.steps import pilot_positions

if TYPE_CHECKING:
    from distributed import Client, Future


@dataclass(frozen=True)
class Part:
    """One piece, with all that a worker needs to read it."""

    piece: Piece
    settings: TableSettings
    schema: Schema

    def read(self) -> Table:
        """Return the piece's labelled rows."""
        return table_from_frame(read_piece(self.piece, self.settings.read), self.settings, self.schema)


@dataclass(frozen=True)
class Folder:
    """What the calling process knows of the table: its pilot rows, and the class of every labelled row."""

    client: "Client"
    parts: list[Part]
    spans: list[slice]
    """Each part's positions among the labelled rows."""
    pilot: Table
    y: np.ndarray
    classes: list[Any]

    def rows(self, wanted: np.ndarray) -> Iterator[pd.DataFrame]:
        """Yield the flagged rows, fetching one part at a time."""
        for part, span in tracked("Writing rows", zip(self.parts, self.spans, strict=True), len(self.parts)):
            yield result_of(self.client.submit(_own_rows, part, wanted[span], pure=False))


@dataclass(frozen=True)
class EncodedFolder:
    """Spreads gbcore's tasks over the workers, which encode a part when a task needs it."""

    folder: Folder
    encoder: Encoder

    def submit(self, task: Callable[..., Any], *arguments: Any) -> "Future":
        return self.folder.client.submit(task, *arguments, pure=False)

    def submit_parts(self, task: Callable[..., Any], shared: tuple[Any, ...], *by_row: np.ndarray) -> list["Future"]:
        # Not scattered, since that is lost with its worker.
        work, encoder = self.submit(_itself, partial(task, *shared)), self.submit(_itself, self.encoder)
        return [
            self.submit(_on_encoded, work, encoder, part, span.start, *(values[span] for values in by_row))
            for part, span in zip(self.folder.parts, self.folder.spans, strict=True)
        ]

    def results(self, label: str, futures: list["Future"]) -> Iterator[Any]:
        return tracked(label, map(result_of, futures), len(futures))


def open_folder(client: "Client", settings: TableSettings) -> Folder:
    """Find the columns' roles from pilot rows, then read the labels."""
    pieces = list_pieces(settings.data, settings.read)
    chosen = pilot_positions(sum(piece.rows for piece in pieces))
    shares = np.split(chosen, np.searchsorted(chosen, [piece.start for piece in pieces[1:]]))
    glimpses = [client.submit(_glimpse, piece, settings, share) for piece, share in zip(pieces, shares, strict=True)]
    first = table_from_frame(pd.concat(gather("Reading", glimpses)), settings)
    parts = [Part(piece, settings, first.schema) for piece in pieces]
    labels = gather("Reading labels", [client.submit(_labels, part, pure=False) for part in parts])
    parts = [part for part, found in zip(parts, labels, strict=True) if len(found)]
    if not parts:
        raise DataRejected(f"No row has a label in column {first.schema.target!r}.")
    labels = [found for found in labels if len(found)]
    classes = sorted({label for found in labels for label in found.categories.tolist()})
    y = np.concatenate([found.set_categories(classes).codes for found in labels]).astype(np.int32)
    edges = np.cumsum([0, *map(len, labels)]).tolist()
    spans = list(map(slice, edges, edges[1:]))
    if len(y) < sum(piece.rows for piece in pieces):  # the pilot is drawn from the labelled rows alone
        in_pilot = np.zeros(len(y), dtype=bool)
        in_pilot[pilot_positions(len(y))] = True
        frames = [client.submit(_take, part, in_pilot[span]) for part, span in zip(parts, spans, strict=True)]
        first = replace(first, frame=pd.concat(gather("Reading", frames)), written={})
    return Folder(client, parts, spans, first, y, classes)


def _itself(value: Any) -> Any:
    return value


def _on_encoded(work: Callable[..., Any], encoder: Encoder, part: Part, start: int, *by_row: Any) -> Any:
    features = conform(part.read().frame, part.schema)
    return work(encoder.views(features, start + np.arange(len(features))), start, *by_row)


def _glimpse(piece: Piece, settings: TableSettings, positions: np.ndarray) -> pd.DataFrame:
    return read_piece(piece, settings.read).loc[positions]


def _labels(part: Part) -> pd.Categorical:
    return pd.Categorical(part.read().labels.to_numpy())


def _take(part: Part, wanted: np.ndarray) -> pd.DataFrame:
    return part.read().frame[wanted]


def _own_rows(part: Part, wanted: np.ndarray) -> pd.DataFrame:
    return part.read().own_rows[wanted]
