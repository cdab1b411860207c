"""Giving observations their labels: from their own table, or from one that arrived later."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.monitoring.observations import Observations, times_in, with_warnings
from gbcomponents.secrets import redact
from gbcomponents.settings.monitoring import MonitorSettings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.settings.sources import InMemory
from gbcomponents.splitting.times import newest_time
from gbcomponents.tables.cells import NoRows
from gbcomponents.tables.columns.labels import read_labels
from gbcomponents.tables.columns.text import as_text, spell
from gbcomponents.tables.formats import label_studio
from gbcomponents.tables.schema import find_column
from gbcomponents.tables.side_tables import SideTable, match_keys, read_side_table
from gbcomponents.voting.reading import read_voted_table

PREDICTED_AT = "predicted_at"
_ALMOST_A_DAY = 1 - 1e-6
_A_SECOND = 1 / 86_400  # by which a time may have been rounded when it was written


def with_labels(seen: Observations, settings: MonitorSettings, missing_labels: list[Any] | None = None) -> Observations:
    """Read the labels as a run would, and set aside those that are not final or are no class of the model."""
    trained = seen.champion.settings
    read = trained.read.model_copy(update={"missing_labels": missing_labels or trained.read.missing_labels})
    seen = replace(seen, is_young=_too_young(seen, settings))
    labels = _as_classes(seen.table.labels, seen, read)
    moments = seen.times.values if seen.time_column else np.zeros(len(seen))
    if settings.labels is not None:
        seen, labels, moments = _with_late_labels(seen, labels, moments, settings, read)
    if seen.keys is not None:
        facts = pd.DataFrame({"key": seen.keys, "at": moments, "cells": seen.cells, "model": seen.versions})
        is_repeat = facts.assign(label=labels).duplicated() & seen.keys.notna()
        seen = replace(seen, is_counted=seen.is_counted & ~is_repeat.to_numpy())

    y = pd.Index(map(spell, seen.classes)).get_indexer(labels)
    unknown = labels[(y < 0) & seen.is_counted].value_counts()
    seen = replace(seen, y=y, unknown_labels={str(label): int(rows) for label, rows in unknown.items()})
    if unknown.empty:
        return seen
    warning = (
        f"{unknown.sum():,} rows are not scored, because the model does not know their label: {some(unknown.index)}. "
        f"Its classes are {some(seen.classes)}. If such a label means none yet, list it in read.missing_labels. If it "
        "is another name of a class, rename it. If it is a new class, the model gets all those rows wrong, so retrain."
    )
    return with_warnings(seen, [warning])


def ages(seen: Observations, *, by_clock: bool = False) -> np.ndarray:
    """Return how long ago each row was. As in a run, a table's present is its newest row, unless `by_clock`."""
    times = seen.times
    if not seen.has_times:
        return times.values
    by_clock = times.is_dated and (by_clock or seen.time_column is None)
    return (time.time() / 86_400 if by_clock else newest_time(times)) - times.values


def _too_young(seen: Observations, settings: MonitorSettings) -> np.ndarray:
    delay = settings.delay(seen.champion.settings.split)
    if not delay:
        return np.zeros(len(seen), dtype=bool)
    if not seen.has_times:
        if settings.label_delay:
            raise InputError("monitor.label_delay needs the rows' times. Name their column with --time.")
        return np.zeros(len(seen), dtype=bool)
    length = seen.times.length(delay, "label_delay")
    is_young = ages(seen) < length
    if is_young.all() and settings.labels is not None:  # an old export, whose labels have been fetched since
        return ages(seen, by_clock=True) < length
    return is_young


def _as_classes(cells: pd.Series, seen: Observations, read: ReadSettings) -> pd.Series:
    """Return each label as the text of its class, or as it is if it has none."""
    known = [spell(label) for label in seen.classes]
    return as_text(read_labels(cells, read, keep_text=True, known=known)[0]).reindex(cells.index)


def _with_late_labels(
    seen: Observations, labels: pd.Series, moments: np.ndarray, settings: MonitorSettings, read: ReadSettings
) -> tuple[Observations, pd.Series, np.ndarray]:
    """Return the rows with the late labels, and the times by which the rows of one id were told apart."""
    schema, source = seen.table.schema, str(settings.labels)
    if seen.keys is None or schema.id is None:
        raise InputError(
            "Late labels are joined by id. Train the pipeline with --id, and keep that column in the rows."
        )
    late, warnings = _read_late(seen, source, settings.labels_query, read)
    if len(late):
        late[schema.id] = match_keys(late[schema.id], seen.keys)
        late[schema.target] = _as_classes(late[schema.target], seen, read)
        late = late.dropna(subset=[schema.id, schema.target])
    if late.empty:
        return (
            with_warnings(seen, [*warnings, f"{redact(source)} has no labels, so none has arrived."]),
            labels,
            moments,
        )

    column = _shared_time(seen, late)
    given = pd.DataFrame({"key": late[schema.id], "label": late[schema.target]})
    given["at"] = _label_times(late[column], seen) if column else np.inf
    given = given.drop_duplicates()
    if len(twice := given["key"][given.duplicated(["key", "at"])]):
        when = seen.time_column or (PREDICTED_AT if seen.is_recorded else None)
        fix = f", or add a column {when!r} that says which row each is for" if when and not column else ""
        raise InputError(f"{redact(source)} gives different labels to {some(twice.unique())}. Keep one of each{fix}.")

    if column:
        moments = seen.made if column == PREDICTED_AT else times_in(seen.table.frame[column], schema).values
        found, strays = _join(seen.keys, moments, given)
    else:
        is_latest = _latest_of_each_id(seen, moments)
        found, strays = _join(seen.keys.where(is_latest), np.zeros(len(seen)), given)
        if passed_over := int((~is_latest & labels.isna() & seen.is_counted).sum()):
            warnings += (
                f"Some ids have several rows, and {redact(source)} has no times to say which row a label is for. "
                "So each label goes to its id's latest row, and "
                f"{passed_over:,} other rows are not scored. Add a column {seen.time_column or PREDICTED_AT!r} to it.",
            )
        seen = replace(seen, is_counted=seen.is_counted & (is_latest | labels.notna().to_numpy()))
    if strays and (not seen.is_recorded or strays == len(given)):  # a log of outcomes outlives the recorded window
        warnings += (f"{strays:,} of the {len(given):,} late labels are for rows that are not in {seen.table.source}.",)
    return with_warnings(seen, warnings), found.fillna(labels), moments


