"""How one source writes numbers, dates and missing cells, and the conversion of its columns by that."""

from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import DecimalMark, ReadSettings
from gbcomponents.tables.columns import dates, numbers
from gbcomponents.tables.columns.text import (
    NO_NUMBER,
    NO_VALUE,
    as_text,
    blank_out,
    glance,
    is_number,
    is_text,
    name_cells,
    spell,
)

T = TypeVar("T")


class Notation:
    """Converts the columns of one table, and collects what the user should know about that.

    A decimal mark or date order comes from the first of these that has one: the settings, the column's own cells,
    the other columns, and the `decimal` and `day_first` of the training data.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        read: ReadSettings,
        *,
        delimiter: str | None = None,
        decimal: DecimalMark | None = None,
        day_first: bool | None = None,
    ) -> None:
        self.read = read
        self.warnings: list[str] = []
        self.decimals: dict[str, DecimalMark] = {}
        self.day_orders: dict[str, bool] = {}
        self._delimiter, self._trained_decimal, self._trained_day_first = delimiter, decimal, day_first
        # Only a glance at each text column is kept, so that the caller can free the columns one by one.
        self._glances = [glance(cells, 200).str.strip() for _, cells in frame.items() if is_text(cells)]

    @cached_property
    def _usual_decimal(self) -> DecimalMark | None:
        numeric = (cells for cells in self._glances if numbers.looks_numeric(cells).mean() > 0.5)
        return agreed(map(numbers.shown_decimal, numeric)) or self._trained_decimal

    @cached_property
    def _usual_day_first(self) -> bool | None:
        order = agreed(map(dates.shown_day_first, self._glances))
        return self._trained_day_first if order is None else order

    def filled(self, column: pd.Series, usual: Iterable[str] = NO_NUMBER) -> pd.Series:
        """Return the column as trimmed text, missing where it holds a word for no value."""
        return blank_out(as_text(column), usual if self.read.missing is None else map(spell, self.read.missing))

    def categories(self, column: pd.Series) -> pd.Series:
        return self.filled(column, NO_VALUE)

    def numbers(self, column: pd.Series) -> pd.Series:
        """Return the column as numbers. Cells that are none become missing, and are reported."""
        if pd.api.types.is_bool_dtype(column.dtype):
            return column.astype("Int64")
        if not is_number(column):
            text = self.filled(column)
            column = numbers.parse_numbers(text, self._decimal_of(text))
            self._report_strays(text, column, "number")
            if len(signs := numbers.currencies(glance(text))) > 1:
                self.warnings.append(f"Column {text.name!r} mixes {' and '.join(signs)}; amounts are not converted.")
        if self.read.missing:
            codes = pd.to_numeric(pd.Series(self.read.missing, dtype=object), errors="coerce").dropna()
            column = column.mask(column.isin(codes))
        return column

    def dates(self, column: pd.Series) -> pd.Series:
        """Return the column as dates. Cells that are none become missing, and are reported."""
        if pd.api.types.is_datetime64_any_dtype(column.dtype):
            return column
        text = self.filled(column)
        parsed = dates.parse_dates(text, self._day_first_of(text))
        self._report_strays(text, parsed, "date")
        if len(short := dates.short_years(glance(text)).head(1)):
            self.warnings.append(
                f"Column {text.name!r} has two-digit years, which are taken to come last: {name_cells(short)}. "
                "If they come first, export the dates with four-digit years."
            )
        return parsed

    def _report_strays(self, text: pd.Series, parsed: pd.Series, kind: str) -> None:
        stray = parsed.isna() & text.notna()
        if not stray.any():
            return
        problem = f"Column {text.name!r} has cells that are not {kind}s: {name_cells(text[stray])}."
        if stray.sum() > max(1, text.count() / 2):
            option = "read.decimal" if kind == "number" else "read.day_first"
            raise InputError(f"{problem} Correct them, or check {option}, read.missing and read.roles.")
        self.warnings.append(f"{problem} They count as missing; read.roles can make the column categorical.")

    def _decimal_of(self, text: pd.Series) -> DecimalMark:
        mark = self.read.decimal or numbers.shown_decimal(glance(text))
        if mark is None and text.str.contains("[.,]").any():
            mark = numbers.shown_decimal(text)
            if mark is None and len(doubtful := numbers.doubtful_numbers(text)):
                mark = self._assume_decimal(doubtful)
        if mark:
            self.decimals[str(text.name)] = mark
        return mark or "."

    def _assume_decimal(self, doubtful: pd.Series) -> DecimalMark:
        """Settle 1,234 or 1.234 from outside the column, and warn where that leaves room for doubt."""
        with_comma, usual = doubtful[doubtful.str.contains(",")], self._usual_decimal
        if usual == "." or (usual == "," and (self._delimiter == ";" or len(with_comma))):
            return usual
        if usual is None and with_comma.empty and self._delimiter != ";":
            return "."
        problem = (
            f"In column {doubtful.name!r}, the mark in {name_cells((with_comma if len(with_comma) else doubtful)[:1])} "
            "may start the decimals or separate thousands."
        )
        if usual is None and self._delimiter != ",":
            raise InputError(f"{problem} Set read.decimal to '.' or ',', whichever starts the decimals.")
        self.warnings.append(f"{problem} It is read as thousands; if that is wrong, set read.decimal.")
        return usual or "."

    def _day_first_of(self, text: pd.Series) -> bool:
        order = self.read.day_first
        if order is None:
            order = dates.shown_day_first(text)
        if order is None and len(doubtful := dates.doubtful_dates(text)):
            order = self._usual_day_first
            if order is None:
                raise InputError(
                    f"In column {text.name!r}, the date {name_cells(doubtful.head(1))} may have the day or the month "
                    "first. Set read.day_first to true or false."
                )
        if order is not None:
            self.day_orders[str(text.name)] = order
        return bool(order)


def agreed(votes: Iterable[T | None]) -> T | None:
    """Return the one answer of the columns that have an answer."""
    answers = {vote for vote in votes if vote is not None}
    return next(iter(answers)) if len(answers) == 1 else None
