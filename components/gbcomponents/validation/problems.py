"""The checks that no built-in expectation states. Each returns its problem as a sentence, or None."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gbcomponents.errors import some
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import Schema, Table, row_hashes
from gbcomponents.tables.schema import find_column

RARE_ROWS = 10
_LEAK_ROWS = 5000
_FIRST_COLUMNS = 100


def find_problems(table: Table, settings: TableSettings) -> dict[str, str | None]:
    """Return each check's problem by the check's name."""
    frame, roles = table.frame, table.schema.roles
    declared, chosen = _declared(table, settings), _spelt(table, [*settings.read.roles, settings.time])
    columns = {
        str(name): column
        for name, column in frame.items()
        if roles.get(name, "embedding") != "embedding" and name not in declared
    }
    constant = [name for name, column in columns.items() if _is_constant(column)]
    varied = list(pd.Index(table.schema.features).difference(constant, sort=False))
    unread = {name for name, reason in table.guesses.get("ignored", {}).items() if reason.startswith("unread")}
    unexplained = {name: column for name, column in columns.items() if name not in chosen and name not in unread}
    return {
        "rare_classes": _rare_classes(table.labels),
        "features": None if varied else "No feature varies, so there is nothing to learn from. Check read.roles.",
        "constant_columns": f"Empty or constant: {some(constant)}." if constant else None,
        "id_like_columns": _id_like(table, unexplained),
        "conflicting_duplicates": _conflicts(frame[varied], table.labels) if varied else None,
        "leakage": _leakage(table, [name for name in varied if roles[name] not in ("text", "embedding")]),
    }


def compare_schemas(table: Table, previous: Schema, settings: TableSettings) -> dict[str, str | None]:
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
        changes = [f"the target was {previous.target!r}; give a pipeline with another target another name"]
    known = set(previous.features)
    added = [name for name in table.schema.features if name not in known and name not in declared]
    moves = (("New features", added), ("Now ignored", lost), ("Now understood better", understood))
    shifts = [f"{what}: {some(names)}." for what, names in moves if names]
    return {
        "changed_schema": f"Since the last accepted input: {'; '.join(changes)}." if changes else None,
        "new_columns": " ".join(shifts) or None,
    }


def _now_understood(name: str, table: Table, previous: Schema) -> bool:
    """Whether a column may have been categorical only because an earlier gbflow could not read its notation."""
    readable = table.schema.roles[name] in ("datetime", "text", "embedding")
    readable |= name in table.guesses.get("currency", ()) or name in table.written
    return previous.format_version == 1 and previous.roles[name] == "categorical" and readable


def _declared(table: Table, settings: TableSettings) -> set[str | None]:
    """The columns that the user has given a job other than being a feature."""
    ignored = [name for name, role in settings.read.roles.items() if role == "ignored"]
    return {table.schema.id, table.schema.sample_weight} | _spelt(table, [settings.group, *ignored])


def _spelt(table: Table, names: Iterable[str | None]) -> set[str | None]:
    """The table's own spelling of columns that the settings name."""
    return {find_column(name, table.frame.columns) for name in names if name}


def _is_constant(column: pd.Series) -> bool:
    if len(pd.unique(column.array[:100])) > 1:
        return False
    return bool(column.nunique(dropna=False) <= 1)


def _rare_classes(labels: pd.Series) -> str | None:
    counts = labels.value_counts()
    rare = counts[counts.between(1, RARE_ROWS - 1)].index.tolist()
    return f"Classes of fewer than {RARE_ROWS} rows, whose scores are rough: {some(rare)}." if rare else None


def _id_like(table: Table, columns: dict[str, pd.Series]) -> str | None:
    found = [name for name, column in columns.items() if _is_id_like(column, table.schema.roles[name])]
    if not found:
        return None
    used = [name for name in found if name in table.schema.features]
    state = f"Of these, the model uses {some(used)}." if used else "The model ignores them."
    return f"Columns that look like row identifiers: {some(found)}. {state} Name the row key with --id."


def _is_id_like(column: pd.Series, role: str) -> bool:
    """Text that never repeats, or whole numbers that never repeat and leave few gaps."""
    if len(column) < 20 or role in ("datetime", "text") or column.dtype.kind == "f":
        return False
    if pd.api.types.is_integer_dtype(column):
        return not column.hasnans and int(column.max()) - int(column.min()) < 2 * len(column) and column.is_unique
    return pd.api.types.is_string_dtype(column) and column.head(100).is_unique and column.is_unique


def _conflicts(features: pd.DataFrame, labels: pd.Series) -> str | None:
    # Rows that differ in the first few columns are no duplicates, which spares most wide tables the rest.
    if features.shape[1] > _FIRST_COLUMNS and pd.Series(row_hashes(features.iloc[:, :_FIRST_COLUMNS])).is_unique:
        return None
    hashes = pd.Series(row_hashes(features))
    repeated = hashes.duplicated(keep=False).to_numpy()
    kinds = labels[repeated].groupby(hashes[repeated].to_numpy()).transform("nunique")
    count = int((kinds > 1).sum())
    return f"{count:,} rows share their features with a row of another label." if count else None


def _leakage(table: Table, features: list[str]) -> str | None:
    rows = table.frame.sample(_LEAK_ROWS, random_state=0) if len(table.frame) > _LEAK_ROWS else table.frame
    codes = pd.factorize(rows[table.schema.target])[0]
    blind_errors = len(codes) - np.bincount(codes).max()
    if blind_errors < RARE_ROWS:
        return None
    ordered = {name: table.schema.roles[name] != "categorical" for name in features}
    found = [name for name in features if _lookup_errors(rows[name], codes, ordered[name]) <= 0.02 * blind_errors]
    if not found:
        return None
    return f"{some(found)} alone gives the target away. If it is unknown at prediction, ignore it in read.roles."


def _lookup_errors(column: pd.Series, codes: np.ndarray, ordered: bool) -> int:
    """Count the mistakes of the best rule from value to class, plus one for each of its entries beyond one a class.

    An entry is a level, or a range of ordered values. Charging for them keeps identifiers from looking perfect.
    """
    if ordered and isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        values = np.unique(column.to_numpy(), return_inverse=True)[1]
    else:
        values = pd.factorize(column, sort=ordered, use_na_sentinel=False)[0]
    size = codes.max() + 1
    pairs, counts = np.unique(values * size + codes, return_counts=True)
    order = np.lexsort((counts, pairs // size))
    best = order[np.append(np.diff(pairs[order] // size) > 0, True)]
    classes = pairs[best] % size
    # A stray row inside a range adds two boundaries, and counts as one mistake.
    extra = (np.count_nonzero(np.diff(classes)) + 1 - size) / 2 if ordered else (len(best) - size) / 2
    return int(len(codes) - counts[best].sum() + max(0, extra))
