"""The quick way to read columns in which every cell is a number as programs write it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.text import NO_NUMBER, is_text

# No plus sign, no leading zero, and no more whole digits than a float holds: the number is all that the cell says.
_PLAIN = r"^-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][+-][0-9][0-9]?)?$"
_MAYBE_THOUSANDS = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"
_GAPS = pa.array(["", *(word for word in NO_NUMBER if word not in "-–—")], pa.large_string())
"""A dash may be a zero, which takes a closer look."""
_BATCH_CELLS = 1_000_000
"""Columns are read together up to this size, since each call of Arrow costs as much as a thousand cells."""


def batches(names: Sequence[str], rows: int) -> Iterator[Sequence[str]]:
    size = max(1, _BATCH_CELLS // max(1, rows))
    return (names[start : start + size] for start in range(0, len(names), size))


def plain_numbers(columns: Sequence[pd.Series], notation: Notation) -> dict[str, pd.Series]:
    """Return what `notation.numbers` would for the plain ones among some columns of one table."""
    columns = [column for column in columns if is_text(column) and len(column)]
    if not columns or notation.read.decimal == "," or notation.read.missing is not None:
        return {}
    arrays = [pa.chunked_array(pa.array(column.array, pa.large_string())) for column in columns]
    cells = pa.chunked_array([chunk for array in arrays for chunk in array.chunks]).combine_chunks()

    def by_column(flags: pa.Array) -> np.ndarray:
        return flags.fill_null(False).to_numpy(zero_copy_only=False).reshape(len(columns), -1)

    is_plain = pc.match_substring_regex(cells, _PLAIN)
    plain, gaps = by_column(is_plain), by_column(pc.or_(pc.is_in(cells, _GAPS), cells.is_null()))
    fits = (plain | gaps).all(axis=1) & plain.any(axis=1)
    if not fits.any():
        return {}
    cells = pc.if_else(is_plain, cells, None)
    points = by_column(pc.match_substring(cells, ".")).sum(axis=1)
    exponents = by_column(pc.match_substring(pc.ascii_lower(cells), "e")).sum(axis=1)
    if points.any() and notation.read.decimal is None:
        in_doubt = (points > 0) & (by_column(pc.match_substring_regex(cells, _MAYBE_THOUSANDS)).sum(axis=1) == points)
        if (fits & in_doubt).any():
            fits &= ~in_doubt | ((points == plain.sum(axis=1)) & notation.expects_point)

    values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False).reshape(len(columns), -1)
    found = {}
    for at in np.flatnonzero(fits):
        name = str(columns[at].name)
        if points[at] or notation.read.decimal:
            notation.decimals[name] = "."
        numbers = values[at].copy() if points[at] or exponents[at] else _whole(values[at], gaps[at])
        found[name] = pd.Series(numbers, index=columns[at].index, name=name, copy=False)
    return found


def _whole(values: np.ndarray, gaps: np.ndarray) -> np.ndarray | pd.arrays.IntegerArray:
    whole = np.where(gaps, 0, values).astype(np.int64)
    return pd.arrays.IntegerArray(whole, gaps.copy()) if gaps.any() else whole
