"""Text that a spreadsheet would run as a formula when it opens a CSV file."""

from collections.abc import Iterator

import pandas as pd

from gbcomponents.tables.columns.text import as_text, is_text, name_cells

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_HARMLESS = r"[+-]?[0-9]*[.,]?[0-9]*(?:[eE][+-]?[0-9]+)?"


def _formulas(text: pd.Series) -> pd.Series:
    return text.str.match(_FORMULA) & ~text.str.fullmatch(_HARMLESS)


def text_columns(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for name, column in frame.items():
        if is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            yield name, as_text(column)


def formula_warnings(frame: pd.DataFrame, rows_above: int = 0) -> tuple[str, ...]:
    rows = pd.RangeIndex(rows_above, rows_above + len(frame))
    places = [(f"column {name!r}", text.set_axis(rows)) for name, text in text_columns(frame)]
    found = [f"{name_cells(text[risky], 1)} of {place}" for place, text in places if (risky := _formulas(text)).any()]
    names = pd.Series(frame.columns, dtype="str")
    found += [f"the column name {name!r}" for name in names[_formulas(names)]]
    if not found:
        return ()
    return (f"A spreadsheet would run some cells as formulas: {'; '.join(found[:3])}. Write .xlsx to open it safely.",)


def _escape(text: pd.Series) -> pd.Series:
    return text.mask(_formulas(text.str.lstrip("'")), "'" + text)


def _unescape(text: pd.Series) -> pd.Series:
    return text.mask(_formulas(text.str.lstrip("'")), text.str.removeprefix("'"))


def unescape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Undo the escaping in a CSV written for people."""
    names = _unescape(pd.Series(frame.columns, dtype="str"))
    return pd.DataFrame({name: _unescape(text) for name, (_, text) in zip(names, frame.items(), strict=True)})


def escape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Put a quote before each such cell and name, which keeps it text."""
    frame = frame.copy(deep=False)
    for name, text in list(text_columns(frame)):
        frame[name] = _escape(text)
    return frame.set_axis(_escape(pd.Series(frame.columns, dtype="str")), axis=1)
