"""Decides what each column is, and gives its cells the type for that."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from gbcomponents.settings.reading import Role
from gbcomponents.tables.columns.dates import looks_like_date
from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.numbers import is_zero_padded, looks_numeric, parse_numbers
from gbcomponents.tables.columns.text import as_text, blank_out, glance, is_number, is_text, name_cells

_ID_NAME = re.compile(r"(?i:(?:^|[\W_])(?:id|uuid|guid|key|index|idx|no|nr)\.?$|^id[\W_]|^row(?:id)?$)|[a-z]I[dD]$")
_CODE_NAME = re.compile("zip|post|plz|code|phone|fips|sku|account|number", re.IGNORECASE)
_ENOUGH = 20
"""Fewer distinct values than this prove nothing about a column."""


def detect_kind(column: pd.Series, notation: Notation, *, declared_text: bool) -> Role:
    """Return whether the cells are numbers, dates or categories. A few stray cells do not change that."""
    if is_number(column):
        return "numeric"
    if types.is_datetime64_any_dtype(column.dtype):
        return "datetime"
    if not is_text(column):
        return "categorical"
    cells = notation.filled(glance(column)).dropna()
    if len(cells) < 100 < len(column):
        cells = glance(notation.filled(column))
    numeric = looks_numeric(cells)
    if _mostly(cells, numeric):
        return "categorical" if _are_codes(cells, declared_text) else "numeric"
    if _mostly(cells, looks_like_date(cells)):
        return "datetime"
    if numeric.mean() > 0.5 and cells[numeric].nunique() > _ENOUGH:
        notation.warnings.append(
            f"Column {column.name!r} mixes numbers with text such as {name_cells(cells[~numeric].head(1))}, so it is "
            "not read as numeric. List such words in read.missing, or set its role in read.roles."
        )
    elif cells.nunique() > _ENOUGH and len(unit := set(cells.str.replace(r"^-?[0-9.,]+ ?", "", regex=True))) == 1:
        notation.warnings.append(
            f"Column {column.name!r} is not read as numeric, because its numbers end in {unit.pop()!r}. "
            "Remove that from the cells to use them as numbers."
        )
    return "categorical"


def _are_codes(digits: pd.Series, declared_text: bool) -> bool:
    """Whether digits are names rather than quantities. Leading zeros alone prove nothing: old exports pad numbers."""
    if digits.str.fullmatch("[0-9]{19,}").any():
        return True
    name, distinct = str(digits.name), len(digits) >= _ENOUGH and digits.is_unique
    named = _ID_NAME.search(name) or _CODE_NAME.search(name)
    return bool(declared_text or distinct or named) and is_zero_padded(digits)


def _mostly(cells: pd.Series, fits: pd.Series) -> bool:
    """Whether the other cells are strays. Beside few values, as in 1, 2, 3+, a recurring word is a category."""
    strays = (~fits).sum()
    allowed = len(cells) * (0.25 if strays and cells[fits].nunique() > _ENOUGH else 0.01)
    return bool(strays <= max(1, allowed) and fits.sum() > strays)


def reason_to_ignore(column: pd.Series, kind: Role, *, is_first: bool) -> str | None:
    """Return why a typed column cannot help a model, if it cannot."""
    cells, filled = glance(column), column.count()
    if filled == 0:
        return "empty"
    if filled == len(column) > 1 and cells.nunique() == 1 and column.nunique() == 1:
        return "constant"
    whole = kind == "numeric" and bool((cells % 1 == 0).all())
    if not (whole or kind == "categorical") or cells.nunique() <= len(cells) / 2:
        return None
    distinct = column.nunique() / filled
    if _ID_NAME.search(str(column.name)) and distinct > 0.95 and filled > 2:
        return "id"
    if filled < _ENOUGH:
        return None
    if whole:
        counter = is_first and distinct == 1 and filled >= 50 and _counts_rows(column)
        serial = distinct == 1 and types.is_integer_dtype(column.dtype) and cells.min() > 2**53
        return "id" if counter or serial else None
    if distinct > 0.5 and as_text(cells).str.count(" ").mean() >= 3:
        return "free text"
    return "id" if distinct > 0.9 else None


def _counts_rows(column: pd.Series) -> bool:
    return (column.astype("float64") - column.index).nunique() == 1


def type_feature(column: pd.Series, role: Role, notation: Notation, *, trim: bool) -> pd.Series:
    """Return the column with the type of its role. Without `trim`, categories stay exactly as they are stored."""
    if role == "numeric":
        return notation.numbers(column)
    if role == "datetime":
        return notation.dates(column)
    if not (trim and is_text(column)):
        return column
    text = notation.categories(column)
    if text.count() and (text.isin(["True", "False"]) | text.isna()).all():
        return (text == "True").astype("boolean").mask(text.isna()) if text.hasnans else text == "True"
    return text


def type_key(column: pd.Series, *, trim: bool, declared_text: bool) -> pd.Series:
    """Return a column that no model reads, as numbers only where these spell the same text again."""
    if not (trim and is_text(column)):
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
    infinite = np.isinf(typed.to_numpy(dtype=np.float64, na_value=np.nan))
    if infinite.any():
        found.append(f"Column {raw.name!r} has infinities, which count as missing: {name_cells(typed[infinite])}.")
    return found
