"""Dates in their usual spellings."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache
from itertools import product
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from gbcomponents.tables.columns.date_spellings import PLAIN_ISO, REGION
from gbcore.columns.zones import Times

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_ZONE = r"(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)"
_TIME = rf"(?:(?:T|,? +)\d{{1,2}}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?i:am|pm)? ?(?:{_ZONE}|{REGION})?)?"
_YEAR_FIRST = r"[12]\d{3}[-/.]\d{1,2}[-/.]\d{1,2}|(?:19|20)\d\d-(?:0[1-9]|1[0-2])|(?:9999|0001)[-/.]\d\d[-/.]\d\d"
_YEAR_LAST = r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:[12]\d{3}|9999|0001)|\d{1,2}/\d{1,2}/\d\d|[0-3]\d[-.][0-3]\d[-.]\d\d"
_NAMED = (
    rf"(?:[A-Z][a-z]{{2,8}},? )?(?:{_DAY}[- /]?{_MONTH},?[- /]?(?:\d{{4}}|\d\d)|{_MONTH} {_DAY},? \d{{4}})"
    rf"|{_MONTH}[- ]\d{{4}}"
)
_PARTS = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?"
_NO_DATE = r"(?:0+[-/.]0+[-/.]0+|0{8}|9999-99-99|99[/.]99[/.]9999)(?:[T ][0:.]+Z?)?|[/.] +[/.]"
_ENDLESS = "(?i:[+-]?infinity)"
_SHORT_YEAR = r"^(\d{1,2}(?:[-/.]\d{1,2}[-/.]| [a-z]{3} ))(\d\d)([ ,T].*)?$"
_CLOCKS = (
    "", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M%p", " %I:%M:%S %p", " %I:%M:%S.%f %p",
    " %I:%M:%S.%f%p",
)  # fmt: skip
_PIVOT = 70
"""Two-digit years from this one on are in the 1900s."""
_STAND_INS = ("0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "2999-12-31", "9999-12-31")


def is_no_date(text: pd.Series) -> pd.Series:
    """Flag what databases write for a missing date, such as 0000-00-00."""
    return text.str.fullmatch(_NO_DATE)


def is_endless(text: pd.Series) -> pd.Series:
    return text.str.fullmatch(_ENDLESS)


def stand_ins(dates: pd.Series) -> pd.Series:
    """Flag real dates that usually stand for `unknown` or `never`."""
    days = dates.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    return pd.Series(np.isin(days, np.array(_STAND_INS, dtype="datetime64[D]")), index=dates.index)


def has_short_year(text: pd.Series) -> pd.Series:
    return text.str.match(_SHORT_YEAR)


def with_century(text: pd.Series, latest_year: int | None) -> pd.Series:
    """Give two-digit years their century, so that none is after `latest_year`; by default from 1970 to 2069."""
    if not (short := has_short_year(text)).any():
        return text
    parts = text[short].str.extract(_SHORT_YEAR).fillna("")
    years, latest = parts[1].astype("int64") + 2000, latest_year or 1999 + _PIVOT
    spelled = parts[0] + years.mask(years > latest, years - 100).astype("str") + parts[2]
    text = text.copy()
    text[short.to_numpy()] = spelled.to_numpy()
    return text


def looks_like_date(text: pd.Series) -> pd.Series:
    return text.str.fullmatch(f"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED}){_TIME}")


def _year_last(text: pd.Series) -> pd.Series:
    return text[text.str.fullmatch(f"(?:{_YEAR_LAST}){_TIME}")]


def shown_day_first(text: pd.Series) -> bool | None:
    """Return the order of day and month that most cells prove. Dates with dots put the day first."""
    dates, over_12 = _year_last(text), r"(?:1[3-9]|2\d|3[01])[-/.]"
    days, months = dates.str.match(over_12).sum(), dates.str.match(rf"\d+[-/.] ?{over_12}").sum()
    if days or months:
        return bool(days >= months)
    return True if dates.str.match(r"\d+\.").any() else None


def doubtful_dates(text: pd.Series) -> pd.Series:
    """Return the cells, such as 01/02/2024, whose value depends on the order of day and month."""
    dates = _year_last(text)
    return dates[_to_iso(dates, True) != _to_iso(dates, False)]


def short_years(text: pd.Series) -> pd.Series:
    """Return the cells, such as 24-01-05, whose year could be at either end."""
    return text[text.str.fullmatch(rf"[0-3]\d[-/.]\d\d[-/.][0-3]\d{_TIME}")]


def _to_iso(text: pd.Series, day_first: bool) -> pd.Series:
    if not text.str.match(r"\d{1,2}[-/.]|\d{4}[/.]").any():
        return text
    order = r"\2-\1" if day_first else r"\1-\2"
    for pattern, iso in (
        (_PARTS + r"(\d{4})", rf"\3-{order}"),
        (_PARTS + r"(\d\d)", rf"20\3-{order}"),
        (r"^(\d{4})[/.](\d{1,2})[/.]", r"\1-\2-"),
        (r"-(\d)\b", r"-0\1"),
    ):
        text = text.str.replace(pattern, iso, regex=True)
    return text


def parse_dates(text: pd.Series, day_first: bool) -> pd.Series:
    """Parse trimmed cells, in UTC if any names a time zone. What is no date becomes missing."""
    if (text.str.fullmatch(PLAIN_ISO) | text.isna()).all():
        return _parse(text, "ISO8601").dt.tz_localize(None)
    codes, distinct = pd.factorize(text)
    cells = pd.Series(distinct)
    regions = cells[cells.str.contains(rf":\d\d.* {REGION}$")].str.replace(".* ", "", regex=True)
    cells = cells.str.replace(rf"(:\d\d.*) {REGION}$", r"\1", regex=True) if len(regions) else cells
    cells = _to_iso(cells.where(looks_like_date(cells) | cells.str.fullmatch(r"[12]\d{3}(?:\d{4})?")), day_first)
    dates = _parse(cells, "ISO8601")
    # Looser parsers would swap an impossible month with the day.
    rest = cells[dates.isna() & cells.notna() & ~cells.str.match(r"\d{4}-(?:1[3-9]|[2-9]\d)|\d+$")]
    if len(rest):
        dates = dates.fillna(_parse(rest, _format_of(rest.iloc[0])))
        dates = dates.fillna(_parse(rest[dates[rest.index].isna()], "mixed"))
    for region, rows in regions.groupby(regions).groups.items():
        dates[rows] = _in_region(dates[rows], str(region))
    if regions.empty and not cells.str.contains(rf":\d\d(?:[.,]\d+)? ?(?i:am|pm)? ?{_ZONE}$").any():
        dates = dates.dt.tz_localize(None)
    return pd.Series(dates.array.take(codes, allow_fill=True), index=text.index, name=text.name)


def with_offsets(text: pd.Series, parsed: pd.Series, day_first: bool) -> Times:
    """Split what `parse_dates` has made of the cells into their clock times and their offsets."""
    if parsed.dt.tz is None or (text.str.endswith("Z") | text.isna()).all():
        return Times.of(parsed)
    bare = text.str.replace(rf"(:\d\d(?:[.,]\d+)?(?: ?(?i:am|pm))?) ?(?:{_ZONE}|{REGION})$", r"\1", regex=True)
    clocks = parse_dates(bare, day_first).dt.tz_localize(None).where(parsed.notna())
    return Times(clocks, (clocks - parsed.dt.tz_convert(None)).where(bare != text))


def _format_of(cell: str) -> str:
    """Return a format that fits the cell, for speed. pandas' own guess can take the hour for the month."""
    for parts in product(("%d %b %Y", "%Y-%m-%d"), _CLOCKS, ("", "%z")):
        with suppress(ValueError):
            datetime.strptime(re.sub(r"(\.\d{6})\d+", r"\1", cell), "".join(parts))
            return "".join(parts)
    return "mixed"


def _in_region(clock_times: pd.Series, region: str) -> pd.Series:
    """Return in UTC what the clocks of a region showed. An hour that they showed twice is taken as the first."""
    if (zone := _zones().get(region.casefold())) is None:
        return clock_times.mask(clock_times.notna())
    usual = clock_times.where(clock_times.dt.year.between(1700, 2200)).dt.tz_localize(None)
    return usual.dt.tz_localize(zone, ambiguous=np.ones(len(usual), dtype=bool), nonexistent="NaT").dt.tz_convert("UTC")


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def _parse(cells: pd.Series, spelling: str) -> pd.Series:
    return pd.to_datetime(cells, format=spelling, errors="coerce", utc=True).dt.as_unit("us")
