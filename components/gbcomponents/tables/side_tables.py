"""Files that say something about a table's rows by their keys: votes, review files and late labels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.secrets import redact
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Cells, SeveralSheets, is_unnamed
from gbcomponents.tables.columns.levels import appearance
from gbcomponents.tables.columns.text import as_text, blank_out
from gbcomponents.tables.output.formulas import unescape_formulas
from gbcomponents.tables.reading import naming_source, read_cells
from gbcomponents.tables.schema import find_column

_WHOLE_FLOAT = r"^(-?[0-9]{1,15})[.,]0{1,2}$"  # a longer float has lost digits, and 1.000 may be a thousand
_ZERO_PADDED = r"^0+([0-9]+)$"


class SideTable(NamedTuple):
    frame: pd.DataFrame
    """Every cell as trimmed text, and missing where it is blank."""
    warnings: tuple[str, ...]


def read_side_table(
    source: str,
    names: Sequence[str],
    read: ReadSettings | None = None,
    reshape: Callable[[Cells], None] | None = None,
) -> SideTable:
    """Read any source that a table may have. It may have no rows, and need not have the columns called `names`.

    Those find the header, and the first finds the sheet. Columns that differ from them by letter case or spacing take
    their spelling. `reshape` may change the cells before they become text.
    """
    with naming_source(source):
        cells = _read_cells(source, names, read or ReadSettings())
        if reshape:
            reshape(cells)
    frame = pd.DataFrame({name: blank_out(as_text(column), ()) for name, column in cells.frame.items()})
    frame = unescape_formulas(frame) if cells.format == "csv" else frame
    spare = [column for column in frame if column not in names]
    frame = frame.rename(columns={find_column(name, spare): name for name in names if name not in frame})
    if frame.shape[1] > 1 and is_unnamed(first := frame.columns[0]) and first not in names:  # a saved index
        frame = frame.drop(columns=first)
    return SideTable(frame, tuple(f"{redact(source)}: {_for_side_table(each)}" for each in cells.notes.warnings))


def match_keys(keys: pd.Series, known: pd.Series, *, numbered: bool = False) -> pd.Series:
    """Return the `keys` of a side table, spelled as the table spells them in `known`. The others stay as they are.

    A key that the table lacks stands for the only one with the same `plain_keys`. Spreadsheets drop leading zeros, so
    7 is 007, unless the table's rows are only `numbered`, or both sides have padded keys and the table's vary in width.
    """
    keys, known = as_text(keys), as_text(known).dropna().drop_duplicates()
    is_stray = keys.notna() & ~keys.isin(known)
    if not is_stray.any():
        return keys
    are_padded = all(side.str.match(_ZERO_PADDED).any() for side in (keys, known))
    keep_zeros = numbered or (are_padded and known[known.str.isdecimal()].str.len().nunique() > 1)
    forms = plain_keys(known, keep_zeros=keep_zeros)
    spelling = pd.Series(known.array, forms.array)[~forms.duplicated(keep=False).to_numpy()]
    found = plain_keys(keys, keep_zeros=keep_zeros).map(spelling).astype("str")
    return keys.mask(is_stray & found.notna(), found)


def plain_keys(keys: pd.Series, *, keep_zeros: bool = False) -> pd.Series:
    """Return keys without what programs add or drop: invisible characters, a trailing `.0` and leading zeros."""
    keys = keys.str.strip()
    if keys.str.contains("[^ -~]|  ").any():
        keys = keys.map(appearance, na_action="ignore").astype("str")
    keys = keys.str.replace(_WHOLE_FLOAT, r"\1", regex=True)
    return keys if keep_zeros else keys.str.replace(_ZERO_PADDED, r"\1", regex=True)


def _read_cells(source: str, names: Sequence[str], read: ReadSettings) -> Cells:
    read = read.model_copy(update={"header": True})
    try:
        return read_cells(source, read, names, allow_empty=True)
    except SeveralSheets:  # the first is read, with a warning
        return read_cells(source, read, (), allow_empty=True)
    except InputError as error:
        raise InputError(_for_side_table(str(error))) from None


def _for_side_table(message: str) -> str:
    names_a_setting = any(f"read.{name}" in message for name in ReadSettings.model_fields if name != "query")
    return message + " The read settings apply only to the main table, so change this file instead." * names_a_setting
