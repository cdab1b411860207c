"""Numbers as people write them: either decimal mark, grouped thousands, currency and per cent."""

import numpy as np
import pandas as pd

from gbcomponents.settings.reading import DecimalMark
from gbcomponents.tables.columns.currencies import SPACE, without_currency

_GAP = "[ '’\u00a0\u202f\u2009]"
DASH = "[-–—]"
_EITHER_WAY = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}%?"


def _pattern(decimal: str) -> str:
    group = "," if decimal == "." else r"\."
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}|{_GAP})[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    digits = rf"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"[+-]?(?:{digits}(?:[eE][+-]?[0-9]+|%)?|(?i:inf|infinity))"


def _undress(text: pd.Series) -> pd.Series:
    """Remove currencies, and use plain digits and a leading hyphen for every kind of negative."""
    if not text.str.contains("[^-+0-9.,eE]|-$").any():
        return text
    if text.str.contains("[０-９]").any():
        text = text.mask(text.str.contains("[０-９]"), text.str.normalize("NFKC"))
    bare = without_currency(text.str.replace("[\u200b\u200e\u200f\ufeff]", "", regex=True))
    text = bare.mask(bare.str.fullmatch(DASH) & (bare != text), "0")  # a spreadsheet's `$ -`
    for pattern, plain in (
        (rf"([0-9][.,]){DASH}{{1,2}}$", r"\1"),  # 12,- has no cents
        ("^[−–]", "-"),
        (r"^\((.+)\)$", r"-\1"),
        (r"^([0-9.,]+)[-−]$", r"-\1"),
        (f"{SPACE}*%$", "%"),
    ):
        text = text.str.replace(pattern, plain, regex=True)
    return text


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
    proofs = _proofs(text)
    return None if not proofs.any() else "." if proofs.sum() >= 0 else ","


def shown_decimals(columns: list[pd.Series]) -> set[DecimalMark]:
    """Return the marks that the columns of numbers among these prove, at a cost that does not grow with their count."""
    if not columns:
        return set()
    text = pd.concat(columns, ignore_index=True).str.strip()
    proofs = _proofs(text)
    cells = pd.DataFrame({"numeric": looks_numeric(text), "lead": proofs, "proven": proofs != 0})
    shares = cells.groupby(np.repeat(np.arange(len(columns)), list(map(len, columns)))).mean()
    leads = shares["lead"][(shares["numeric"] > 0.5) & (shares["proven"] > 0)]
    return {"." if lead >= 0 else "," for lead in leads}


def _proofs(text: pd.Series) -> pd.Series:
    """Return 1 for each cell that is a number only with a decimal point, -1 if only with a comma, and else 0."""
    text = _undress(text)
    return text.str.fullmatch(_pattern(".")).astype("int64") - text.str.fullmatch(_pattern(",")).astype("int64")


def doubtful_numbers(text: pd.Series) -> pd.Series:
    """Return the cells, such as 1,234, whose value depends on the decimal mark."""
    return text[_undress(text).str.fullmatch(_EITHER_WAY)]


def has_short_wholes(text: pd.Series) -> bool:
    """Whether there are numbers such as 950 and none such as 1950, as in a column that groups its thousands."""
    bare = _undress(text)
    return bool(bare.str.fullmatch("-?[1-9][0-9]{0,2}").any() and not bare.str.fullmatch("-?[0-9]{4,}").any())


def accounting_zeros(padded: pd.Series) -> pd.Series:
    """Flag the dashes that a spreadsheet's accounting format writes for zero: it alone pads them to the cents."""
    zeros = padded.str.fullmatch(f" *{DASH} {{2,}}")
    aligned = zeros.any() and padded.str.contains("[0-9]  +$").any()
    return zeros & (not aligned)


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
            # Casting Arrow's integers with gaps would pass through floats.
            exact = pd.Series(whole.fillna(0).to_numpy(dtype=np.int64), index=text.index, name=text.name)
            return exact.astype("Int64").mask(whole.isna()) if whole.hasnans else exact
        except (ValueError, OverflowError, TypeError):  # written as 1.0, or beyond 64 bits
            pass
    return pd.Series(values, index=text.index, name=text.name, copy=False)