def _read_late(seen: Observations, source: str, query: str | None, read: ReadSettings) -> SideTable:
    """Return a table with the pipeline's id and target. Votes become their consensus."""
    schema, trained = seen.table.schema, seen.champion.settings
    names = [str(schema.id), schema.target]
    try:
        late = read_side_table(source, names, ReadSettings(query=query))
    except InputError as error:
        if isinstance(error.__context__, NoRows):
            return SideTable(pd.DataFrame(), ())
        raise
    columns = late.frame.columns
    if late.frame.empty or (schema.target in columns and late.frame[schema.target].isna().all()):
        return SideTable(pd.DataFrame(), late.warnings)
    has_annotators = any(find_column(name, columns) for name in (trained.annotator or "", label_studio.ANNOTATOR))
    if label_studio.is_export(columns) or has_annotators or (trained.votes and schema.target not in columns):
        keys = InMemory.of(pd.DataFrame({schema.id: seen.keys}).dropna().drop_duplicates())
        votes, read = InMemory.of(late.frame) if query else source, ReadSettings(missing_labels=read.missing_labels)
        only_keys = {"id": schema.id, "sample_weight": None, "group": None, "time": None}
        table = read_voted_table(
            replace(trained.table, data=keys, target=schema.target, votes=votes, read=read, **only_keys)
        )
        return SideTable(table.own_rows[names].apply(as_text), late.warnings)
    if not set(names) <= set(columns):
        raise InputError(f"{redact(source)} needs the columns {names[0]!r} and {names[1]!r}. It has {some(columns)}.")
    return late


def _shared_time(seen: Observations, late: pd.DataFrame) -> str | None:
    """Find the column by which the labels say which of an id's rows they are for, and spell it as the rows do."""
    dates = [name for name, role in seen.table.schema.roles.items() if role == "datetime"]
    for name in [PREDICTED_AT if seen.is_recorded else None, seen.time_column, *dates]:
        if name and (found := find_column(name, late.columns)):
            late[name] = late[found]
            return name
    return None


def _label_times(cells: pd.Series, seen: Observations) -> np.ndarray:
    """Return the last moment that each time stands for. A blank stands for any."""
    times = times_in(cells, seen.table.schema)
    if np.isfinite(times.values).sum() < cells.count():
        raise InputError(f"The column {cells.name!r} of the late labels has cells that are not times. Correct them.")
    is_days = not np.nansum(times.values % 1)
    return np.nan_to_num(times.values + times.is_dated * (_ALMOST_A_DAY if is_days else _A_SECOND), nan=np.inf)


def _join(keys: pd.Series, moments: np.ndarray, given: pd.DataFrame) -> tuple[pd.Series, int]:
    """Give each label to its id's latest rows up to its time. Return the rows' labels, and how many found no row."""
    rows = pd.DataFrame({"key": keys.astype("str"), "moment": np.nan_to_num(moments, nan=-np.inf)})
    distinct = rows.dropna().drop_duplicates().sort_values("moment")
    given = given.astype({"key": "str", "at": float}).sort_values("at")
    placed = pd.merge_asof(given, distinct, left_on="at", right_on="moment", by="key").dropna(subset="moment")
    first = placed.drop_duplicates(["key", "moment"])  # a later one is for a row that this table lacks
    return rows.merge(first, how="left", on=["key", "moment"])["label"].astype("str"), len(given) - len(first)


def _latest_of_each_id(seen: Observations, moments: np.ndarray) -> np.ndarray:
    """Flag the rows that are like their id's latest one, of those old enough for a label. Without times, flag all."""
    if not seen.has_times:
        return np.ones(len(seen), dtype=bool)
    rows = pd.DataFrame({"key": seen.keys, "at": np.nan_to_num(moments), "cells": seen.cells})
    order = np.lexsort((seen.made, np.nan_to_num(seen.times.values), ~seen.is_young))
    latest = rows.iloc[order].drop_duplicates("key", keep="last")
    return pd.MultiIndex.from_frame(rows).isin(pd.MultiIndex.from_frame(latest)) | seen.is_young
