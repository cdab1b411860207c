"""A table that has been read, and what the steps of a run may ask of any table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.schema import Schema
from gbcore.utils.progress import tracked

Result = TypeVar("Result")

PART_ROWS = 100_000  # worked on at a time, so that no step copies a large table


class AnyTable(ABC):
    """Labelled rows, in this process or in parts on a cluster. Only their labels are sure to be at hand."""

    schema: Schema
    source: str
    guesses: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    @abstractmethod
    def labels(self) -> pd.Series:
        """Indexed by each row's position among the source's data rows."""

    @property
    @abstractmethod
    def unlabelled_rows(self) -> int: ...

    @abstractmethod
    def at(self, positions: np.ndarray) -> Self:
        """Return the rows at these ascending positions."""

    @abstractmethod
    def changed(self, **fields: Any) -> Self:
        """Return the same rows with another `schema` or other `warnings`."""

    @abstractmethod
    def relabelled(self, labels: pd.Series) -> Self:
        """Return the table with these labels, matched by their index, in the place of its own."""

    @abstractmethod
    def load(self) -> "Table":
        """Return all rows in this process."""

    @abstractmethod
    def map(self, label: str, work: Callable[["Table"], Result], *, unlabelled: bool = False) -> Iterator[Result]:
        """Yield the result of the work on each part, in order. With `unlabelled`, also on parts without any label."""

    @abstractmethod
    def map_with(self, label: str, work: Callable[..., Result], rows: np.ndarray, *arrays: Any) -> Iterator[Result]:
        """Yield `work(part, rows, *arrays)` for each part, with the entries for those of the `rows` that lie in it.

        `rows` are ascending `source_rows`. The part may hold more rows than this table does.
        """

    def __len__(self) -> int:
        return len(self.labels)

    def side(self, positions: np.ndarray) -> "AnyTable":
        """Return what `at` does, to be kept for long."""
        return self.at(positions)

    def without_labels(self, is_unlabelled: np.ndarray) -> Self:
        """Return the table as if the flagged rows had no label."""
        return self.at(np.flatnonzero(~is_unlabelled))

    def collect(self, label: str, work: Callable[["Table"], np.ndarray]) -> np.ndarray:
        """Join the arrays that the work gives for the parts."""
        return np.concatenate(list(self.map(label, work)))

    def per_row(self, label: str, work: Callable[["Table"], np.ndarray]) -> np.ndarray:
        """Return what `collect` does, but leave it on a cluster's workers."""
        return self.collect(label, work)

    @property
    def source_rows(self) -> np.ndarray:
        """The index of the labels, as an array like those of `per_row`."""
        return self.labels.index.to_numpy()

    def codes(self, classes: list[Any]) -> np.ndarray:
        """Return each label's place among the classes, as an array like those of `per_row`."""
        return pd.Index(classes).get_indexer(self.labels).astype(np.int32)

    def positions_of(self, index: pd.Index) -> np.ndarray:
        """Return the ascending positions of the rows that have one of these index labels."""
        return np.flatnonzero(self.labels.index.isin(index))

    @property
    def pilot(self) -> "Table":
        """The rows that stand for a large table when something is learned from it, and all rows of a small one."""
        from gbcore.utils.seeding import pilot_positions  # which reading alone should not have to import

        positions = pilot_positions(len(self))
        return self.load() if len(positions) == len(self) else self.at(positions).load()

    @cached_property
    def weights(self) -> np.ndarray | None:
        return None if self.schema.sample_weight is None else self.per_row("Reading weights", _weights)


