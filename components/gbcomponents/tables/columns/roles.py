"""Decides what each column is, and gives its cells the type for that."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from gbcomponents.settings.reading import Role
from gbcomponents.tables.columns.date_spellings import respell
from gbcomponents.tables.columns.dates import is_endless, is_no_date, looks_like_date
from gbcomponents.tables.columns.levels import merge_lookalikes
from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.numbers import is_zero_padded, looks_numeric, parse_numbers
from gbcomponents.tables.columns.text import as_floats, as_text, blank_out, glance, is_number, is_text, name_cells
from gbcore.columns.kinds import ENOUGH, ID_NAME, refine

_CODE_NAME = re.compile("zip|post|plz|code|phone|fips|sku|account|number", re.IGNORECASE)
_UNREAD = {
    "times": r".*\b\d{1,2}:\d\d(?::\d\d)?(?:[^:\d].*)?|.*\b(?:19|20)\d\d[-/.](?:\d\d?[-/.]\d\d?|W\d\d)\b.{0,12}"
    r"|\d{1,2}\D{1,16}\b(?:19|20)\d\d\b\D{0,5}|/Date\(.+\)/",
    "amounts": r"\D{0,6}\d+(?:[.,' ]\d{2,3})*[.,]\d+\D{0,8}|-?\d+ \D{1,8}|.{0,3}[$€£¥].{0,3}\d.{0,16}",
}
"""What quantities look like in a notation that is not read."""
_NEVER_QUANTITIES = r"(?:\d{1,3}\.){3}\d{1,3}|(?:[0-9A-Fa-f]{0,4}:){5,}.*|.*@.*|.*://.*|.{61,}"


def detect_kind(column: pd.Series, notation: Notation, *, declared_text: bool) -> Role:
    """Return whether the cells are numbers, dates or categories. A few stray cells do not change that."""
    if is_number(column):
        return "numeric"
    if types.is_datetime64_any_dtype(column.dtype):
        return "datetime"
    if not is_text(column := _mixed_as_text(column)):
        return "categorical"
    cells = notation.filled(glance(column)).dropna()
    if len(cells) < 100 < len(column):
        cells = glance(notation.filled(column))
    numeric = looks_numeric(cells)
    if _mostly(cells, numeric):
        return "categorical" if _are_codes(cells, declared_text) else "numeric"
    if _are_dates(cells):
        return "datetime"
    if numeric.mean() > 0.5 and cells[numeric].nunique() > ENOUGH:
        notation.warnings.append(
            f"Column {column.name!r} mixes numbers with text such as {name_cells(cells[~numeric].head(1))}, so it is "
            "not read as numeric. List such words in read.missing, or set its role in read.roles."
        )
    elif cells.nunique() > ENOUGH and len(unit := _units(cells)) == 1 and "" not in unit:
        notation.warnings.append(
            f"Column {column.name!r} is not read as numeric, because its numbers end in {unit.pop()!r}. "
            "Remove that from the cells to use them as numbers."
        )
    return "categorical"


def _units(cells: pd.Series) -> set[str]:
    return set(cells.str.replace(r"^-?[0-9.,]+ ?", "", regex=True))


def _mixed_as_text(column: pd.Series) -> pd.Series:
    return as_text(column) if column.dtype == object else column


def _are_dates(cells: pd.Series) -> bool:
    """Placeholders may outnumber the dates, as in a column of closing dates."""
    cells = cells[~(is_no_date(cells) | is_endless(cells))]
    return _mostly(cells, looks_like_date(respell(cells)))


def _are_codes(digits: pd.Series, declared_text: bool) -> bool:
    """Whether digits are names rather than quantities. Leading zeros alone prove nothing: old exports pad numbers."""
    if digits.str.fullmatch("[0-9]{19,}").any():
        return True
    if digits.str.fullmatch("[A-Za-z]+ 0[0-9]+").any():  # CAD 0042 is no amount
        return True
    name, distinct = str(digits.name), len(digits) >= ENOUGH and digits.is_unique
    named = ID_NAME.search(name) or _CODE_NAME.search(name)
    return bool(declared_text or distinct or named) and is_zero_padded(digits)


def _mostly(cells: pd.Series, fits: pd.Series) -> bool:
    """Whether the other cells are strays. Beside few values, as in 1, 2, 3+, a recurring word is a category."""
    strays = (~fits).sum()
    allowed = len(cells) * (0.25 if strays and cells[fits].nunique() > ENOUGH else 0.01)
    return bool(strays <= max(1, allowed) and fits.sum() > strays)


def refine_role(column: pd.Series, kind: Role, *, is_first: bool) -> tuple[Role, str | None]:
    """Tell text and ids from other typed columns. Return the role, and the reason if the column is ignored."""
    role, reason = refine(column, kind, is_first=is_first)
    is_unique_text = (
        kind == "categorical" and (role == "text" or reason == "id") and not ID_NAME.search(str(column.name))
    )
    if is_unique_text and (unread := _unread(as_text(glance(column)))):
        return "ignored", unread
    return role, reason


def _unread(text: pd.Series) -> str | None:
    """Name what the cells are, if they are quantities in a notation that is not read."""
    possible = ~text.str.fullmatch(_NEVER_QUANTITIES)
    kinds = (kind for kind, pattern in _UNREAD.items() if (possible & text.str.fullmatch(pattern)).mean() > 0.8)
    return next((f"unread {kind}" for kind in kinds), None)


def unread_warning(column: pd.Series, reason: str) -> str:
    return (
        f"Column {column.name!r} is not used. It seems to hold {reason.removeprefix('unread ')} in a notation that is "
        f"not read, as in {name_cells(column.dropna().head(1))}. Write plain numbers, or dates like 2024-02-25 15:30."
    )


def type_feature(column: pd.Series, role: Role, notation: Notation, *, trim: bool) -> pd.Series:
    """Return the column with the type of its role. Without `trim`, categories stay exactly as they are stored."""
    if role == "numeric":
        return notation.numbers(column)
    if role == "datetime":
        return notation.dates(column)
    if role == "text":
        return blank_out(as_text(column), ()) if trim else as_text(column)
    if not (is_text(column := _mixed_as_text(column)) and trim):
        return column
    text, merged = merge_lookalikes(notation.categories(column))
    if merged:
        notation.warnings.append(
            f"Column {column.name!r} spells {', '.join(map(repr, merged[:3]))} in several ways that look the same. "
            "Each is read as one level, in its most frequent spelling."
        )
    if text.count() and (text.isin(["True", "False"]) | text.isna()).all():
        return (text == "True").astype("boolean").mask(text.isna()) if text.hasnans else text == "True"
    return text


def type_key(column: pd.Series, *, trim: bool, declared_text: bool) -> pd.Series:
    """Return a column that no model reads, as numbers only where these spell the same text again."""
    if not (is_text(column := _mixed_as_text(column)) and trim):
        return column
    text = blank_out(column, ())
    if declared_text or not text.count() or not looks_numeric(glance(text)).all():
        return text
    numbers = parse_numbers(text, ".")
    return numbers if numbers.astype("str").equals(text) else text


def remarks(raw: pd.Series, typed: pd.Series) -> list[str]:
    """Return what the user should know about a numeric feature."""
    found = []
    if is_text(raw) and types.is_integer_dtype(typed.dtype) and is_zero_padded(glance(raw).str.strip()):
        found.append(
            f"Column {raw.name!r} has leading zeros and is read as numbers. "
            "If it holds codes, make it categorical in read.roles."
        )
    infinite = np.isinf(as_floats(typed))
    if infinite.any():
        found.append(f"Column {raw.name!r} has infinities, which count as missing: {name_cells(typed[infinite])}.")
    return found
