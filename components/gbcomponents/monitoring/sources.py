"""Where observations come from: the predictions that were recorded, or recent rows that the champion predicts now."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model.trust import UntrustedCode
from gbcomponents.monitoring.champion import Champion, load_champion
from gbcomponents.monitoring.observations import Observations, Predicted, observe, with_warnings
from gbcomponents.secrets import redact
from gbcomponents.settings.monitoring import MonitorSettings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.splitting.sides import MOST_SCORED_ROWS
from gbcomponents.tables import key_hashes, read_new_rows
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.formats import label_studio
from gbcomponents.tables.reading import naming_source, read_cells
from gbcomponents.tables.schema import find_column
from gbcomponents.tables.table import NewRows
from gbcomponents.tracking.faults import Unreachable
from gbcomponents.tracking.predictions import Batch, list_batches, read_batch
from gbcomponents.voting.reading import read_voted_table

RECORDED = "the recorded predictions"


def read_recent(champion: Champion, data: str, read: ReadSettings, time: str | None = None) -> Observations:
    """Read rows as `predict` does, or as a run does if they are votes, and let the champion predict them."""
    rows, model = _read_rows(champion, data, read), champion.model
    proba = model.predict_proba(rows.own_rows if model.schema.format_version == 1 else rows.frame)
    return observe(champion, [Predicted(rows, champion, proba.to_numpy())], redact(data), time)


def read_recorded(store: tracking.Store, champion: Champion, settings: MonitorSettings) -> Observations:
    """Fetch the batches of `monitor.window`, and the models that made them."""
    name = champion.settings.name
    batches = [batch for batch in list_batches(store, name) if batch.rows]
    if not batches:
        raise InputError(
            f"{name!r} has no recorded predictions. Record some with `gbflow predict {name} DATA --record`, or give "
            f"the monitor recent rows: `gbflow monitor {name} DATA`."
        )
    delay = settings.delay(champion.settings.split)
    start = batches[-1].time - sum(
        (each for each in (settings.window, delay) if isinstance(each, timedelta)), timedelta()
    )
    batches = [batch for batch in batches if batch.time >= start]
    share = min(1.0, MOST_SCORED_ROWS / sum(batch.rows for batch in batches))
    makers, parts, warnings = {champion.version: champion}, [], []
    for batch in batches:
        try:
            if batch.model_version not in makers:
                makers[batch.model_version] = load_champion(store, name, batch.model_version)
            parts.append(_part(store, batch, makers[batch.model_version], share))
        except (Unreachable, UntrustedCode):
            raise
        except GbflowError as error:
            warnings.append(f"Some predictions of model {batch.model_version} are left out. {error}")
    if not parts:
        raise GbflowError(warnings[-1])
    if share < 1:
        warnings.append(f"There are many predictions, so a random {share:.0%} of them are used.")
    return with_warnings(observe(champion, parts, RECORDED, settings.time), list(dict.fromkeys(warnings)))


def _part(store: tracking.Store, batch: Batch, maker: Champion, share: float) -> Predicted:
    """A sample is drawn by id, so that it has all of an id's predictions or none."""
    rows, _, probabilities = read_batch(store, batch)
    keys = as_text(rows.own_rows.get(maker.model.schema.id, rows.frame.index.to_series()))
    kept = np.flatnonzero(key_hashes(keys) / 2.0**64 <= share)
    rows = NewRows(rows.frame.iloc[kept], rows.own_rows.iloc[kept])
    return Predicted(rows, maker, probabilities.to_numpy()[kept], batch.time.timestamp() / 86_400)


def _read_rows(champion: Champion, data: str, read: ReadSettings) -> NewRows:
    schema, settings = champion.model.schema, champion.settings.table
    try:
        rows = read_new_rows(data, schema, read)
    except InputError:  # an export has the features inside its tasks
        with naming_source(data):
            columns = read_cells(data, read, schema.features).frame.columns
        if not label_studio.is_export(columns):
            raise
    else:
        columns = rows.frame.columns
        has_labels = schema.target in columns and rows.frame[schema.target].notna().any()
        has_votes = label_studio.is_export(columns) or find_column(settings.annotator or "", columns)
        if not (has_labels and has_votes):
            return rows
    read = read.model_copy(update={"missing_labels": read.missing_labels or settings.read.missing_labels})
    any_class = schema.model_copy(update={"classes": (), "sample_weight": None})
    table = read_voted_table(replace(settings, read=read), data, any_class)
    frame = pd.concat([table.frame, table.unlabelled]).sort_index() if table.unlabelled_rows else table.frame
    return NewRows(frame, replace(table, frame=frame).own_rows, table.warnings)
