"""Recognises the rows that a tool adds to a table: rulers, row counts, code fences and totals."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from gbcomponents.tables.cells import Notes
from gbcomponents.tables.columns.numbers import looks_numeric, parse_numbers
from gbcomponents.tables.columns.text import as_text, name_cells

_STROKES = r"[-=+|:,; \t]"
_ROWS = r"(?:rows?|row\(s\)|records?|record\(s\)|zeilen?|lignes?|filas?|righe|riga|linhas?|registros?|rijen|rij)"
_REMARKS = (
    r"```\w*",
    rf"\(\d[\d,.]* {_ROWS}(?: [^\s()]+){{0,2}}\)",  # psql, sqlcmd, Trino
    rf"\d[\d,.]* {_ROWS} (?:in set|selected|affected|returned|retrieved|fetched|produced)\b.*",  # mysql, Oracle, Db2
    r"only showing top \d+ rows?",  # Spark
    r"(?:completion time|elapsed|time taken): \d.*|time: [\d.,]+ ms.*",
    r"changed database context to .*",
)
_RULER = re.compile(f"{_STROKES}*")
_REMARK = re.compile("|".join(_REMARKS), re.IGNORECASE)
SUSPECT_CELL = rf"(?i){_STROKES}*|\s*(?:{_REMARK.pattern})\s*"
"""What every cell of an added row matches, for finding such rows in a whole column at once."""
_TOTAL = (
    r"(?i)\s*(?:(?:grand |sub-? ?|sous-)?tota(?:ls?|le|al)(?: g[eé]n[eé]ral| geral)?|sum|summa|suma|somme|razem|итого"
    r"|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|insgesamt|合計|合计|总计|.+ total):?\s*"
)
_LEADING = 2
"""The columns in which a total is announced: the first, or the one after a saved index."""
_SUMMED = 5
"""The numbers at each end of a last row that are compared with their columns' sums, which bounds the cost."""
_ROUNDING = 1e-3
"""A spreadsheet adds up exact values and writes rounded ones, so the sums may differ by this share."""


def is_added(row: Sequence[str]) -> bool:
    """Whether the row is a ruler, or a remark such as `(12 rows affected)`."""
    text = " ".join(row).strip()
    if _RULER.fullmatch(text):
        return "---" in text or "===" in text
    return _REMARK.fullmatch(text) is not None


def underlines(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether the row has a stroke, however short, below each name."""
    if len(row) != len(header):
        return len(row) == 1 and "-+-" in row[0] and _RULER.fullmatch(row[0]) is not None
    return all(re.fullmatch(":?-+:?", cell) if name else not cell for cell, name in zip(row, header, strict=True))


def note_added(rows: Sequence[Sequence[str]], notes: Notes) -> None:
    """Tell the user which rows are skipped."""
    if rows:
        shown = dict.fromkeys(repr(" ".join(row).strip()[:40]) for row in rows)
        notes.warnings.append(f"Lines that a tool added are skipped: {', '.join(list(shown)[:3])}.")


def note_totals(frame: pd.DataFrame, notes: Notes) -> None:
    """Name the rows that look like totals. They stay, since `Total` may as well be a value."""
    noted = len(notes.warnings)
    for _, column in frame.iloc[:, :_LEADING].items():
        text = as_text(column)
        totals = text[text.str.fullmatch(_TOTAL)]
        if totals.index.tolist() == [len(frame) - 1]:
            notes.warnings.append(
                f"The last row starts with {totals.iloc[0]!r}. If it is not data, set read.skip_footer to 1."
            )
        elif 0 < len(totals) <= max(1, len(frame) / 3):
            notes.warnings.append(
                f"Some rows look like totals: {name_cells(totals)}. If they are not data, remove them; "
                "read.skip_footer leaves out rows at the end."
            )
    if len(notes.warnings) == noted and (sign := _sign_of_total(frame)):
        notes.warnings.append(f"The last row looks like a total: {sign}. If it is not data, set read.skip_footer to 1.")


def _sign_of_total(frame: pd.DataFrame) -> str | None:
    """Say what shows a last row with a blank among its leading cells to be a total, if anything does."""
    if frame.empty or not (as_text(frame.iloc[-1, :_LEADING]).fillna("").str.strip() == "").any():
        return None
    last = as_text(frame.iloc[-1]).fillna("").str.strip()
    filled = last[last != ""]
    if filled.head(1).str.fullmatch(_TOTAL).any() and (frame[filled.index[0]] == filled.iloc[0]).sum() <= 1:
        return f"it starts with {filled.iloc[0]!r}"
    numeric = filled.index[looks_numeric(filled)].tolist()
    for name in dict.fromkeys(numeric[:_SUMMED] + numeric[-_SUMMED:]):
        if _ends_in_sum(as_text(frame[name]).str.strip()):
            return f"its {last[name]!r} is the sum of column {name!r}"
    return None


def _ends_in_sum(text: pd.Series) -> bool:
    """Whether the last number, by either decimal mark, is the sum of the others and larger than each."""
    for numbers in (parse_numbers(text, "."), parse_numbers(text, ",")):
        values = numbers.astype("float64")
        above, last = values.iloc[:-1], values.iloc[-1]
        if above.count() > 2 and abs(last) > above.abs().max() and math.isclose(last, above.sum(), rel_tol=_ROUNDING):
            return True
    return False
