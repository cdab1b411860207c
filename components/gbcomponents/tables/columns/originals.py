"""Finds the columns that say more than their numbers or dates, so that exports can give them back as written."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.text import as_text, is_number, is_text
from gbcore.columns.kinds import read_times

_CONTACT_NAME = re.compile(
    r"(?i)phone|telef|(?:^|[\W_])(?:tel|fax|mobile?|zip|plz|cep|ssn|iban|isbn|siret|siren|version)(?:$|[\W_\d])"
    r"|post_?(?:al|code)|code$"
)
_MORE_THAN_A_NUMBER = r"^\+|^[-(]?0[0-9]|^[0-9]+[eE][0-9]+$"
"""A plus sign, a leading zero, or a code such as 12E3."""
_BEYOND_MICROSECONDS = r"[:.]\d\d[.,]\d{6}0*[1-9]"


def original_text(raw: pd.Series, typed: pd.Series, notation: Notation) -> pd.Series | None:
    """Return the cells as they were written, if typing them lost anything."""
    is_date = types.is_datetime64_any_dtype(typed.dtype)
    if not (is_text(raw) or raw.dtype == object) or not (is_date or is_number(typed)):
        return None
    text = as_text(raw).str.strip()
    lost = text.str.contains(_BEYOND_MICROSECONDS) if is_date else _lost_digits(text, typed)
    lost |= typed.isna() & text.index.isin(notation.strays.get(str(raw.name), ()))
    if _CONTACT_NAME.search(str(raw.name)) and not (is_date and text.str.contains(r"^\d{4}-|:").any()):
        lost |= typed.notna() & (text != as_text(typed))
    if raw.name in notation.flags:
        lost |= typed.notna() & ~text.str.contains("[0-9]")
    if raw.name in notation.in_doubt:
        lost |= typed.notna()
    if not lost.any():
        return notation.with_offsets.get(str(raw.name))
    # Beside cells that the file stores as numbers, another notation would be misread by the next reader.
    return text.where(lost, as_text(typed)) if raw.dtype == object else text.mask(text == "")


def instants(cells: pd.Series, written: pd.Series | None) -> pd.Series:
    """Return a typed column in an order that holds across zones: in UTC, if it has left out their offsets."""
    if written is None or not types.is_datetime64_dtype(cells.dtype):
        return cells
    return cells - read_times(written.loc[cells.index]).offsets.fillna(pd.Timedelta(0))


def _lost_digits(text: pd.Series, typed: pd.Series) -> pd.Series:
    lost = text.str.contains(_MORE_THAN_A_NUMBER)
    if types.is_float_dtype(typed.dtype):
        size = typed.abs()
        lost |= (size >= 2**53) & ~text.str.contains("[eEiI]")
        lost |= (np.isinf(size) | (size == 0)) & text.str.contains("[1-9]")
    return lost & typed.notna()
