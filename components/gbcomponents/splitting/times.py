"""The column `split.time` as numbers, and the rows that `split.label_delay` and `split.window` leave."""

import time
from datetime import timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gbcomponents.errors import DataRejected, InputError
from gbcomponents.settings.spans import length_of, spell
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.tables import AnyTable, Table
from gbcomponents.tables.columns.originals import instants
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.schema import require_column
from gbcomponents.wording import YOUNG_ROWS

_SECONDS_A_DAY = 86_400
_MOST_STRAY, _STRAY_GAP = 0.005, 0.1  # of the rows, and of the others' range by which those lie beyond them
_COMPACT_DATES = 19000101, 29991231
_EPOCH = pd.Timestamp(0, tz="UTC")


class Times(NamedTuple):
    """Each row's time: days since 1970 for dates, or else the column's own numbers. NaN where there is none."""

    values: np.ndarray
    is_dated: bool

    def length(self, span: timedelta | float | None, setting: str) -> float:
        """Return a span in the units of the values."""
        if span and isinstance(span, timedelta) != self.is_dated:
            fix = (
                f"dates. Give it a unit, as in {length_of(span):g}d" if self.is_dated else "numbers. Leave its unit out"
            )
            raise InputError(f"{setting} is {spell(span)}, and the column of times holds {fix}.")
        return length_of(span or 0.0)

    def spell(self, value: float) -> str:
        """Return a time as people read it."""
        if not self.is_dated:
            return f"{value:.10g}"
        moment = (_EPOCH + pd.Timedelta(days=value)).round("s")
        return f"{moment:%Y-%m-%d}" if moment == moment.normalize() else f"{moment:%Y-%m-%d %H:%M}"


def times_of(table: AnyTable, name: str, *, unlabelled: bool = False) -> Times:
    """Read the times of the labelled rows, or of all."""
    parts = table.map("Reading times", partial(_cells, name, unlabelled), unlabelled=unlabelled)
    cells = pd.concat(parts)
    found = as_times(cells)
    known = found.values[~np.isnan(found.values)]
    if len(known) < cells.count() or not len(known) or known.min() == known.max():
        raise InputError(f"split.time: the column {name!r} must hold numbers or dates, and at least two that differ.")
    return found


def as_times(cells: pd.Series) -> Times:
    """Read numbers, typed dates or ISO 8601. Any other cell gives NaN."""
    is_number = pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells)
    if is_number and not _are_compact_dates(cells):
        return Times(cells.to_numpy(dtype=float, na_value=np.nan), False)
    is_typed = pd.api.types.is_datetime64_any_dtype(cells)
    dates = pd.to_datetime(cells if is_typed else as_text(cells), format="ISO8601", errors="coerce", utc=True)
    return Times(((dates - _EPOCH) / pd.Timedelta(days=1)).to_numpy(dtype=float, na_value=np.nan), True)


def present_of(table: AnyTable, name: str) -> float:
    """Return the time of the newest row, labelled or not."""
    return newest_time(times_of(table, name, unlabelled=True))


def newest_time(times: Times) -> float:
    """Return the latest of some times. A date in the future counts as now.

    A few rows that lie far beyond all others are passed over, since one mistyped year would undo a delay.
    """
    ascending = np.sort(times.values[np.isfinite(times.values)])
    last = ascending[-1 - max(1, int(_MOST_STRAY * len(ascending))) :]
    gaps = np.flatnonzero(np.diff(last) > _STRAY_GAP * (last[0] - ascending[0]))
    newest = float(last[gaps[0]] if len(gaps) and len(ascending) * _MOST_STRAY >= 1 else last[-1])
    return min(newest, time.time() / _SECONDS_A_DAY) if times.is_dated else newest


def limit_history(table: AnyTable, split: SplitSettings, checked: pd.Index, present: float | None = None) -> AnyTable:
    """Set aside the labels that are not final yet, unless they are `checked`, and drop the rows before the window."""
    if not (split.time and len(table) and (split.label_delay or split.window)):
        return table
    times = times_of(table, split.time)
    end = present_of(table, split.time) if present is None else present
    end -= times.length(split.label_delay, "split.label_delay")
    is_young = (times.values > end) & ~table.labels.index.isin(checked) & bool(split.label_delay)
    is_old = (times.values <= end - times.length(split.window, "split.window")) & bool(split.window)
    if (is_young | is_old).all():
        first, last = (times.spell(each) for each in (np.nanmin(times.values), np.nanmax(times.values)))
        raise DataRejected(
            f"split.label_delay and split.window leave no labelled row: those are from {first} to {last}. "
            "Shorten the delay, or lengthen the window."
        )
    table = table.at(np.flatnonzero(~is_old)) if is_old.any() else table
    if not is_young.any():
        return table
    note = f"{YOUNG_ROWS} are set aside until their labels are final: {is_young.sum():,} after {times.spell(end)}."
    return table.without_labels(is_young[~is_old]).changed(warnings=(*table.warnings, note))


def column_of(table: Table, name: str, setting: str) -> pd.Series:
    return table.frame[require_column(name, table.frame.columns, setting)]


def _are_compact_dates(numbers: pd.Series) -> bool:
    """Whether every number is a date such as 20240131, of which a difference is no count of days."""
    distinct = numbers.dropna().drop_duplicates()
    if not distinct.between(*_COMPACT_DATES).all():
        return False
    return bool(pd.to_datetime(as_text(distinct), format="%Y%m%d", errors="coerce").notna().all())


def _cells(name: str, unlabelled: bool, part: Table) -> pd.Series:
    cells = column_of(part, name, "split.time")
    if unlabelled and len(part.unlabelled):
        cells = pd.concat([cells, part.unlabelled[cells.name]])
    return instants(cells, part.written.get(str(cells.name)))
