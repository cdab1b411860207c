"""Columns that say when a row was made, such as its month. They move with the calendar, which is no drift."""

import re

import pandas as pd

from gbcomponents.tables import Table

# The last words of a column's name, and the numbers that such a column holds. A plural, as in `months`, is a duration.
_RANGES = {
    "day ?of ?(the )?year|doy": (0, 366),
    "day ?of ?(the )?week|week ?day|dow": (0, 7),
    "day ?of ?(the )?month|day": (0, 31),
    "week ?of ?(the )?year|week": (0, 53),
    "month ?of ?(the )?year|month|mnth": (0, 12),
    "hour ?of ?(the )?day|hour": (0, 24),
    "quarter|season": (0, 4),
    "year": (1900, 2100),
}
_AMOUNT = r"\b(per|last|past|this|next|previous|prev|first|each|in|by|a) "  # as in `visits_last_month`
_NAMES = (
    "january february march april may june july august september october november december",
    "monday tuesday wednesday thursday friday saturday sunday",
    "spring summer autumn fall winter",
)
_PARTS = ("year", "quarter", "month", "day", "day_of_year", "day_of_week", "hour")
_COMPARED_ROWS = 2000  # enough to see whether two columns agree
_FEWEST_VALUES = 3  # a column with two may agree with the date because it was switched on one day
_ROWS_FOR_EACH_VALUE = 3  # with fewer, any two columns of distinct values agree


def named_calendar_columns(rows: Table) -> set[str]:
    """Return the features that hold names of months or days, or whose name and numbers are those of a date's part."""
    roles = rows.schema.roles
    names = (name for name in rows.schema.features if roles[name] in ("numeric", "categorical"))
    return {name for name in names if _is_named_part(name, rows.frame[name].head(_COMPARED_ROWS).dropna())}


def parts_of_dates(rows: Table) -> list[str]:
    """Return the features, of any name or language, that match a part of one of the table's dates one to one."""
    frame, roles = rows.frame.iloc[:: len(rows) // _COMPARED_ROWS + 1], rows.schema.roles
    dates = [frame[name].dt for name in frame if pd.api.types.is_datetime64_any_dtype(frame[name])]
    parts = [getattr(date, part) for date in dates for part in _PARTS] + [date.isocalendar().week for date in dates]
    sized = [(part, part.nunique()) for part in parts]
    sized = [(part, size) for part, size in sized if _FEWEST_VALUES <= size <= len(frame) / _ROWS_FOR_EACH_VALUE]
    found = []
    for name in (name for name in rows.schema.features if sized and roles[name] in ("numeric", "categorical")):
        values = frame[name].nunique()
        if any(size == values and frame[name].groupby(part).nunique().max() == 1 for part, size in sized):
            found.append(name)
    return found


def _is_named_part(name: str, cells: pd.Series) -> bool:
    if cells.empty:
        return False
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()
    for ending, (low, high) in _RANGES.items():
        if re.search(rf"\b({ending})( (number|num|no|nr|name))?$", words) and not re.search(_AMOUNT, words):
            numbers = pd.to_numeric(pd.Series(cells.unique(), dtype=object), errors="coerce")
            if (numbers.between(low, high) & (numbers % 1 == 0)).all():
                return True
    if pd.api.types.is_numeric_dtype(cells):
        return False
    levels = {str(level).lower().rstrip(".") for level in cells.unique()}
    return any(levels <= {word[:end] for word in names.split() for end in (3, 4, None)} for names in _NAMES)
