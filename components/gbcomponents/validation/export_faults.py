"""The faults of a broken export: rows or a class that have vanished, and a column that is empty or in another unit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gbcomponents.errors import some
from gbcomponents.tables import AnyTable, Table
from gbcomponents.validation.histograms import Histogram, level_counts
from gbcore.utils.seeding import pilot_positions

FEWEST_ROWS = 30
_QUANTILES = (0.02, 0.25, 0.5, 0.75, 0.98)
_LEAST_ROWS_LEFT = 0.5  # of the last input's
_LEAST_CLASS_LEFT = 0.1  # of the rows that a class's earlier share would give
_EXPECTED_ROWS = 10  # a class that would have fewer may be absent by chance
_MORE_EMPTY = 0.5  # of the rows
_LEAST_FACTOR = 2  # of a changed unit
_SAME_SHAPE = 1.6  # the quartiles' factors may differ by this, or by the root of a large change, as seasons skew them
_FEWEST_STEPS, _MOST_STEPS = 6, 24  # stretches of rows, in whose medians a change is gradual or abrupt
_ABRUPT_SHARE = 0.6  # of the whole change; a change of unit makes nearly all of it in one step


def magnitudes(cells: pd.Series) -> list[float]:
    """Return some quantiles of the size of a column's numbers other than zero; none, if there are too few."""
    sizes = np.abs(cells.to_numpy(dtype=float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return np.quantile(sizes, _QUANTILES).tolist() if len(sizes) >= FEWEST_ROWS else []


def vanished(table: AnyTable, class_counts: Mapping[str, int], rows_read: int) -> dict[str, str]:
    """Return the problems with the numbers of rows, by check. A window may use fewer than were read."""
    before, now, found = sum(class_counts.values()), level_counts(table.labels), {}
    if rows_read < _LEAST_ROWS_LEFT * before:
        found["lost_rows"] = (
            f"The table has {rows_read:,} labelled rows, and the last accepted one had {before:,}. Check whether the "
            "export was cut short."
        )
    expected = {name: rows * len(table) / before for name, rows in class_counts.items()}
    gone = [
        name
        for name, rows in expected.items()
        if rows >= _EXPECTED_ROWS and now.get(name, 0) < _LEAST_CLASS_LEFT * rows
    ]
    if gone:
        found["lost_classes"] = (
            f"The class {gone[0]!r} has vanished: it has {now.get(gone[0], 0):,} rows, and had "
            f"{class_counts[gone[0]]:,} in the last accepted input.{f' So have {some(gone[1:])}.' * (len(gone) > 1)} "
            "The new model will hardly predict it. Check whether the export filters rows out."
        )
    return found


def broken_columns(
    table: AnyTable,
    is_new: np.ndarray,
    histograms: Mapping[str, Histogram],
    sizes: Mapping[str, list[float]],
    times: np.ndarray | None = None,
) -> dict[str, str]:
    """Return a message for each earlier feature that is broken in all rows, or else in the new ones."""
    new, found = np.flatnonzero(is_new), dict[str, str]()
    sides = {"rows": (table.pilot, len(table))}
    if FEWEST_ROWS <= len(new) < len(table):
        sides["new rows"] = table.at(new[pilot_positions(len(new))]).load(), len(new)
    for which, (rows, total) in sides.items():
        for name in (name for name in histograms if name in rows.frame and len(rows) >= FEWEST_ROWS):
            problem = _emptied(rows.frame[name], total, which, histograms[name])
            factor = None if problem else _factor(rows, name, sizes)
            if factor and not (which == "new rows" and _moved_gradually(table, name, factor, is_new, times)):
                problem = _rescaled(name, factor, sizes[name][2], total, which)
            if problem:
                found.setdefault(name, problem)
    return found


def _moved_gradually(table: AnyTable, name: str, factor: float, is_new: np.ndarray, times: np.ndarray | None) -> bool:
    """A unit changes at one stroke. A season takes the size of the numbers just as far, but in many small steps."""
    order = np.lexsort((np.arange(len(is_new)) if times is None else times, is_new))
    order = order[
        -2 * max(int(is_new.sum()), _FEWEST_STEPS * FEWEST_ROWS // 2) :
    ]  # the new rows, and as many before them
    order = order[pilot_positions(len(order))]
    ascending = np.sort(order)
    cells = table.at(ascending).load().frame[name].to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(cells[np.searchsorted(ascending, order)])
    logs = np.log(sizes[np.isfinite(sizes) & (sizes > 0)])
    if len(logs) < _FEWEST_STEPS * FEWEST_ROWS:
        return False
    medians = np.array([np.median(each) for each in np.array_split(logs, min(_MOST_STEPS, len(logs) // FEWEST_ROWS))])
    steps = np.abs(medians[2:] - medians[:-2])  # over two stretches, since a change may fall inside one
    return bool(steps.max() < _ABRUPT_SHARE * abs(np.log(factor)))


def _emptied(cells: pd.Series, total: int, which: str, before: Histogram) -> str | None:
    usual, share = before.counts[-1] / max(1, sum(before.counts)), cells.isna().mean()
    if before.hashed or share < usual + _MORE_EMPTY:
        return None
    earlier = f"{usual:.1%} of the rows" if usual else "none"
    return (
        f"{cells.name!r} is missing in {round(share * total):,} of the {total:,} {which}, and in {earlier} before. "
        "Check the export of that column."
    )


def _spelt(size: float) -> str:
    return f"{size:,.0f}" if size >= 1000 else f"{size:.3g}"


def _factor(rows: Table, name: str, sizes: Mapping[str, list[float]]) -> float | None:
    """A unit has changed if the numbers keep their distribution's shape, but most lie outside its earlier range.

    Rows that share a few values, such as each day's temperature, are few observations. Those must lie far outside.
    """
    before = sizes.get(name)
    now = magnitudes(rows.frame[name]) if before and rows.schema.roles[name] == "numeric" else None
    if not before or not now:
        return None
    factors = np.divide(now, before)[1:-1]
    margin = _LEAST_FACTOR if rows.frame[name].nunique() < FEWEST_ROWS else 1
    factor, is_outside = factors[1], not before[0] / margin <= now[2] <= before[-1] * margin
    change = max(factor, 1 / factor)
    keeps_shape = factors.max() / factors.min() <= max(_SAME_SHAPE, np.sqrt(change))
    return float(factor) if is_outside and change >= _LEAST_FACTOR and keeps_shape else None


def _rescaled(name: str, factor: float, typical: float, total: int, which: str) -> str:
    change = f"{factor:,.0f} times as large as" if factor > 1 else f"{1 / factor:,.0f} times smaller than"
    return (
        f"In the {total:,} {which}, {name!r} is about {change} before: a typical value is "
        f"{_spelt(factor * typical)}, against {_spelt(typical)}. If its unit has changed, convert it."
    )
