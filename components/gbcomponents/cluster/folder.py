"""A Parquet folder that the workers read part by part. Every task can be redone from the files."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gbcomponents.cluster.connection import stream
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import AnyTable, Schema, Table, table_from_frame
from gbcomponents.tables.formats.parquet import Piece, read_piece
from gbcomponents.tables.table import Result

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows of one piece, with all that a worker needs to read them."""

    piece: Piece
    settings: TableSettings
    schema: Schema
    source: str
    guesses: dict[str, Any]
    corrections: pd.Series | None = None
    wanted: np.ndarray | None = None
    """A bit for each of the piece's rows; None is all of them."""

    def read(self, columns: Collection[str] | None = None) -> Table:
        """Return the rows, with at least the target and these columns."""
        piece, schema = self.piece, self.schema
        if columns is not None:
            piece = piece.narrowed({*columns, schema.target})
            roles = {name: role for name, role in schema.roles.items() if name in columns}
            schema = schema.model_copy(update={"roles": roles})
        table = table_from_frame(read_piece(piece, self.settings.read), self.settings, schema)
        table = replace(table, source=self.source, guesses=self.guesses)
        if self.corrections is not None:
            table = table.relabelled(self.corrections)
        if self.wanted is None:
            return table
        return table.at(np.flatnonzero(np.unpackbits(self.wanted)[table.frame.index - piece.start]))


@dataclass(frozen=True, eq=False)
class Folder(AnyTable):
    """A table of which this process knows only the schema, and each row's label."""

    client: "Client" = field(repr=False)
    pieces: Sequence[Piece] = field(repr=False)
    settings: TableSettings
    schema: Schema
    source: str
    guesses: dict[str, Any]
    warnings: tuple[str, ...]
    classes_of_rows: pd.Series = field(repr=False)
    rows_without_label: int
    corrections: pd.Series | None = field(default=None, repr=False)

    @property
    def labels(self) -> pd.Series:
        return self.classes_of_rows

    @property
    def unlabelled_rows(self) -> int:
        return self.rows_without_label

    @cached_property
    def pilot(self) -> Table:
        return super().pilot

    def at(self, positions: np.ndarray) -> Self:
        return replace(self, classes_of_rows=self.labels.iloc[positions])

    def changed(self, **fields: Any) -> Self:
        return replace(self, **fields)

    def relabelled(self, labels: pd.Series) -> Self:
        at, classes = self.positions_of(labels.index), sorted({*self.labels.cat.categories.tolist(), *labels})
        column = self.labels.cat.set_categories(classes).copy()
        column.iloc[at] = labels.loc[column.index[at]].tolist()
        return replace(self, classes_of_rows=column, corrections=labels)

    def load(self) -> Table:
        """The rows come typed, without the text that they were written in."""
        parts = list(self.map("Fetching rows", _typed_rows))
        return replace(parts[0], frame=pd.concat([part.frame for part in parts]), warnings=())

    def map(self, label: str, work: Callable[[Table], Result], *, unlabelled: bool = False) -> Iterator[Result]:
        return stream(self.client, label, [partial(_on_part, work, part) for part, _ in self.spans(unlabelled)])

    def parts(self, label: str, positions: np.ndarray) -> Iterator[Table]:
        return self.at(positions).map(label, _rows_as_written)

    def map_columns(
        self,
        label: str,
        frame_of: Callable[[Table], pd.DataFrame],
        jobs: Sequence[tuple[Collection[str], Callable[[pd.DataFrame], Result]]],
    ) -> Iterator[Result]:
        """Give each job the few columns that it names, with all rows of every part, labelled or not."""
        parts = [part for part, _ in self.spans(unlabelled=True)]
        return stream(self.client, label, [partial(_on_columns, parts, frame_of, *job) for job in jobs])

    def spans(self, unlabelled: bool = False) -> list[tuple[Part, slice]]:
        """Return the parts that hold any of the rows, each with the positions of those."""
        index, found = self.labels.index, []
        for piece in self.pieces:
            first, end = index.searchsorted([piece.start, piece.start + piece.rows]).tolist()
            is_wanted = np.zeros(piece.rows, dtype=bool)
            is_wanted[index[first:end] - piece.start] = True
            wanted = None if is_wanted.all() else np.packbits(is_wanted)
            part = Part(piece, self.settings, self.schema, self.source, self.guesses, self.corrections, wanted)
            found.append((part, slice(first, end)))
        return [(part, span) for part, span in found if unlabelled or span.stop > span.start] or found[:1]


def _on_part(work: Callable[[Table], Result], part: Part) -> Result:
    return work(part.read())


def _on_columns(
    parts: list[Part],
    frame_of: Callable[[Table], pd.DataFrame],
    columns: Collection[str],
    work: Callable[[pd.DataFrame], Result],
) -> Result:
    return work(pd.concat([frame_of(part.read(columns)).filter(columns) for part in parts]))


def _typed_rows(part: Table) -> Table:
    return replace(part, unlabelled=part.unlabelled.iloc[[]], written={})


def _rows_as_written(part: Table) -> Table:
    return replace(part, unlabelled=part.unlabelled.iloc[[]])
