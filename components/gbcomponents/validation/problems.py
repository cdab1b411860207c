"""The checks that no built-in expectation states. Each returns its problem as a sentence, or None."""

from collections.abc import Collection, Iterable
from functools import partial

import numpy as np
import pandas as pd

from gbcomponents.errors import some
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import AnyTable, Schema, Table, row_hashes
from gbcomponents.tables.columns.labels import about_tags
from gbcomponents.tables.schema import find_column
from gbcomponents.validation.leakage import find_leaks, find_repeated_keys
from gbcore.columns.zones import zone_warnings
from gbcore.utils.per_row import map_by_key
from gbcore.utils.targets import looks_measured

RARE_ROWS = 10
_FIRST_COLUMNS = 100
_ANOTHER_NAME = "If this is another table or another target, give the pipeline another name."


def find_problems(table: AnyTable, settings: TableSettings) -> dict[str, str | None]:
    """Return each check's problem by the check's name. The pilot rows suggest columns, and all rows confirm them."""
    pilot, roles = table.pilot.frame, table.schema.roles
    declared, chosen = _declared(table, settings), _spelt(table, [*settings.read.roles, settings.time])
    columns = {
        str(name): column
        for name, column in pilot.items()
        if roles.get(name, "embedding") != "embedding" and name not in declared
    }
    constant = _constant(table, [name for name, column in columns.items() if _is_constant(column)])
    varied = list(pd.Index(table.schema.features).difference(constant, sort=False))
    unread = {name for name, reason in table.guesses.get("ignored", {}).items() if reason.startswith("unread")}
    unexplained = {name: column for name, column in columns.items() if name not in chosen and name not in unread}
    return {
        "tags": about_tags(table.schema.target, table.labels.drop_duplicates().tolist()),
        "rare_classes": _rare_classes(table.labels),
        "features": None if varied else "No feature varies, so there is nothing to learn from. Check read.roles.",
        "constant_columns": f"These columns are empty or constant, so the model cannot use them: {some(constant)}."
        if constant
        else None,
        "id_like_columns": _id_like(table, unexplained),
        "conflicting_duplicates": _conflicts(table, varied) if varied else None,
    }


def measured_target(table: AnyTable) -> str | None:
    """Return the problem of a target that has few enough values to be classes, and yet looks like a measurement."""
    pilot, schema = table.pilot, table.schema
    numbers = pilot.frame[[name for name in schema.features if schema.roles[name] == "numeric"]]
    if not looks_measured(pilot.labels, numbers):
        return None
    return (
        f"{schema.target!r} has {len(schema.classes):,} different numbers and looks like a measurement. gbflow "
        "classifies, so each number becomes an unrelated class. Put the values in a few bins, or use a regression "
        "model. If they are classes, set validation.checks.continuous_target to off."
    )


def find_misleading_columns(
    table: AnyTable, settings: TableSettings, previous: Schema | None, checks: Collection[str]
) -> dict[str, dict[str, str]]:
    """Return a message for each such column, by the name of its check. Only the named `checks` are made."""
    pilot = table.pilot
    keys = find_repeated_keys(pilot, _spelt(table, [*settings.read.roles])) if "repeated_key" in checks else {}
    group = next(iter(_spelt(table, [settings.group])), None)
    leaks = find_leaks(pilot, previous, group) if "leakage" in checks else {}
    return {"repeated_key": keys, "leakage": {name: leaks[name] for name in leaks if name not in keys}}


def compare_schemas(table: AnyTable, previous: Schema, settings: TableSettings) -> dict[str, str | None]:
    """Return the problems that a comparison with the last accepted schema shows. Roles set by the user are intended."""
    now, declared = table.schema.roles, _declared(table, settings) | _spelt(table, settings.read.roles)
    before = {name: previous.roles[name] for name in previous.features if name not in declared}
    gone = [name for name in before if name not in now]
    retyped = [name for name in before if now.get(name, "ignored") not in (before[name], "ignored")]
    understood = [name for name in retyped if _now_understood(name, table, previous)]
    retyped = [name for name in retyped if name not in understood]
    lost = [name for name in before if now.get(name) == "ignored"]
    changes = [f"{name!r} was {before[name]} and is now {now[name]}" for name in retyped[:5]]
    if gone:
        changes.append(f"missing features: {some(gone)}")
    if table.schema.target != previous.target:
        changes = [f"the target was {previous.target!r}"]
    known = set(previous.features)
    added = [name for name in table.schema.features if name not in known and name not in declared]
    zones = table.schema.zones
    rezoned = [name for name, was in previous.zones.items() if zone_warnings(name, was, zones.get(name))]
    moves = (
        ("New features, which callers of the new model must send", added),
        ("Now ignored, because they have become constant, empty or unreadable", lost),
        ("Now understood better, and no longer read as categories", understood),
        ("Times that have gained or lost their time zone, so their hours may have shifted", rezoned),
    )
    shifts = [f"{what}: {some(names)}." for what, names in moves if names]
    return {
        "changed_schema": f"Since the last accepted input: {'; '.join(changes)}. {_ANOTHER_NAME}" if changes else None,
        "new_columns": " ".join(shifts) or None,
    }


