"""Recognises dates that a spreadsheet wrote as numbers of days, which it does in cells without a date format."""

import datetime
import re

import pandas as pd

from gbcomponents.tables.columns.text import glance, spell

_DAY_ZERO = datetime.date(1899, 12, 30)
_LIKELY_DAYS = (10_000, 73_050)
"""The years 1927 to 2099. Smaller numbers are more often years or counts of days."""
_MOSTLY = 0.9  # the rest may be placeholders, such as 0
_DATE_NAME = re.compile(
    r"\b(?:dates?|datetime|timestamp|day|dt|dob|birthday|fecha|\w*datum)\b|\w+ed (?:at|on)$|дата|日付|日期"
    r"|(?<!up)(?<!candi)(?<!man)(?<!vali)(?<!soli)date\b"
)


def day_number_hint(numbers: pd.Series) -> str | None:
    """Say which date the numbers stand for, if they may be day numbers."""
    days = numbers[numbers.between(*_LIKELY_DAYS).fillna(False)]
    if len(days) <= _MOSTLY * len(numbers):
        return None
    date = _DAY_ZERO + datetime.timedelta(days=int(days.iloc[0]))
    return (
        f"They may be a spreadsheet's day numbers, where {spell(days.iloc[0])} is {date}. "
        "If so, give the cells a date format there and save the file again."
    )


def about_day_numbers(numbers: pd.Series) -> list[str]:
    """Warn of a numeric column that has a date's name and the values of day numbers."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", str(numbers.name)).strip().lower()
    if not _DATE_NAME.search(words) or re.search(r"\b(?:per|to) (?:day|date)\b", words):
        return []
    if (hint := day_number_hint(glance(numbers))) is None:
        return []
    return [f"Column {numbers.name!r} is read as numbers. {hint} If not, make it numeric in read.roles."]
