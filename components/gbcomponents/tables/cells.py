"""What every format's reader returns: named columns, before roles and labels."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings


class NoRows(InputError):
    """The source is empty, which one part of a table may be."""


class SeveralSheets(InputError):
    """The expected columns do not tell which sheet of a workbook is meant."""


@dataclass
class Notes:
    """What a reader decided, and which of that the user should be told."""

    guesses: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Cells:
    """A source's data rows as it stores them. Typing consumes `frame` column by column, to save memory."""

    frame: pd.DataFrame
    format: str
    notes: Notes
    nominal: tuple[str, ...] = ()
    """Columns that the source declares to be categories."""

    @property
    def declared_text(self) -> bool:
        """Whether the format tells text from numbers."""
        return self.format not in ("csv", "arff")

    @property
    def trim(self) -> bool:
        """Whether the space around a cell is padding."""
        return self.format not in ("parquet", "arrow", "sql", "frame")


def check_width(columns: int, read: ReadSettings) -> None:
    if columns > read.max_columns:
        raise InputError(f"It has {columns:,} columns, and the limit is {read.max_columns:,}. Raise read.max_columns.")


def check_cells(count: int, read: ReadSettings) -> None:
    """Refuse a table that its file stores sparsely, and that would not fit once each cell takes its eight bytes."""
    if 8 * count > read.max_unpacked_megabytes * 2**20:
        raise InputError(
            f"Its cells take more than the limit of {read.max_unpacked_megabytes:g} MB. "
            "Raise read.max_unpacked_megabytes if memory allows."
        )


def is_unnamed(name: str) -> bool:
    """Whether a name is blank, or what pandas makes of a blank."""
    return re.fullmatch(r"\s*|Unnamed: \d+|__index_level_\d+__", name) is not None


def name_columns(header: Iterable[object], notes: Notes, *, trim: bool = True) -> list[str]:
    """Return a distinct name for each column, and warn of names that were repeated."""
    given = [str(name).strip() if trim else str(name) for name in header]
    names, taken, seen = [], set(given), Counter[str]()
    for position, name in enumerate(given):
        seen[name] += 1
        if not name.strip():
            name = f"Unnamed: {position}"
            while name in taken:
                name += "0"
        elif seen[name] > 1:
            original, copy = name, seen[name]
            while (name := f"{original}_{copy}") in taken:
                copy += 1
            notes.warnings.append(
                f"The column name {original!r} is a duplicate; column {position + 1} is called {name!r}."
            )
        taken.add(name)
        names.append(name)
    return names
