"""Numbers as people write them: either decimal mark, grouped thousands, currency and per cent."""

import numpy as np
import pandas as pd

from gbcomponents.settings.reading import DecimalMark

_GAP = "[ '’\u00a0\u202f\u2009]"
_CURRENCY = "[$€£¥₹]"
_SPACE = "[ \u00a0\u202f]*"
_EITHER_WAY = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}%?"


def _pattern(decimal: str) -> str:
    group = "," if decimal == "." else r"\."
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}|{_GAP})[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    digits = rf"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"[+-]?(?:{digits}(?:[eE][+-]?[0-9]+|%)?|(?i:inf|infinity))"


def _undress(text: pd.Series) -> pd.Series:
    """Remove currency signs, and use plain digits and a leading hyphen for every kind of negative."""
    if not text.str.contains(f"{_CURRENCY}|[−(%０-９]|-$").any():
        return text
    if text.str.contains("[０-９]").any():
        text = text.mask(text.str.contains("[０-９]"), text.str.normalize("NFKC"))
    text = text.str.replace(f"{_SPACE}{_CURRENCY}{_SPACE}", "", regex=True).str.replace("−", "-")
    text = text.str.replace(r"^\((.+)\)$", r"-\1", regex=True).str.replace(r"^([0-9.,]+)-$", r"-\1", regex=True)
    return text.str.replace(f"{_SPACE}%$", "%", regex=True)


def _cast(text: pd.Series, dtype: str) -> pd.Series:
    """Convert plain digits to a nullable dtype, correctly rounded, and without Python objects where Arrow is used."""
    if text.dtype.storage == "pyarrow":
        return text.astype(f"{dtype.lower()}[pyarrow]")
    return text.astype(object).map(int if dtype == "Int64" else float, na_action="ignore").astype(dtype)


def looks_numeric(text: pd.Series) -> pd.Series:
    """Flag the cells that are numbers with either decimal mark."""
    return _undress(text).str.fullmatch(f"(?:{_pattern('.')}|{_pattern(',')})")


def shown_decimal(text: pd.Series) -> DecimalMark | None:
    """Return the decimal mark that most cells prove, such as the comma of 1,5 or of 1.234.567."""
    text = _undress(text)
    point, comma = text.str.fullmatch(_pattern(".")), text.str.fullmatch(_pattern(","))
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    return None if points == commas == 0 else "." if points >= commas else ","


def doubtful_numbers(text: pd.Series) -> pd.Series:
    """Return the cells, such as 1,234, whose value depends on the decimal mark."""
    return text[_undress(text).str.fullmatch(_EITHER_WAY)]


def currencies(text: pd.Series) -> list[str]:
    return [sign for sign in _CURRENCY[1:-1] if text.str.contains(sign, regex=False).any()]


def is_zero_padded(text: pd.Series) -> bool:
    """Whether some cells are whole numbers with a leading zero, as codes are."""
    return bool(text.str.startswith("0").any() and text.str.fullmatch("0[0-9]+").any())


def parse_numbers(text: pd.Series, decimal: DecimalMark) -> pd.Series:
    """Parse trimmed cells, to integers where all are written as such. What is no number becomes missing."""
    if decimal == ".":
        try:
            return _parse_plain(text)
        except ValueError:
            pass
    text = _undress(text)
    text = text.where(text.str.fullmatch(_pattern(decimal)))
    text = text.str.replace(f"{_GAP}|," if decimal == "." else rf"{_GAP}|\.", "", regex=True)
    text = text.mask(text.str.count(",") > 1)
    return _parse_plain(text.str.replace(",", ".").str.replace("%", "e-2"))


def _parse_plain(text: pd.Series) -> pd.Series:
    values = _cast(text, "Float64").to_numpy(dtype=np.float64, na_value=np.nan)
    if np.array_equal(values, np.floor(values), equal_nan=True):
        try:
            whole = _cast(text.str.removeprefix("+"), "Int64")
            return whole.astype("Int64" if whole.hasnans else "int64")
        except (ValueError, OverflowError, TypeError):  # written as 1.0, or beyond 64 bits
            pass
    return pd.Series(values, index=text.index, name=text.name, copy=False)
