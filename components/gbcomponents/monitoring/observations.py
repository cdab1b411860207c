"""What the monitor looks at: rows with the predictions made for them. An observation is an id at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.monitoring.champion import Champion
from gbcomponents.splitting.groups import groups_of
from gbcomponents.splitting.times import Times, as_times
from gbcomponents.tables import Schema, Table, conform, key_hashes, match_label, row_hashes
from gbcomponents.tables.columns.text import as_text, is_number
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.schema import conform_column, find_column, require_column
from gbcomponents.tables.table import NewRows
from gbcore.diagnostics.selection import at_best

_UNCHANGED_SHARE = 0.9  # of the training rows in a table, for its test rows to count as unchanged too


class Predicted(NamedTuple):
    """Some rows, and one model's answers for them."""

    rows: NewRows
    maker: Champion
    proba: np.ndarray
    made: float = np.nan
    """When the answers were recorded, in days since 1970."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Each array has an entry for each row of the `table`. Classes are given by their places in `classes`."""

    champion: Champion
    makers: Mapping[int, Champion]
    table: Table
    classes: list[Any]
    keys: pd.Series | None
    time_column: str | None
    times: Times
    """From the `time_column`, or else those of the predictions. All NaN if there are neither."""
    made: np.ndarray
    versions: np.ndarray
    cells: np.ndarray
    """A hash of the features."""
    proba: np.ndarray
    chances: np.ndarray
    """The calibrated probabilities."""
    predicted: np.ndarray
    is_known: np.ndarray
    """The row was in the input of the model that predicted it."""
    y: np.ndarray
    """The label, or -1 for none."""
    is_counted: np.ndarray
    """The row is new to its model, no repeat of another, and the one that a label for its id is about."""
    is_young: np.ndarray
    """Its label is not final."""
    warnings: tuple[str, ...]
    unknown_labels: Mapping[str, int]

    def __len__(self) -> int:
        return len(self.y)

    @property
    def is_recorded(self) -> bool:
        return bool(np.isfinite(self.made).any())

    @property
    def has_times(self) -> bool:
        return bool(np.isfinite(self.times.values).any())

    @property
    def due(self) -> np.ndarray:
        """The positions of the rows that are scored once they have a label."""
        return np.flatnonzero(self.is_counted & ~self.is_young)

    @property
    def scored(self) -> np.ndarray:
        return self.labelled(self.due)

    def labelled(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.y[rows] >= 0]

    @cached_property
    def groups(self) -> np.ndarray:
        """As in a run. Without a column of groups, the rows of one id are one."""
        column = find_column(self.champion.settings.split.group or "", self.table.frame.columns)
        if column is None and self.keys is not None and self.keys.duplicated().any():
            column = self.table.schema.id
        groups, due = np.full(len(self), -1), self.due
        groups[due] = groups_of(self.table.at(due), at_best(self.y, self.predicted)[due], column)
        return groups


def newest(times: np.ndarray, is_counted: np.ndarray, count: int) -> np.ndarray:
    """Flag the rows since the latest time from which `count` of the counted ones remain; all, if there are fewer."""
    known = np.sort(times[is_counted & np.isfinite(times)])
    return times >= known[-count] if len(known) > count else np.ones(len(times), dtype=bool)


