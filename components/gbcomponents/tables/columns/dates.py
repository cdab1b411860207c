"""Dates in their usual spellings."""

import warnings

import pandas as pd
from pandas.tseries.api import guess_datetime_format

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_ZONE = r"(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)"
_TIME = rf"(?:(?:T|,? +)\d{{1,2}}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?i:am|pm)? ?{_ZONE}?)?"
_YEAR_FIRST = r"[12]\d{3}[-/.]\d{1,2}[-/.]\d{1,2}|(?:19|20)\d\d-(?:0[1-9]|1[0-2])|9999-12-31"
_YEAR_LAST = r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?[12]\d{3}|\d{1,2}/\d{1,2}/\d\d|[0-3]\d[-.][0-3]\d[-.]\d\d"
_NAMED = (
    rf"(?:[A-Z][a-z]{{2,8}},? )?(?:{_DAY}[- /]?{_MONTH},?[- /]?(?:\d{{4}}|\d\d)|{_MONTH} {_DAY},? \d{{4}})"
    rf"|{_MONTH}[- ]\d{{4}}"
)
_PLAIN_ISO = r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_PARTS = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?"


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
        (_PARTS + r"([0-6]\d)", rf"20\3-{order}"),
        (_PARTS + r"(\d\d)", rf"19\3-{order}"),
        (r"^(\d{4})[/.](\d{1,2})[/.]", r"\1-\2-"),
        (r"-(\d)\b", r"-0\1"),
    ):
        text = text.str.replace(pattern, iso, regex=True)
    return text


def parse_dates(text: pd.Series, day_first: bool) -> pd.Series:
    """Parse trimmed cells, in UTC if any names a time zone. What is no date becomes missing."""
    if (text.str.fullmatch(_PLAIN_ISO) | text.isna()).all():
        return _parse(text, "ISO8601").dt.tz_localize(None)
    codes, distinct = pd.factorize(text)
    cells = pd.Series(distinct)
    cells = _to_iso(cells.where(looks_like_date(cells) | cells.str.fullmatch(r"[12]\d{3}(?:\d{4})?")), day_first)
    dates = _parse(cells, "ISO8601")
    # Looser parsers would swap an impossible month with the day.
    rest = cells[dates.isna() & cells.notna() & ~cells.str.match(r"\d{4}-(?:1[3-9]|[2-9]\d)|\d+$")]
    if len(rest):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            usual = guess_datetime_format(rest.iloc[0])
        dates = dates.fillna(_parse(rest, usual or "mixed"))
        dates = dates.fillna(_parse(rest[dates[rest.index].isna()], "mixed"))
    if not cells.str.contains(rf":\d\d(?:[.,]\d+)? ?(?i:am|pm)? ?{_ZONE}$").any():
        dates = dates.dt.tz_localize(None)
    return pd.Series(dates.array.take(codes, allow_fill=True), index=text.index, name=text.name)


def _parse(cells: pd.Series, spelling: str) -> pd.Series:
    return pd.to_datetime(cells, format=spelling, errors="coerce", utc=True).dt.as_unit("us")
