"""How one source writes numbers, dates and missing cells, and the conversion of its columns by that."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import DecimalMark, ReadSettings
from gbcomponents.tables.columns import dates, numbers
from gbcomponents.tables.columns.currencies import find_currencies
from gbcomponents.tables.columns.date_spellings import respell
from gbcomponents.tables.columns.day_numbers import day_number_hint
from gbcomponents.tables.columns.levels import respell_truth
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
    stored_numbers,
)
from gbcore.columns.kinds import read_times
from gbcore.columns.zones import NO_ZONE, is_local, zone_warnings

T = TypeVar("T")
_BIRTH = re.compile(r"(?i)birth|born|geb(?:urt|oor|\.|$)|naiss|nacim|nasc|(?:^|[\W_])dob(?:$|[\W_])")
_EPOCH = r"-?\d{9,19}(?:\.\d+)?(?:[eE]\+?\d+)?"
_SURE_CENTURY = (2000, 2039)
"""Two-digit years in this range need no warning, unless they are births."""
_GLANCE, _GLANCE_CELLS = 200, 200_000
"""The cells of each column, and about those of all columns, that speak for a table's notation."""
_SHORT = 1000
"""A table of up to this many rows can stay in memory until its notation is in doubt."""
_PATTERN = 5
"""So many numbers with exactly three decimals, and none with another count, are no accident."""
_DECIMAL_BESIDE: dict[str | None, DecimalMark] = {";": ",", ",": "."}
"""The decimal mark that a spreadsheet writes beside each delimiter."""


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
        flags: Mapping[str, Sequence[str]] | None = None,
        zones: Mapping[str, str] | None = None,
    ) -> None:
        self.read = read
        self.warnings: list[str] = []
        self.decimals: dict[str, DecimalMark] = {}
        self.day_orders: dict[str, bool] = {}
        self.currencies: dict[str, list[str]] = {}
        self.strays: dict[str, pd.Index] = {}
        """The rows whose cells could not be read."""
        self.in_doubt: set[str] = set()
        """Columns whose values leave out a currency that varies, or rest on a guessed century."""
        self.zones: dict[str, str] = {}
        """The zone that each column's times came with."""
        self.with_offsets: dict[str, pd.Series] = {}
        """For the columns whose values leave out their offsets, the whole times in ISO 8601."""
        self._trained_zones = zones
        self.flags = flags or {}
        self._delimiter, self._trained_decimal, self._trained_day_first = delimiter, decimal, day_first
        self._texts = frame.loc[:, [isinstance(kind, pd.StringDtype) or kind == "object" for kind in frame.dtypes]]
        if len(frame) > _SHORT:  # glance now, so that the caller can free the columns one by one
            self._glances, self._texts = self._glances, pd.DataFrame()

    @cached_property
    def _glances(self) -> list[pd.Series]:
        size = max(10, min(_GLANCE, _GLANCE_CELLS // max(1, self._texts.shape[1])))
        return [_text_cells(glance(cells, size)) for _, cells in self._texts.items()]

    @cached_property
    def _proven_decimal(self) -> DecimalMark | None:
        return agreed(numbers.shown_decimals(self._glances))

    @property
    def _usual_decimal(self) -> DecimalMark | None:
        return self._proven_decimal or self._trained_decimal

    @property
    def _disputes_training(self) -> bool:
        """Whether only the training data gives a decimal mark, and the file's delimiter suggests the other one."""
        suggested = _DECIMAL_BESIDE.get(self._delimiter)
        return {suggested, self._trained_decimal} == {".", ","} and self._proven_decimal is None

    @property
    def expects_point(self) -> bool:
        """Whether 1.234 is a little over one, in a column that gives no other sign."""
        if self._disputes_training:
            return False
        return self._usual_decimal == "." or (self._usual_decimal is None and self._delimiter != ";")

    @cached_property
    def _proven_day_first(self) -> bool | None:
        return agreed(dates.shown_day_first(cells.str.strip()) for cells in self._glances)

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
            column = self._mixed_numbers(column) if column.dtype == object else self._text_numbers(column)
        if self.read.missing:
            codes = pd.to_numeric(pd.Series(self.read.missing, dtype=object), errors="coerce").dropna()
            column = column.mask(column.isin(codes))
        return column

    def _mixed_numbers(self, column: pd.Series) -> pd.Series:
        """Read the text cells by their notation, and leave the cells that are stored as numbers alone."""
        stored = stored_numbers(column)
        exact = numbers.parse_numbers(as_text(column.where(stored)), ".")
        written = self._text_numbers(column.mask(stored), stored=int(stored.sum()))
        if not all(pd.api.types.is_integer_dtype(part.dtype) or not part.count() for part in (exact, written)):
            return exact.astype("float64").where(stored, written.astype("float64"))
        whole = exact.astype("Int64").where(stored, written.astype("Int64"))
        return whole if whole.hasnans else whole.astype("int64")

    def _text_numbers(self, column: pd.Series, stored: int = 0) -> pd.Series:
        name, text = str(column.name), self.filled(column)
        text = respell_truth(text, self.flags.get(name, ()))
        if self.read.missing is None and text.hasnans:
            text = self._with_dashes(as_text(column), text)
        parsed = numbers.parse_numbers(text, self._decimal_of(text, lenient=stored > 0))
        self._report_strays(text, parsed, "number", stored)
        if signs := find_currencies(text.where(parsed.notna())):
            self.currencies[name] = signs
        if len(signs) > 1:
            self.in_doubt.add(name)
            self.warnings.append(f"Column {name!r} mixes {' and '.join(signs)}; amounts are not converted.")
        return parsed

    def _with_dashes(self, padded: pd.Series, text: pd.Series) -> pd.Series:
        """Put in the accounting zeros, and point out other dashes among amounts, which may be zeros too."""
        zeros = numbers.accounting_zeros(padded)
        dashes = padded.str.fullmatch(f" *{numbers.DASH} *") & ~zeros
        if dashes.any() and glance(text).str.contains(r"^[^-+.0-9]|[^0-9%]$|[0-9][., ][0-9]{3}\b|[.,]\d\d$").any():
            self.warnings.append(
                f"Column {text.name!r} has dashes, which count as missing: {name_cells(padded[dashes].str.strip())}. "
                "If they mean zero, as in accounts, export them as 0; if not, list the dash in read.missing."
            )
        return text.mask(zeros, "0")

    def dates(self, column: pd.Series) -> pd.Series:
        """Return the column as dates. Cells that are none become missing, and are reported.

        No type holds an offset for each cell, so text with offsets becomes the clock times that a model reads.
        """
        if pd.api.types.is_datetime64_any_dtype(column.dtype):
            self._note_zone(str(column.name), read_times(column).zone)
            return column
        written = self.filled(column)
        if (absent := dates.is_no_date(written)).any():
            self.warnings.append(f"Column {column.name!r} has placeholders for no date: {name_cells(written[absent])}.")
            written = written.mask(absent)
        text = respell(written)
        latest_year = datetime.date.today().year if _BIRTH.search(str(column.name)) else None
        whole, day_first = dates.with_century(text, latest_year), self._day_first_of(text)
        parsed = dates.parse_dates(whole, day_first)
        self._report_strays(written, parsed, "date", int(dates.is_endless(written).sum()))
        self._report_century(written, parsed[dates.has_short_year(text)].dropna(), is_birth=latest_year is not None)
        if (stand_in := dates.stand_ins(parsed)).any():
            self.warnings.append(
                f"Column {column.name!r} has dates that are often placeholders: {name_cells(written[stand_in], 1)}. "
                "They are read as dates; to make them missing, list them in read.missing."
            )
        if len(short := dates.short_years(glance(text)).head(1)):
            self.warnings.append(
                f"Column {text.name!r} has two-digit years, which are taken to come last: {name_cells(short)}. "
                "If they come first, export the dates with four-digit years."
            )
        times = dates.with_offsets(whole, parsed, day_first)
        trained = self._note_zone(str(column.name), found := times.zone)
        if parsed.dt.tz is None or not (is_local(trained) or (trained == NO_ZONE and is_local(found))):
            return parsed
        self.with_offsets[str(column.name)] = times.as_text()
        return times.for_model(trained)

    def zone_warnings(self) -> list[str]:
        """Name the columns that have gained or lost their time zone since training."""
        trained = self._trained_zones or {}
        return [each for name, found in self.zones.items() for each in zone_warnings(name, trained.get(name), found)]

    def _note_zone(self, name: str, found: str | None) -> str | None:
        """Return the column's zone in training, which is the one `found` if this is the training data."""
        if found:
            self.zones[name] = found
        return found if self._trained_zones is None else self._trained_zones.get(name)

    def _report_century(self, written: pd.Series, guessed: pd.Series, *, is_birth: bool) -> None:
        years = guessed.dt.year
        if years.empty or (years.between(*_SURE_CENTURY).all() and not is_birth):
            return
        if not is_birth and years.max() > _SURE_CENTURY[1]:
            self.in_doubt.add(str(written.name))
        self.warnings.append(
            f"Column {written.name!r} has two-digit years, as in {name_cells(written.dropna().head(1))}, so the "
            f"century is a guess: they are read as {years.min()} to {years.max()}. Four digits would settle it."
        )

    def _report_strays(self, text: pd.Series, parsed: pd.Series, kind: str, excused: int) -> None:
        """Refuse a column that is mostly strays. `excused` counts other cells that show it to be of this kind."""
        stray = parsed.isna() & text.notna()
        if not stray.any():
            return
        self.strays[str(text.name)] = text.index[stray]
        problem = f"Column {text.name!r} has cells that are not {kind}s: {name_cells(text[stray])}."
        if kind == "date" and (hint := day_number_hint(pd.to_numeric(glance(text[stray]), errors="coerce"))):
            problem += f" {hint}"
        if kind == "date" and text[stray].str.fullmatch(_EPOCH).all():
            problem += " They may count seconds or milliseconds since 1970. Write dates like 2024-02-25T15:30:00."
            if not parsed.count():  # even a single one is no slip, so a row alone is refused as its batch would be
                raise InputError(problem)
        if stray.sum() > max(1, text.count() / 2 + excused):
            option = "read.decimal" if kind == "number" else "read.day_first"
            raise InputError(f"{problem} Correct them, or check {option}, read.missing and read.roles.")
        self.warnings.append(f"{problem} They count as missing; read.roles can make the column categorical.")

    def _decimal_of(self, text: pd.Series, *, lenient: bool) -> DecimalMark:
        mark = self.read.decimal or numbers.shown_decimal(glance(text))
        if mark is None and text.str.contains("[.,]").any():
            mark = numbers.shown_decimal(text)
            if mark is None and len(doubtful := numbers.doubtful_numbers(text)):
                mark = self._assume_decimal(text, doubtful, lenient=lenient)
        if mark:
            self.decimals[str(text.name)] = mark
        return mark or "."

    def _assume_decimal(self, text: pd.Series, doubtful: pd.Series, *, lenient: bool) -> DecimalMark:
        """Settle 1,234 or 1.234 without proof, and warn where that leaves room for doubt."""
        with_comma, usual = doubtful[doubtful.str.contains(",")], self._usual_decimal
        is_money, grouped = bool(find_currencies(glance(doubtful))), numbers.has_short_wholes(text)
        problem = (
            f"In column {doubtful.name!r}, the mark in {name_cells((with_comma if len(with_comma) else doubtful)[:1])} "
            "may start the decimals or separate thousands."
        )
        mark: DecimalMark
        if usual and self._disputes_training:
            reading = "decimals" if (usual == ",") == bool(len(with_comma)) else "thousands"
            self.warnings.append(
                f"{problem} It is read as {reading}, since the training data's decimal mark is {usual!r}, but a file "
                f"delimited by {self._delimiter!r} usually has the other mark. Set read.decimal to the file's own."
            )
            return usual
        if (usual == "," and (self._delimiter == ";" or len(with_comma))) or (usual == "." and len(with_comma)):
            return usual
        if is_money and grouped and self._trained_decimal is None:  # prices have two decimals or none
            mark = "." if len(with_comma) else ","
        elif with_comma.empty and self.expects_point:
            if not is_money and not (grouped and len(doubtful) >= _PATTERN):
                return "."
            mark = "."
        elif usual is None and self._delimiter != "," and not (lenient or is_money):
            raise InputError(f"{problem} Set read.decimal to '.' or ',', whichever starts the decimals.")
        else:
            mark = usual or ("." if len(with_comma) else ",")
        reading = "decimals" if mark == "." and with_comma.empty else "thousands"
        self.warnings.append(f"{problem} It is read as {reading}; if that is wrong, set read.decimal.")
        return mark

    def _day_first_of(self, text: pd.Series) -> bool:
        order = self.read.day_first
        if order is None:
            order = dates.shown_day_first(text)
        if order is None and len(doubtful := dates.doubtful_dates(text)):
            order = self._assume_day_first(doubtful)
        if order is not None:
            self.day_orders[str(text.name)] = order
        return bool(order)

    def _assume_day_first(self, doubtful: pd.Series) -> bool:
        """Settle 01/02/2024 by the other columns, or else by the training data."""
        if self._proven_day_first is not None:
            return self._proven_day_first
        problem = (
            f"In column {doubtful.name!r}, the date {name_cells(doubtful.head(1))} may have the day or the month first."
        )
        if self._trained_day_first is None:
            raise InputError(f"{problem} Set read.day_first to true or false.")
        file_decimal = self._proven_decimal or _DECIMAL_BESIDE.get(self._delimiter)
        if not self._trained_day_first and file_decimal == "," and self._trained_decimal != ",":
            self.warnings.append(
                f"{problem} It is read month first, as in the training data, but a file with semicolons or decimal "
                "commas usually has the day first. Set read.day_first to true or false."
            )
        return self._trained_day_first


def _text_cells(cells: pd.Series) -> pd.Series:
    return cells if is_text(cells) else cells[[isinstance(cell, str) for cell in cells]].astype("str")


def agreed(votes: Iterable[T | None]) -> T | None:
    """Return the one answer of the columns that have an answer."""
    answers = {vote for vote in votes if vote is not None}
    return next(iter(answers)) if len(answers) == 1 else None
