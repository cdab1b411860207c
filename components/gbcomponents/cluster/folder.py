"""A Parquet folder that the workers read part by part. Every task can be redone from the files."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise, starmap
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gbcomponents.cluster.connection import naming_faults, stream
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

    def source_rows(self) -> np.ndarray:
        own = np.arange(self.piece.rows) if self.wanted is None else np.flatnonzero(np.unpackbits(self.wanted))
        return own + self.piece.start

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
    classes_of_rows: pd.Categorical = field(repr=False)
    """For every row of the source. It is missing where a row has no label, or is not one of this table's."""
    rows_without_label: int
    corrections: pd.Series | None = field(default=None, repr=False)

    @property
    def labels(self) -> pd.Series:
        """They take more memory with their index, so they are not kept."""
        is_own = self.classes_of_rows.codes >= 0
        if is_own.all():
            return pd.Series(self.classes_of_rows, name=self.schema.target, copy=False)
        index = np.empty(len(self), np.min_scalar_type(-max(2**31, len(is_own))))
        for part, span in self.spans():
            index[span] = part.source_rows()
        return pd.Series(self.classes_of_rows[is_own], pd.Index(index, copy=False), name=self.schema.target, copy=False)

    @property
    def unlabelled_rows(self) -> int:
        return self.rows_without_label

    @cached_property
    def pilot(self) -> Table:
        return super().pilot

    def __len__(self) -> int:
        return self._spans[-1][1].stop

    def at(self, positions: np.ndarray) -> Self:
        own, codes = self.classes_of_rows.codes, np.full_like(self.classes_of_rows.codes, -1)
        ends = np.searchsorted(positions, [span.start for _, span in self._spans] + [len(self)])
        for (part, span), first, end in zip(self._spans, ends, ends[1:], strict=False):
            if end > first:
                rows = part.source_rows()[positions[first:end] - span.start]
                codes[rows] = own[rows]
        return replace(self, classes_of_rows=pd.Categorical.from_codes(codes, dtype=self.classes_of_rows.dtype))

    def without_labels(self, is_unlabelled: np.ndarray) -> Self:
        more = self.rows_without_label + int(is_unlabelled.sum())
        return replace(super().without_labels(is_unlabelled), rows_without_label=more)

    def changed(self, **fields: Any) -> Self:
        return replace(self, **fields)

    def relabelled(self, labels: pd.Series) -> Self:
        classes = sorted({*self.classes_of_rows.categories.tolist(), *labels})
        column = self.classes_of_rows.set_categories(classes).copy()
        own = labels[column.codes[labels.index.to_numpy(int)] >= 0]
        column[own.index.to_numpy(int)] = own.tolist()
        return replace(self, classes_of_rows=column, corrections=labels)

    def load(self) -> Table:
        """The rows come typed, without the text that they were written in."""
        parts = list(self.map("Fetching rows", _typed_rows))
        return replace(parts[0], frame=pd.concat([part.frame for part in parts]), warnings=())

    def map(self, label: str, work: Callable[[Table], Result], *, unlabelled: bool = False) -> Iterator[Result]:
        return stream(self.client, label, [partial(_on_part, work, part) for part, _ in self.spans(unlabelled)])

    def map_with(self, label: str, work: Callable[..., Result], rows: np.ndarray, *arrays: Any) -> Iterator[Result]:
        from gbcomponents.cluster.parts import shares_of

        ends = np.searchsorted(rows, [piece.start for piece in self.pieces]).tolist()
        spans = list(starmap(slice, pairwise([*ends, len(rows)])))
        jobs = [partial(_on_part, work, part) for part, _ in self._spans]
        return stream(self.client, label, jobs, *(shares_of(array, spans) for array in (rows, *arrays)))

    def per_row(self, label: str, work: Callable[[Table], np.ndarray]) -> np.ndarray:
        return self._remote(label, [partial(_on_part, work, part) for part, _ in self.spans()])

    @property
    def source_rows(self) -> np.ndarray:
        return self._remote(None, [part.source_rows for part, _ in self.spans()])

    def codes(self, classes: list[Any]) -> np.ndarray:
        places = pd.Index(classes).get_indexer(self.classes_of_rows.categories).astype(np.int32)
        own = (self.classes_of_rows.codes[part.source_rows()] for part, _ in self.spans())
        return self._remote(None, [partial(places.take, codes) for codes in own])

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
        return [(part, span) for part, span in self._spans if unlabelled or span.stop > span.start] or self._spans[:1]

    @cached_property
    def _spans(self) -> list[tuple[Part, slice]]:
        found, first = [], 0
        for piece in self.pieces:
            is_wanted = self.classes_of_rows.codes[piece.start : piece.start + piece.rows] >= 0
            wanted, end = None if is_wanted.all() else np.packbits(is_wanted), first + int(is_wanted.sum())
            part = Part(piece, self.settings, self.schema, self.source, self.guesses, self.corrections, wanted)
            found.append((part, slice(first, end)))
            first = end
        return found

    def _remote(self, label: str | None, jobs: list[Callable[[], np.ndarray]]) -> Any:
        from gbcomponents.cluster.arrays import RemoteArray

        with naming_faults():
            return RemoteArray.of(self.client, [self.client.submit(job, pure=False) for job in jobs], label)


def _on_part(work: Callable[..., Result], part: Part, *arrays: np.ndarray) -> Result:
    return work(part.read(), *arrays)


def _on_columns(
    parts: list[Part],
    frame_of: Callable[[Table], pd.DataFrame],
    columns: Collection[str],
    work: Callable[[pd.DataFrame], Result],
) -> Result:
    return work(pd.concat([frame_of(part.read(columns)).filter(columns) for part in parts]))


def _typed_rows(part: Table) -> Table:
    return replace(part, unlabelled=part.unlabelled.iloc[[]], written={})
