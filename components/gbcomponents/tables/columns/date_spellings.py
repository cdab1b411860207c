"""Rewrites the dates of databases, logs and other languages into the few spellings that `dates` parses."""

import re
import unicodedata
from functools import cache

import pandas as pd

PLAIN_ISO = r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
REGION = r"[A-Za-z]{3,}/[A-Za-z_/-]+"
"""A time zone such as Europe/Paris."""

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
_ENGLISH = {word: month[:3] for month in _MONTHS for word in (month, month[:3])} | {"sept": "sep"}
_LANGUAGES = "de fr es it pt nl sv da nb fi pl cs sk hu ro tr el ru uk bg ca sl hr"
"""Of two languages that fit a column equally well, the earlier one counts."""
_OFFSETS = {
    "WET": "+00:00", "WEST|BST|CET|MEZ": "+01:00", "CEST|MESZ|EET": "+02:00", "EEST|MSK": "+03:00",
    "JST|KST": "+09:00", "AEST": "+10:00", "AEDT": "+11:00", "EDT": "-04:00", "EST|CDT": "-05:00",
    "MDT": "-06:00", "MST|PDT": "-07:00", "PST": "-08:00",
}  # fmt: skip
"""CST and IST are left out, because each names several zones."""

_WORD = "[A-Za-zÀ-ž\u0370-\u04ff]{3,}"
_WEEKDAY = "(?:[A-Za-zÀ-ž\u0370-\u04ff-]{2,}[.]?,? )?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_REWRITES = (
    ("[ \u00a0\u202f]+", " "),
    (r"^(\d{4}) ?[年년.] ?(\d{1,2}) ?[月월.] ?(\d{1,2})[日일.]?( |$)", r"\1-\2-\3\4"),
    (r"^([12]\d{3})(\d\d)(\d\d)[T _-](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4}-\d\d-\d\d)[-_ T](\d\d)[.-](\d\d)[.-](\d\d)", r"\1 \2:\3:\4"),  # Db2
    (r"(\d) (\d{1,2})\.(\d\d)\.(\d\d)([., ]|$)", r"\1 \2:\3:\4\5"),  # Oracle
    (r"^(\d{1,2}/?[A-Za-z]{3}/?\d{2,4}):", r"\1 "),  # SAS, web servers
    (r"(\d:\d\d:\d\d):(\d{3})", r"\1.\2"),  # SQL Server
    (r"^[A-Z][a-z]{2} ([A-Z][a-z]{2} \d{1,2}) (\d\d:.+) (\d{4})$", r"\1 \3 \2"),  # Unix, Java
    (r"(?: ?(?:GMT|UTC))?([+-]\d\d:?\d\d)(?: [A-Z]{3,5}| \(.+\)| ?\[.+\])?$", r"\1"),  # JavaScript, Go, Java
    (r"Z\[UTC\]$", "Z"),
    (r",? (?:at|um|à|a las|alle|às|om|kl\.?|klo|-) (\d{1,2}[:h]\d\d)", r" \1"),
    (r" (\d{1,2})[:h](\d\d(?::\d\d)?)(?: Uhr| h)?$", r" \1:\2"),
    (r"(\d) ?([ap])\. ?m\.$", r"\1 \2m"),
)
_DAY_MONTH = (
    rf"^{_WEEKDAY}(?P<day>\d{{1,2}})(?:st|nd|rd|th|er|º|\.)?(?: de | of |[- /])?(?P<month>{_WORD})\.?,?"
    r"(?: del? |[- /])?(?P<year>\d{4}|\d\d)(?: [гр]\.)?(?P<time>,? .*|)$"
)
_MONTH_DAY = (
    rf"^{_WEEKDAY}(?P<month>{_WORD})\.?[- /](?P<day>\d{{1,2}})(?:st|nd|rd|th)?,?[- /](?P<year>\d{{4}}|\d\d)"
    r"(?P<time>,? .*|)$"
)
_YEAR_MONTH = rf"^(?P<year>\d{{4}})\.?[- /](?P<month>{_WORD})\.?[- /](?P<day>\d{{1,2}})\.?(?P<time> .*|)$"
_MONTH_ALONE = rf"^(?P<month>{_WORD})\.?(?: de |[- ])(?P<year>(?:19|20)\d\d)(?P<day>)(?P<time>)$"


def respell(text: pd.Series) -> pd.Series:
    """Return trimmed cells with their dates in a usual spelling. Other text may come out altered."""
    if (text.str.fullmatch(PLAIN_ISO) | ~text.str.contains(r"\d\d")).all():
        return text
    codes, distinct = pd.factorize(text)
    cells = pd.Series(distinct)
    for pattern, usual in _REWRITES:
        cells = cells.str.replace(pattern, usual, regex=True)
    if cells.str.contains(r":\d\d.* [A-Z]{3,4}$").any():
        for names, offset in _OFFSETS.items():
            cells = cells.str.replace(f"({_CLOCK}) (?:{names})$", rf"\1{offset}", regex=True)
    for pattern in (_DAY_MONTH, _MONTH_DAY, _YEAR_MONTH, _MONTH_ALONE):
        if (named := cells.str.match(pattern)).any():
            cells.update(_in_english(cells[named].str.extract(pattern)).dropna())
    return pd.Series(cells.array.take(codes, allow_fill=True), index=text.index, name=text.name)


def _in_english(parts: pd.DataFrame) -> pd.Series:
    """Spell each day, month, year and time like `25 feb 2024 15:30`; missing if the month is none."""
    folded = {word: _fold(word) for word in parts["month"].dropna().unique()}
    months, words = _ENGLISH, set(folded.values())
    if not words <= months.keys():
        months = months | max(map(_month_names, _LANGUAGES.split()), key=lambda names: len(words & names.keys()))
    month = parts["month"].map({word: months.get(plain) for word, plain in folded.items()}).astype("str")
    return (parts["day"].fillna("") + " " + month + " " + parts["year"] + parts["time"].fillna("")).str.strip()


def _fold(word: str) -> str:
    return re.sub("[\u0300-\u036f.]", "", unicodedata.normalize("NFD", word.casefold()))


@cache
def _month_names(language: str) -> dict[str, str]:
    """Map a language's names to English ones. dateparser itself would take milliseconds a cell."""
    from dateparser.languages.loader import default_loader

    names = default_loader.get_locale(language).info
    return {_fold(word): month[:3] for month in _MONTHS for word in names[month]}