def observe(champion: Champion, parts: Sequence[Predicted], source: str, time: str | None = None) -> Observations:
    """Join the parts, which have no labels yet. `time` names a column in the place of the pipeline's own."""
    schema, sizes = champion.model.schema, [len(part.proba) for part in parts]
    frame = pd.concat([part.rows.frame for part in parts], ignore_index=True)
    classes = list(champion.model.classes)
    for part in parts:
        classes += [label for label in part.maker.model.classes if match_label(label, classes) is None]

    def written(name: str) -> pd.Series:
        cells = (part.rows.own_rows.get(name, pd.Series(None, part.rows.frame.index, "str")) for part in parts)
        return pd.concat(map(as_text, cells), ignore_index=True)

    key = schema.id if schema.id in frame else None
    frame[schema.target] = written(schema.target)
    made = np.repeat([part.made for part in parts], sizes)
    trained_time = find_column(champion.settings.split.time or "", frame.columns)
    column = require_column(time, frame.columns, "monitor.time") if time else trained_time
    times = times_in(frame[column], schema) if column else Times(made, True)
    if column and np.isnan(times.values).all():
        raise InputError(f"monitor.time: the column {column!r} holds no dates or numbers.")

    is_trained_time = column == trained_time and column is not None
    own_times = np.split(times.values if is_trained_time else np.full(len(frame), np.nan), np.cumsum(sizes)[:-1])
    hashes = [row_hashes(conform(part.rows.frame, part.maker.model.schema)) for part in parts]
    is_known = np.concatenate([_known(*each) for each in zip(parts, hashes, own_times, strict=True)])
    proba, chances, predicted = map(np.concatenate, zip(*(_answers(part, classes) for part in parts), strict=True))
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.rows.warnings))
    if is_known.any():
        warnings.append(f"{is_known.sum():,} of the rows were in the model's own input, so they are not scored.")

    roles = {name: role for name, role in schema.roles.items() if name in frame}
    present = schema.model_copy(update={"id": key, "sample_weight": None, "roles": roles})
    return Observations(
        champion=champion,
        makers={part.maker.version: part.maker for part in parts},
        table=Table(frame, present, source, frame.iloc[:0]),
        classes=classes,
        keys=written(key).str.strip() if key else None,
        time_column=column,
        times=times,
        made=made,
        versions=np.repeat([part.maker.version for part in parts], sizes),
        cells=np.concatenate(hashes),
        proba=proba,
        chances=chances,
        predicted=predicted,
        is_known=is_known,
        y=np.full(len(frame), -1),
        is_counted=~is_known,
        is_young=np.zeros(len(frame), dtype=bool),
        warnings=tuple(warnings),
        unknown_labels={},
    )


def times_in(cells: pd.Series, schema: Schema) -> Times:
    """Read a column of times in any notation that a table may have."""
    if schema.roles.get(str(cells.name)) == "datetime":
        return as_times(conform_column(cells, schema))
    if not is_number(cells) and cells.dtype.kind != "M":
        numbers = pd.to_numeric(cells, errors="coerce")
        cells = numbers if numbers.count() == cells.count() else cells
    times = as_times(cells)
    if np.isfinite(times.values).sum() == cells.count():
        return times
    as_dates = schema.model_copy(update={"roles": {str(cells.name): "datetime"}})
    return as_times(conform_column(cells, as_dates))


def with_warnings(seen: Observations, warnings: Sequence[str]) -> Observations:
    return replace(seen, warnings=(*seen.warnings, *warnings))


def _answers(part: Predicted, classes: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    model = part.maker.model
    places = np.array([classes.index(match_label(label, classes)) for label in model.classes])
    spread = np.eye(len(classes))[places]
    chances = part.maker.calibrator.chances(part.proba)
    return part.proba @ spread, chances @ spread, places[model.decision.choose(part.proba)]


def _known(part: Predicted, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Flag the very rows of the model's input. An id that returns with other cells, or at a later time, is new."""
    maker, schema, frame = part.maker, part.maker.model.schema, part.rows.frame
    ledger, is_same = maker.ledger, among(cells, maker.training_rows)
    if maker.reference:
        is_same |= among(cells, maker.reference.rows)
    if ledger is None:
        return is_same
    if not ledger.by_id:
        is_same |= among(row_hashes(frame[schema.features]), ledger.rows)
    elif schema.id in frame:
        keys = key_hashes(as_text(frame[schema.id]).fillna(""))
        had_id, was_trained = among(keys, ledger.rows), among(keys, maker.training_rows)
        if maker.reference is None:  # an earlier release kept the cells of the training side only
            compared = was_trained if was_trained.any() else had_id
            is_same |= ~was_trained & (is_same[compared].sum() > _UNCHANGED_SHARE * compared.sum())
        is_same &= had_id
    return is_same & ~(times > ledger.newest)