@dataclass(frozen=True, eq=False)
class Table(AnyTable):
    """The user's labelled rows with every column typed, indexed by their position among the source's data rows."""

    frame: pd.DataFrame = field(repr=False)
    schema: Schema
    source: str
    """Where the rows came from, without passwords."""
    unlabelled: pd.DataFrame = field(repr=False)
    """The rows set aside for having no label."""
    guesses: dict[str, Any] = field(default_factory=dict)
    """What the reader decided, as JSON."""
    warnings: tuple[str, ...] = ()
    written: dict[str, pd.Series] = field(default_factory=dict, repr=False)
    """The text of the columns that lose something as numbers or dates, such as a leading zero or a stray word."""
    votes: pd.DataFrame | None = field(default=None, repr=False)
    """Where rows have several labels: `row` (an index label), `annotator` and `label` (as text)."""
    ground_truth: pd.DataFrame | None = field(default=None, repr=False)
    """The labels that the source itself marks as checked, as the lines of a review file."""

    @property
    def own_rows(self) -> pd.DataFrame:
        """The rows to export: `frame`, but with the cells as they were written wherever typing lost something."""
        return with_written(self.frame, self.written)

    @property
    def labels(self) -> pd.Series:
        return self.frame[self.schema.target]

    @property
    def keys(self) -> pd.Series:
        """Each row's key as text: the id column, or else the row's number from 1."""
        if self.schema.id is not None:
            return as_text(self.frame[self.schema.id]).fillna("").rename("key")
        return as_text(pd.Series(self.frame.index + 1, index=self.frame.index, name="key"))

    @property
    def unlabelled_rows(self) -> int:
        return len(self.unlabelled)

    def at(self, positions: np.ndarray) -> Self:
        return replace(self, frame=self.frame.iloc[positions])

    def without_labels(self, is_unlabelled: np.ndarray) -> Self:
        rows, target = self.frame[is_unlabelled], self.schema.target
        rows = rows.assign(**{target: pd.Series(None, rows.index, self.labels.head(1).convert_dtypes().dtype)})
        unlabelled = pd.concat([self.unlabelled, rows]).sort_index() if len(self.unlabelled) else rows
        return replace(self, frame=self.frame[~is_unlabelled], unlabelled=unlabelled)

    def side(self, positions: np.ndarray) -> AnyTable:
        return _Side.of(self, positions) if len(self) > PART_ROWS else self.at(positions)

    def changed(self, **fields: Any) -> Self:
        return replace(self, **fields)

    def relabelled(self, labels: pd.Series) -> Self:
        at, frame, column = self.positions_of(labels.index), self.frame.copy(deep=False), self.labels.copy()
        if len(at):
            column.iloc[at] = pd.array(labels.loc[column.index[at]].tolist(), dtype=column.dtype)
        frame[self.schema.target] = column
        return replace(self, frame=frame)

    def load(self) -> Self:
        return self

    def map(self, label: str, work: Callable[["Table"], Result], *, unlabelled: bool = False) -> Iterator[Result]:
        yield from _on_parts(label, work, self._slices(), len(self))

    def map_with(self, label: str, work: Callable[..., Result], rows: np.ndarray, *arrays: Any) -> Iterator[Result]:
        ends = np.searchsorted(rows, self.frame.index[PART_ROWS::PART_ROWS])
        jobs = zip(self._slices(), *(np.split(array, ends) for array in (rows, *arrays)), strict=True)
        return _on_parts(label, lambda job: work(*job), jobs, len(self))

    def _slices(self) -> Iterator["Table"]:
        """Yield the table in parts, each with the unlabelled rows that lie in it."""
        slice_of = self.frame.index[PART_ROWS::PART_ROWS].searchsorted(self.unlabelled.index)
        for number, start in enumerate(range(0, max(1, len(self)), PART_ROWS)):
            rows = self.frame.iloc[start : start + PART_ROWS]
            yield replace(self, frame=rows, unlabelled=self.unlabelled[slice_of == number])


@dataclass(frozen=True, eq=False)
class _Side(AnyTable):
    """Some rows of a large table, which are copied only while they are worked on."""

    whole: Table
    positions: np.ndarray
    side_labels: pd.Series
    schema: Schema
    source: str
    guesses: dict[str, Any]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, whole: Table, positions: np.ndarray) -> Self:
        labels = whole.labels.iloc[positions]
        return cls(whole, positions, labels, whole.schema, whole.source, whole.guesses, whole.warnings)

    @property
    def labels(self) -> pd.Series:
        return self.side_labels

    @property
    def unlabelled_rows(self) -> int:
        return self.whole.unlabelled_rows

    def at(self, positions: np.ndarray) -> Self:
        return self.of(self.whole, self.positions[positions])

    def changed(self, **fields: Any) -> Self:
        return self.of(self.whole.changed(**fields), self.positions)

    def relabelled(self, labels: pd.Series) -> Self:
        return self.of(self.whole.relabelled(labels), self.positions)

    def load(self) -> Table:
        return self.whole.at(self.positions)

    def map(self, label: str, work: Callable[[Table], Result], *, unlabelled: bool = False) -> Iterator[Result]:
        if unlabelled:
            return self.load().map(label, work)
        return _on_parts(label, lambda share: work(self.whole.at(share)), _shares(self.positions), len(self))

    def map_with(self, label: str, work: Callable[..., Result], rows: np.ndarray, *arrays: Any) -> Iterator[Result]:
        return self.whole.map_with(label, work, rows, *arrays)


def _shares(positions: np.ndarray) -> list[np.ndarray]:
    return np.split(positions, range(PART_ROWS, len(positions), PART_ROWS))


def _on_parts(label: str, work: Callable[[Any], Result], parts: Iterable[Any], rows: int) -> Iterator[Result]:
    """Work on the parts of so many rows. Several parts share the threads of the run."""
    if rows <= PART_ROWS:
        return tracked(label, map(work, parts), 1)
    from gbcore.utils.threads import budgeted_threads, thread_map  # which reading alone should not have to import

    return tracked(label, thread_map(work, parts, budgeted_threads()), -(-rows // PART_ROWS))


def _weights(part: Table) -> np.ndarray:
    return part.frame[part.schema.sample_weight].to_numpy(dtype=np.float64)


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows that a model is to label: typed in `frame`, and for export in `own_rows`."""

    frame: pd.DataFrame = field(repr=False)
    own_rows: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...] = ()


def with_written(frame: pd.DataFrame, written: dict[str, pd.Series]) -> pd.DataFrame:
    """Return the frame with the `written` cells of its rows in place of the typed ones."""
    frame = frame.copy(deep=False)
    for name, text in written.items():
        frame[name] = text.loc[frame.index].array
    return frame
