"""Makes a `Table` of a source's cells: finds the named columns, reads the labels and types the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import Role, TableSettings
from gbcomponents.tables.cells import Cells, is_unnamed
from gbcomponents.tables.columns.labels import read_labels
from gbcomponents.tables.columns.levels import flag_levels
from gbcomponents.tables.columns.notation import Notation, agreed
from gbcomponents.tables.columns.originals import original_text
from gbcomponents.tables.columns.roles import type_key
from gbcomponents.tables.columns.text import as_text, name_cells, unbox, unbox_unless_mixed
from gbcomponents.tables.columns.typed import TypedColumn, type_columns
from gbcomponents.tables.schema import Schema, align_columns, find_column, require_column
from gbcomponents.tables.table import Table


def assemble(cells: Cells, settings: TableSettings, source: str, schema: Schema | None) -> Table:
    """Return the table, typed by `schema` if there is one and by detection otherwise."""
    read, delimiter = settings.read, cells.notes.guesses.get("delimiter")
    if schema is None:
        _drop_row_numbers(cells, settings)
        draft, notation = _draft_schema(cells, settings), Notation(cells.frame, read, delimiter=delimiter)
    else:
        cells.frame = align_columns(cells.frame, schema)
        if is_unnamed(first := cells.frame.columns[0]) and first not in (schema.target, *schema.roles):
            cells.frame = cells.frame.drop(columns=first)
        _require(schema.target, list(cells.frame), "target")
        draft, notation = schema, schema.notation(cells.frame, read, delimiter)
    index, names = cells.frame.index, list(cells.frame)
    raw, cells.frame = dict(cells.frame.items()), pd.DataFrame()

    given = unbox(raw.pop(draft.target))
    keep_text, declared = cells.declared_text and not cells.trim, draft.target in cells.nominal
    labels, merged = read_labels(given, read, keep_text=keep_text, known=draft.classes, declared=declared)
    if schema is None and isinstance(given.dtype, pd.CategoricalDtype) and given.dtype.ordered:
        ascending = labels[given[labels.index].drop_duplicates().sort_values().index]
        draft = draft.model_copy(update={"order": tuple(ascending.drop_duplicates().tolist())})
    stated = {name: draft.roles.get(name, None if schema is None else "ignored") for name in raw}
    weights = {}
    if (name := draft.sample_weight) and name in raw:
        weights[name] = _read_weights(unbox_unless_mixed(raw[name]), labels.index, notation)
    time = settings.time and find_column(settings.time, names)
    # An ignored time column still orders the rows, so it needs its type.
    unused_time = {time: None} if time and time not in weights and stated.get(time) == "ignored" else {}
    typed = type_columns(raw, stated | unused_time, cells, notation, first=names[0]) | weights
    typed |= {name: replace(typed[name], role="ignored", reason=None) for name in unused_time}

    columns = {name: typed[name].values if name in typed else given for name in names}
    frame, unlabelled = _set_aside(pd.DataFrame(columns, index=index, copy=False), labels)
    schema = _without_absent(schema, names) if schema else _finish_schema(draft, typed, labels, notation)
    guesses = {
        "format": cells.format,
        **cells.notes.guesses,
        "target": schema.target,
        "roles": {name: column.role for name, column in typed.items()},
        "ignored": {name: column.reason for name, column in typed.items() if column.reason},
        "currency": notation.currencies,
    }
    guesses |= {"decimal": notation.decimals, "day_first": notation.day_orders, "unlabelled_rows": len(unlabelled)}
    warnings = [
        *cells.notes.warnings,
        *notation.warnings,
        *notation.zone_warnings(),
        *merged,
        *_about_rows(frame, given[unlabelled.index], schema),
    ]
    if cells.format == "csv" and names[-1] == schema.target:
        warnings += _about_last_label(labels)
    written = {name: column.written for name, column in typed.items() if column.written is not None}
    return Table(frame, schema, source, unlabelled, guesses, tuple(warnings), written)


def _require(name: str, columns: Sequence[str], setting: str) -> str:
    hint = " The file seems to have no header: use `first` or `last`, or set read.header to true."
    return require_column(name, columns, setting, hint if "column_1" in columns[:1] else "")


def _drop_row_numbers(cells: Cells, settings: TableSettings) -> None:
    """Drop a saved index that only numbers the rows, unless the settings name it."""
    name = cells.frame.columns[0]
    if not is_unnamed(name) or name in (settings.id, settings.target, *settings.read.roles):
        return
    numbers = type_key(unbox(cells.frame[name]), trim=True, declared_text=False)
    whole = pd.api.types.is_integer_dtype(numbers.dtype) and not numbers.hasnans
    if whole and len(numbers) and numbers.iloc[0] in (0, 1) and (np.diff(numbers) == 1).all():
        cells.frame = cells.frame.drop(columns=name)
        cells.notes.guesses["index_column"] = name


def _draft_schema(cells: Cells, settings: TableSettings) -> Schema:
    """Return a schema with only the roles that the settings or the source state."""
    names = list(cells.frame)
    if len(names) < 2:
        raise InputError(
            "It has only one column, and a target and a feature are needed. If that is wrong, set read.delimiter."
        )
    named = [name for name in names if not is_unnamed(name)] or names
    ends = {"first": named[0], "last": named[-1]}
    target = find_column(settings.target, names) or ends.get(settings.target.casefold())
    target = target or _require(settings.target, names, "target")
    roles: dict[str, Role] = dict.fromkeys(cells.nominal, "categorical")
    roles |= {_require(name, names, "read.roles"): role for name, role in settings.read.roles.items()}
    special = {"id": settings.id, "sample_weight": settings.sample_weight, "split.group": settings.group}
    found = {setting: _require(name, names, setting) for setting, name in special.items() if name is not None}
    for setting, name in found.items():
        if name == target:
            raise InputError(f"Column {name!r} cannot be both the target and {setting}.")
        roles[name] = "ignored"
    return Schema(
        target=target, id=found.get("id"), sample_weight=found.get("sample_weight"), roles=roles, columns=tuple(names)
    )


def _read_weights(column: pd.Series, labelled: pd.Index, notation: Notation) -> TypedColumn:
    weights = notation.numbers(column)
    used = weights[labelled].astype("float64")
    bad = ~np.isfinite(used) | (used < 0)
    if bad.any():
        named = name_cells(as_text(column[labelled][bad]).fillna(""))
        raise InputError(f"The sample_weight column {column.name!r} needs numbers of zero or more, but has {named}.")
    if len(used) and not used.any():
        raise InputError(f"The sample_weight column {column.name!r} is zero in every row.")
    return TypedColumn(weights, "ignored", written=original_text(column, weights, notation))


def _set_aside(frame: pd.DataFrame, labels: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows with a label, and those without."""
    labelled = frame.index.isin(labels.index)
    unlabelled = frame[~labelled]
    frame = frame if labelled.all() else frame[labelled]
    frame[labels.name] = labels
    unlabelled[labels.name] = pd.Series(None, index=unlabelled.index, dtype=labels.head(1).convert_dtypes().dtype)
    return frame, unlabelled