def _now_understood(name: str, table: AnyTable, previous: Schema) -> bool:
    """Whether a column may have been categorical only because an earlier gbflow could not read its notation."""
    readable = table.schema.roles[name] in ("datetime", "text", "embedding")
    readable |= name in table.guesses.get("currency", ()) or (isinstance(table, Table) and name in table.written)
    return previous.format_version == 1 and previous.roles[name] == "categorical" and readable


def _declared(table: AnyTable, settings: TableSettings) -> set[str | None]:
    """The columns that the user has given a job other than being a feature."""
    ignored = [name for name, role in settings.read.roles.items() if role == "ignored"]
    return {table.schema.id, table.schema.sample_weight} | _spelt(table, [settings.group, *ignored])


def _spelt(table: AnyTable, names: Iterable[str | None]) -> set[str | None]:
    """The table's own spelling of columns that the settings name."""
    return {find_column(name, table.schema.roles) for name in names if name}


def _is_constant(column: pd.Series) -> bool:
    if len(pd.unique(column.array[:100])) > 1:
        return False
    return bool(column.nunique(dropna=False) <= 1)


def _constant(table: AnyTable, suspects: list[str]) -> list[str]:
    if not suspects:
        return []
    parts = list(table.map("Comparing cells", partial(_first_values, suspects)))
    return [name for name in suspects if pd.concat([part[name] for part in parts]).nunique(dropna=False) <= 1]


def _first_values(names: list[str], part: Table) -> dict[str, pd.Series]:
    return {name: part.frame[name].drop_duplicates().head(2) for name in names}


def _rare_classes(labels: pd.Series) -> str | None:
    counts = labels.value_counts()
    rare = counts[counts.between(1, RARE_ROWS - 1)].index.tolist()
    fix = "Their scores are unreliable. Add rows, or merge them with other classes."
    return f"These classes have fewer than {RARE_ROWS} rows: {some(rare)}. {fix}" if rare else None


def _id_like(table: AnyTable, columns: dict[str, pd.Series]) -> str | None:
    found = [name for name, column in columns.items() if _is_id_like(table, column)]
    if not found:
        return None
    used = [name for name in found if name in table.schema.features]
    state = f"Of these, the model uses {some(used)}." if used else "The model ignores them."
    return f"Columns that look like row identifiers: {some(found)}. {state} Name the row key with --id."


def _is_id_like(table: AnyTable, pilot: pd.Series) -> bool:
    """Text that never repeats, or whole numbers that never repeat and leave few gaps."""
    name = str(pilot.name)
    if len(table) < 20 or table.schema.roles[name] in ("datetime", "text") or pilot.dtype.kind == "f":
        return False
    if pd.api.types.is_integer_dtype(pilot):
        may_be = not pilot.hasnans and int(pilot.max()) - int(pilot.min()) < 2 * len(table)
    else:
        may_be = pd.api.types.is_string_dtype(pilot)
    if not (may_be and pilot.head(100).is_unique and pilot.is_unique):
        return False
    return len(pilot) == len(table) or not _has_repeats(table, [name])


def _conflicts(table: AnyTable, features: list[str]) -> str | None:
    # Rows that differ in the first few columns are no duplicates, which spares most wide tables the rest.
    if len(features) > _FIRST_COLUMNS and not _has_repeats(table, features[:_FIRST_COLUMNS]):
        return None
    codes = table.codes(table.labels.drop_duplicates().tolist())
    count = int(map_by_key(_is_in_conflict, _hashes(table, features), codes).sum())
    cause = "Either some of those labels are wrong, or a column that tells the rows apart is missing."
    return f"{count:,} rows share their features with a row of another label. {cause}" if count else None


def _hashes(table: AnyTable, names: list[str]) -> np.ndarray:
    return table.per_row("Comparing rows", partial(_hash_columns, names))


def _hash_columns(names: list[str], part: Table) -> np.ndarray:
    return row_hashes(part.frame[names])


def _has_repeats(table: AnyTable, names: list[str]) -> bool:
    return bool(map_by_key(_is_repeated, _hashes(table, names)).any())


def _is_repeated(hashes: np.ndarray) -> np.ndarray:
    ascending = np.sort(hashes)
    return pd.Series(hashes, copy=False).isin(ascending[1:][ascending[1:] == ascending[:-1]]).to_numpy(copy=True)


def _is_in_conflict(hashes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    found = _is_repeated(hashes)
    found[found] = pd.Series(codes[found]).groupby(hashes[found]).transform("nunique") > 1
    return found
