"""The quick way to read a column in which every cell is a number as programs write it."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.text import NO_NUMBER, is_text

# No plus sign, no leading zero, and no more whole digits than a float holds: the number is all that the cell says.
_PLAIN = r"^-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][+-][0-9][0-9]?)?$"
_MAYBE_THOUSANDS = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"
_GAPS = pa.array(["", *NO_NUMBER], pa.large_string())
_DASHES = pa.array(["-", "–", "—"], pa.large_string())
_PROBE = 50
"""This many cells at the top turn most other columns away."""


def plain_numbers(column: pd.Series, notation: Notation) -> pd.Series | None:
    """Return what `notation.numbers` would, or None if the column needs its closer look."""
    if not is_text(column) or notation.read.decimal == "," or notation.read.missing is not None:
        return None
    cells = pa.array(column.array, pa.large_string())
    if len(cells) > 100 * _PROBE and not _all_plain(_without_gaps(cells[:_PROBE]), min_count=0):
        return None
    filled = _without_gaps(cells)
    if not _all_plain(filled, min_count=1) or (filled.null_count and _count(pc.is_in(cells, _DASHES))):
        return None
    points = _count(pc.match_substring(filled, "."))
    if (
        points
        and notation.read.decimal is None
        and _count(pc.match_substring_regex(filled, _MAYBE_THOUSANDS)) == points
    ):
        if points < len(filled) - filled.null_count or not notation.expects_point:
            return None
    if points or notation.read.decimal:
        notation.decimals[str(column.name)] = "."
    if points or _count(pc.match_substring(filled, "e", ignore_case=True)):
        values = filled.cast(pa.float64()).to_numpy(zero_copy_only=False)
    else:
        whole = filled.cast(pa.int64())
        values = pd.Int64Dtype().__from_arrow__(whole) if whole.null_count else whole.to_numpy(zero_copy_only=False)
    return pd.Series(values, index=column.index, name=column.name)


def _without_gaps(cells: pa.Array) -> pa.Array:
    gaps = pc.is_in(cells, _GAPS)
    return pc.if_else(gaps, None, cells) if _count(gaps) else cells


def _all_plain(cells: pa.Array, min_count: int) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, _PLAIN), min_count=min_count).as_py())


def _count(flags: pa.Array) -> int:
    return pc.sum(flags).as_py() or 0
