"""Cells as text: one spelling for each value, and the words that mean no value."""

import json
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api import types

from gbcore.columns.kinds import are_vectors

NO_VALUE = ("?", "<null>", "NULL", "\\N", "#N/A", "<NA>")
"""Missing in any column."""
NO_NUMBER = (
    *NO_VALUE, "NA", "na", "N/A", "n/a", "n.a.", "NaN", "nan", "NAN", "NaT", "None", "none", "null", "Null",
    "-", "--", "–", "—", ".",
)  # fmt: skip
"""Missing among numbers and dates, but a possible category or class."""


def spell(value: object) -> str:
    """Return a value's text, the same for 1 and 1.0."""
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**63:
        return str(int(value))
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value)


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.StringDtype)


def is_number(column: pd.Series) -> bool:
    return types.is_integer_dtype(column.dtype) or types.is_float_dtype(column.dtype)


def as_floats(numbers: pd.Series) -> np.ndarray:
    """Return numbers as an array with NaN for the gaps, which may share their memory."""
    if isinstance(numbers.dtype, np.dtype):
        return np.asarray(numbers.values, dtype=np.float64)
    return numbers.to_numpy(dtype=np.float64, na_value=np.nan)


def as_text(column: pd.Series) -> pd.Series:
    """Return any column as text; missing cells stay missing."""
    if is_text(column) or types.is_integer_dtype(column.dtype):
        return column.astype("str")
    if column.dtype == object or (column.dtype.kind in "OV" and not isinstance(column.dtype, pd.CategoricalDtype)):
        return column.astype(object).map(spell, na_action="ignore").astype("str")
    codes, values = pd.factorize(column)
    spelled = pd.array([spell(value) for value in values], dtype="str")
    return pd.Series(spelled.take(codes, allow_fill=True), index=column.index, name=column.name)


def holds_vectors(column: pd.Series) -> bool:
    """Whether a column is an embedding."""
    if column.dtype != object:
        return False
    first = next((cell for cell in column.array if cell is not None and cell is not np.nan), None)
    return isinstance(first, list | np.ndarray) and are_vectors(column)


def unbox(column: pd.Series) -> pd.Series:
    """Give a column of Python objects the type that they share, or else make it text. Integers and embeddings stay."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "iufb":
        column = column.astype(object).where(column.notna(), None)
    if column.dtype != object or holds_vectors(column):
        return column
    kind, gaps = types.infer_dtype(column, skipna=True), column.isna().any()
    try:
        if kind == "integer":
            return column.astype("Int64" if gaps else "int64")
        if kind == "boolean":
            return column.astype("boolean" if gaps else "bool")
        if kind in ("floating", "mixed-integer-float", "decimal"):
            numbers = column.where(column.notna(), np.nan).astype("float64")
            if kind == "floating" or not (numbers.abs() >= 2**53).any():
                return numbers
        if kind in ("datetime", "datetime64", "date"):
            return pd.to_datetime(column)
    except (OverflowError, TypeError, ValueError):  # beyond 64 bits, or in several time zones
        pass
    return column.astype("str") if kind == "string" else as_text(column)


def unbox_unless_mixed(column: pd.Series) -> pd.Series:
    """Like `unbox`, but a column of both stored numbers and text stays as it is, so that the two can be told apart."""
    unboxed = unbox(column)
    mixed = column.dtype == object and is_text(unboxed) and types.infer_dtype(column, skipna=True) != "string"
    return column if mixed and stored_numbers(column).any() else unboxed


def stored_numbers(column: pd.Series) -> np.ndarray:
    """Flag the cells of a column of Python objects that are numbers rather than text."""
    kinds = (int, float, Decimal, np.number)
    numbers = np.array([isinstance(cell, kinds) and not isinstance(cell, bool) for cell in column], dtype=bool)
    return numbers & column.notna().to_numpy()


def blank_out(text: pd.Series, words: Iterable[str]) -> pd.Series:
    """Trim the cells, and make blanks and `words` missing."""
    text = text.str.strip()
    absent = text.isin(["", *words])
    return text.mask(absent) if absent.any() else text


def glance(column: pd.Series, size: int = 1000) -> pd.Series:
    """Return up to `size` filled cells, drawn at random so that a periodic column cannot mislead."""
    filled = np.flatnonzero(~pd.isna(column.array))
    if len(filled) == len(column) <= size:
        return column
    if len(filled) > size:
        filled = np.sort(np.random.default_rng(0).choice(filled, size, replace=False))
    return column.iloc[filled]


def name_cells(cells: pd.Series, shown: int = 3) -> str:
    """Name the first few cells by value and by data row, counted from 1."""
    named = [
        f"{spell(value)[:40]!r} in row {row + 1 if isinstance(row, int | np.integer) else row}"
        for row, value in cells.head(shown).items()
    ]
    return ", ".join(named) + (f" and {len(cells) - shown:,} more" if len(cells) > shown else "")