def _finish_schema(draft: Schema, typed: dict[str, TypedColumn], labels: pd.Series, notation: Notation) -> Schema:
    classes, missing = labels.drop_duplicates(), notation.read.missing
    features = {name: column.values for name, column in typed.items() if column.role in ("numeric", "categorical")}
    learned = {
        "roles": {name: column.role for name, column in typed.items()},
        "flags": {name: words for name, values in features.items() if (words := flag_levels(values))},
        "classes": tuple(sorted(classes.tolist())) if len(classes) <= notation.read.max_classes else (),
        "decimal": agreed(notation.decimals.values()),
        "day_first": agreed(notation.day_orders.values()),
        "zones": {name: zone for name, zone in notation.zones.items() if typed[name].role == "datetime"},
        "missing": None if missing is None else tuple(missing),
    }
    return draft.model_copy(update=learned)


def _without_absent(schema: Schema, names: Sequence[str]) -> Schema:
    """A file of test rows needs neither keys nor weights."""
    absent = [field for field in ("id", "sample_weight") if getattr(schema, field) not in (None, *names)]
    return schema.model_copy(update=dict.fromkeys(absent))


def _about_last_label(labels: pd.Series) -> list[str]:
    """A file that is cut off inside its last cell still has rows of one width."""
    last = labels.iloc[-1] if len(labels) else None
    if isinstance(last, str) and (labels == last).sum() == 1 and labels.str.startswith(last).sum() > 1:
        return [f"The last row's label {last!r} is only the start of another label. The file may be truncated."]
    return []


def _about_rows(frame: pd.DataFrame, unlabelled: pd.Series, schema: Schema) -> list[str]:
    warnings = []
    if len(unlabelled):
        cells = as_text(unlabelled).fillna("").str.strip()
        hint = " If such a word is a class, set read.missing_labels to []." if (cells != "").any() else ""
        hint += " To label them, use gbflow review --unlabelled."
        warnings.append(f"Rows without a label are set aside, {len(cells):,} in all: {name_cells(cells)}.{hint}")
    if schema.id is not None:
        keys = frame[schema.id]
        if len(unfit := keys[keys.duplicated() | keys.isna()]):
            named = name_cells(as_text(unfit).fillna(""))
            warnings.append(
                f"The id column {schema.id!r} has blank or repeated keys: {named}. If such rows belong together, name "
                "the column with --group. If they are labels by several people, add --annotator."
            )
    return warnings
