"""A table that has been read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.schema import Schema


@dataclass(frozen=True, eq=False)
class Table:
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
    def weights(self) -> np.ndarray | None:
        column = self.schema.sample_weight
        return None if column is None else self.frame[column].to_numpy(dtype=np.float64)

    def take(self, index_labels: pd.Index | np.ndarray | Sequence[int]) -> "Table":
        """Return the rows with these index labels, in that order."""
        return replace(self, frame=self.frame.loc[index_labels])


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
