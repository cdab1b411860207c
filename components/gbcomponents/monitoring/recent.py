"""Reading recent rows, with whatever labels they have by now."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.monitoring.champion import Champion
from gbcomponents.secrets import redact
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import Schema, Table, read_new_rows, table_from_frame
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_features, hash_keys
from gbcomponents.tables.schema import find_column
from gbcomponents.tables.table import NewRows
from gbcomponents.validation.export_faults import FEWEST_ROWS


@dataclass(frozen=True, eq=False)
class Recent:
    """The rows of a table, apart from those that the champion's run has had."""

    total: int
    labelled_total: int
    rows: Table
    """With or without a label. If hardly any is new, all rows."""
    labelled: Table | None
    warnings: tuple[str, ...]


def read_recent(
    champion: Champion, data: str, read: ReadSettings, labels: str | None = None, labels_query: str | None = None
) -> Recent:
    """Read the rows as the champion does, and join the `labels` by the pipeline's id."""
    schema = champion.model.schema
    new = read_new_rows(data, schema, read)
    if not len(new.frame):
        raise InputError(f"{redact(data)} has no rows.")
    if labels is not None:
        new = _with_late_labels(new, schema, labels, ReadSettings(query=labels_query))
    return recent_of(champion, new, redact(data))


def recent_of(champion: Champion, new: NewRows, source: str) -> Recent:
    schema, frame = champion.model.schema, new.frame
    present = {name: role for name, role in schema.roles.items() if name in frame}
    key = schema.id if schema.id in frame else None
    schema = schema.model_copy(update={"id": key, "sample_weight": None, "roles": present})
    rows = Table(frame.assign(**{schema.target: None}), schema, source, frame.iloc[:0])
    is_known, warnings = np.zeros(len(frame), dtype=bool), list(new.warnings)
    if champion.ledger and (key or not champion.ledger.by_id):
        is_known = among((hash_keys if champion.ledger.by_id else hash_features)(rows), champion.ledger.rows)
    elif champion.ledger:
        warnings.append(f"There is no column {champion.model.schema.id!r}, so all rows count as new to the champion.")
    if is_known.any():
        warnings.append(f"{is_known.sum():,} of the rows were in the champion's own input, so they are not scored.")

    labelled, total = None, 0
    if schema.target in frame and frame[schema.target].notna().any():
        table_settings = replace(
            champion.settings.table, data=source, id=key, sample_weight=None, group=None, time=None
        )
        cells = frame.assign(**{schema.target: new.own_rows[schema.target]})
        read = ReadSettings(missing_labels=table_settings.read.missing_labels)
        labelled = table_from_frame(cells, replace(table_settings, read=read), schema)
        total = len(labelled)
        labelled = labelled.at(np.flatnonzero(labelled.labels.index.isin(frame.index[~is_known])))
    rows = rows.at(np.flatnonzero(~is_known)) if (~is_known).sum() >= FEWEST_ROWS else rows
    return Recent(len(frame), total, rows, labelled or None, tuple(warnings))


def _with_late_labels(new: NewRows, schema: Schema, source: str, read: ReadSettings) -> NewRows:
    if schema.id is None or schema.id not in new.frame:
        raise InputError(
            "Late labels are joined by id. Train the pipeline with --id, and keep that column in the rows."
        )
    late = read_new_rows(source, Schema(target=schema.target, roles={}), read).own_rows
    columns = [find_column(name, late.columns) for name in (schema.id, schema.target)]
    if None in columns:
        raise InputError(f"{redact(source)} needs the columns {schema.id!r} and {schema.target!r}.")
    pairs = pd.DataFrame({"key": as_text(late[columns[0]]), "label": as_text(late[columns[1]])}).dropna()
    pairs = pairs[pairs["label"].str.strip() != ""].drop_duplicates()
    if len(twice := pairs["key"][pairs["key"].duplicated()]):
        raise InputError(f"{redact(source)} gives different labels to {some(twice.unique())}. Keep one for each key.")
    keys = as_text(new.own_rows[schema.id])
    labels = keys.map(pairs.set_index("key")["label"]).astype("str")
    warnings = new.warnings
    if strays := int((~pairs["key"].isin(keys)).sum()):
        warnings += (f"{strays:,} of the {len(pairs):,} late labels are for rows that are not in the table.",)
    if schema.target in new.frame:
        labels = labels.fillna(as_text(new.own_rows[schema.target]))
    return NewRows(
        new.frame.assign(**{schema.target: labels}), new.own_rows.assign(**{schema.target: labels}), warnings
    )
