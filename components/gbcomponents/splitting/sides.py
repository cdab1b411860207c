"""Hold out test rows so that a row keeps its side as the table grows, is reordered or is relabelled."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gbcomponents.errors import DataRejected, InputError, some
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.splitting.times import column_of, times_of
from gbcomponents.tables import AnyTable, Table, key_hashes, row_hashes
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_features
from gbcore.utils.seeding import unit_draws

MOST_SCORED_ROWS = 1_000_000  # these measure an accuracy to a tenth of a point, and scoring holds them in one process


@dataclass(frozen=True, eq=False)
class Split:
    """The two sides of a table."""

    train: AnyTable
    test: AnyTable
    warnings: tuple[str, ...] = ()


def split_table(table: AnyTable, settings: SplitSettings, seed: int, test: AnyTable | None = None) -> Split:
    """Split by a hash of each row's group, id or features, or by time. Given a `test` table, all rows train."""
    if not len(table) or (test is not None and not len(test)):
        source = table.source if not len(table) or test is None else test.source
        raise DataRejected(f"{source} has no row with a label in {table.schema.target!r}.")
    if test is not None:
        return Split(table, test, _compare_sides(table, test))

    units = row_units(table, settings.group)
    if settings.time:
        places, cut = _places_in_time(table, np.asarray(units), settings)
    else:
        places, cut = unit_draws(units, seed), 1 - settings.test_size
    classes = sorted(table.labels.drop_duplicates().tolist())
    codes = table.codes(classes)
    held = _adjust(places >= cut, places, units, codes)
    warnings = []
    if not held.any():
        held = _hold_copies(np.asarray(units), np.asarray(codes), settings.test_size)
        warnings.append(
            "There are so few distinct rows or groups that some are in both the training and the test rows, so "
            "test scores are optimistic."
        )
    if not held.any():
        raise DataRejected("No row can be held out, since each class has one row. Add rows, or set split.test_data.")
    if len(held) >= 100 and abs(held.mean() - settings.test_size) > 0.15:
        warnings.append(
            f"{held.mean():.0%} of the rows are held out, not {settings.test_size:.0%}, "
            "because duplicates, the rows of a group, and rows with equal times are never split up."
        )
    if settings.time and settings.group and (older := _older_test_rows(table, held, settings.time)) > held.sum() / 10:
        warnings.append(
            f"{older:,} of the {held.sum():,} test rows are older than the newest training row, because a group goes "
            "to the side of its latest row. The scores are those on unseen groups, and only in part on later rows."
        )
    if untested := [classes[code] for code in np.flatnonzero(~_has_rows(codes, held))]:
        warnings.append(f"The scores say nothing about classes without a test row: {some(untested)}.")
    train, test = (table.side(np.flatnonzero(side)) for side in (~held, held))
    # Rows go by their ids here, so equal ones can lie on both sides. Over time, that is simply what new rows are like.
    if table.schema.id and not (settings.time or settings.group) and (shared := shared_rows(train, test)):
        warnings.append(
            f"{shared:,} of the test rows have the same features as a training row. If such rows are copies of one "
            "case, the test scores are optimistic: name a column that they share with --group."
        )
    return Split(train, test, tuple(warnings))


def rows_to_score(test: AnyTable, settings: SplitSettings, seed: int, checked: pd.Index) -> AnyTable:
    """Return all test rows; of very many, about `MOST_SCORED_ROWS` in whole groups, and the `checked` ones."""
    if len(test) <= MOST_SCORED_ROWS:
        return test
    is_scored = unit_draws(row_units(test, settings.group), seed + 1) < MOST_SCORED_ROWS / len(test)
    is_scored[test.positions_of(checked)] = True
    return test.side(np.flatnonzero(is_scored)) if is_scored.any() else test


def flag_test_rows(table: AnyTable, settings: SplitSettings, seed: int) -> np.ndarray:
    """Flag the rows that a run with these settings holds out."""
    if settings.test_data:
        raise InputError("With split.test_data no row of this table is a test row. Review the test table instead.")
    return table.labels.index.isin(split_table(table, settings, seed).test.labels.index)


def row_units(table: AnyTable, group: str | None) -> np.ndarray:
    """Return a hash a row, equal for rows that belong on one side: those of a group, or else duplicates.

    With an id, a row is known by that instead, so it keeps its side while its cells change. The label and the weight
    take no part. Constant and empty columns do, so that no row moves when one starts to vary and becomes a feature.
    """
    return table.per_row("Hashing rows", partial(_units, group))


def group_keys(table: AnyTable, group: str) -> np.ndarray:
    """Return a hash of each row's group. A row without one gets a hash of its own."""
    return table.per_row("Reading groups", partial(_group_keys, group))


def _group_keys(group: str, table: Table) -> np.ndarray:
    groups = column_of(table, group, "split.group")
    return np.where(groups.isna(), pd.util.hash_array(groups.index.to_numpy()), row_hashes(groups.to_frame()))


def _units(group: str | None, table: Table) -> np.ndarray:
    dormant = [name for name, why in table.guesses.get("ignored", {}).items() if why in ("constant", "empty")]
    units = row_hashes(table.frame[[*table.schema.features, *dormant]])
    if table.schema.id is not None:
        units = np.where(table.keys == "", units, key_hashes(table.keys))
    if group is None:
        return units
    groups = column_of(table, group, "split.group")
    return np.where(groups.isna(), units, row_hashes(groups.to_frame()))


def _places_in_time(table: AnyTable, units: np.ndarray, settings: SplitSettings) -> tuple[np.ndarray, float]:
    """Rank the rows in time, a group by its latest row and undated rows first, and find the first rank held out."""
    ranks = pd.Series(times_of(table, str(settings.time)).values).rank(method="dense").fillna(0)
    if settings.group:
        ranks = ranks.groupby(units).transform("max")
    places = ranks.to_numpy(dtype=float)
    starts, counts = np.unique(places, return_counts=True)
    later_share = counts[::-1].cumsum()[::-1] / len(places)
    return places, starts[np.abs(later_share - settings.test_size).argmin()]


def _older_test_rows(table: AnyTable, held: np.ndarray, time: str) -> int:
    times, held = times_of(table, time).values, np.asarray(held)
    return int((times[held] < np.nanmax(times[~held], initial=-np.inf)).sum())


def _adjust(held: np.ndarray, places: np.ndarray, units: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Move as few units as it takes for every class to reach training and for some row to be tested."""
    held = held.copy()
    for code in np.flatnonzero(~_has_rows(codes, ~held)):
        rows = np.asarray(np.flatnonzero(codes == code))
        if held[rows].all():
            held[np.asarray(units == units[rows[np.lexsort((units[rows], places[rows]))[0]]])] = False
    if held.any():
        return held
    totals, units, codes = np.bincount(codes), np.asarray(units), np.asarray(codes)
    for unit in pd.unique(units[np.lexsort((units, -places))]):
        if (np.bincount(codes[units == unit], minlength=len(totals)) < totals).all():
            return units == unit
    return held


def _has_rows(codes: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Flag the classes that have a row on one side."""
    return np.bincount(codes[side], minlength=codes.max() + 1) > 0


def _hold_copies(units: np.ndarray, codes: np.ndarray, share: float) -> np.ndarray:
    """Hold out a share of each set of equal rows, never its first."""
    copies = pd.Series(codes).groupby([units, codes])
    return (copies.cumcount() >= np.maximum(1, np.floor(copies.transform("size") * (1 - share)))).to_numpy()


def _compare_sides(train: AnyTable, test: AnyTable) -> tuple[str, ...]:
    known = set(train.labels.unique())
    unknown = [label for label in test.labels.drop_duplicates().tolist() if label not in known]
    if len(unknown) == test.labels.nunique():
        raise DataRejected(f"No label of {test.source} is a class of {train.source}: it has {some(unknown)}.")
    warnings = [f"No model can predict classes that only the test data has: {some(unknown)}."] if unknown else []
    if shared := shared_rows(train, test):
        warnings.append(
            f"{shared:,} of the test rows are also training rows, so test scores are optimistic. Remove them."
        )
    return tuple(warnings)


def shared_rows(train: AnyTable, test: AnyTable) -> int:
    """Count the test rows that have the features of a training row."""
    return int(among(*(side.per_row("Comparing sides", hash_features) for side in (test, train))).sum())
