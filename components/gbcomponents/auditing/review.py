"""The review loop: list suspect labels for a person, and apply the decisions written into that list."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import Audit, Encoded
from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.secrets import redact
from gbcomponents.tables import Table, match_label, read_text_cells

NEIGHBOURS = 3
EXPLAINED_SUSPECTS = 10_000
_KEEP, _ACCEPT = ("keep", "confirm"), ("accept", "suggested")


@dataclass(frozen=True, eq=False)
class Corrected:
    """The table with the decisions applied, the labels that the decided rows came with, and the record for the manifest."""

    table: Table
    overruled: pd.Series
    record: dict[str, Any] = field(default_factory=dict)


def list_suspects(rows: Table, encoded: Encoded, audit: Audit) -> pd.DataFrame:
    """Return the flagged rows, most suspect first, with an empty `decision` column and then their features."""
    flagged = audit.rows[audit.rows["is_noise"]].sort_values("noise_score", ascending=False, kind="stable")
    explained = flagged.index[:EXPLAINED_SUSPECTS]
    nearest = _nearest_disagreeing(rows, encoded, rows.frame.index.get_indexer(explained))
    suspects = flagged[["key", "given_label", "suggested_label", "noise_score"]].assign(
        noise_score=flagged["noise_score"].round(4),
        decision="",
        nearest_disagreeing=pd.Series(nearest, index=explained, dtype="str"),
    )
    suspects.insert(0, "rank", np.arange(1, len(suspects) + 1))
    return suspects.join(rows.frame[list(rows.schema.features)], suffixes=("", " (feature)")).reset_index(drop=True)


def _nearest_disagreeing(rows: Table, encoded: Encoded, positions: np.ndarray) -> list[str]:
    """Name the nearest rows with another label, as `key (label)`, searching one class at a time."""
    from sklearn.neighbors import NearestNeighbors

    if not len(positions):
        return []
    distances, found = [], []
    for code in np.unique(encoded.rows.y):
        members = np.flatnonzero(encoded.rows.y == code)
        search = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(members))).fit(encoded.rows.views.space[members])
        distance, nearest = search.kneighbors(encoded.rows.views.space[positions])
        distances.append(np.where(encoded.rows.y[positions, None] == code, np.inf, distance))
        found.append(members[nearest])
    best = np.take_along_axis(np.hstack(found), np.hstack(distances).argsort(kind="stable")[:, :NEIGHBOURS], axis=1)
    keys, codes = rows.keys.to_numpy(), encoded.rows.y
    return [
        "; ".join(f"{keys[row]} ({encoded.classes[codes[row]]})" for row in others if codes[row] != codes[position])
        for position, others in zip(positions, best, strict=True)
    ]


def apply_corrections(table: Table, corrections: str | None) -> Corrected:
    """Apply `sampling.corrections`. Every row with a decision counts as confirmed, relabelled or not."""
    if corrections is None:
        return Corrected(table, table.labels.head(0))
    source = redact(corrections)
    entries = _read_decisions(corrections, source)
    keys = table.keys[table.keys.isin(entries["key"])]
    if len(shared := keys[keys.duplicated()]):
        raise InputError(
            f"{source}: more than one row has the key {shared.iloc[0]!r}. Use an id column of unique keys."
        )
    row_of, classes = dict(zip(keys, keys.index, strict=True)), table.labels.drop_duplicates().tolist()

    decided: dict[int, Any] = {}
    for entry in entries.to_dict("records"):
        where = f"{source}, key {entry['key']!r}"
        if entry["key"] not in row_of:
            raise InputError(f"{where}: no labelled row has this key. Use the data and --id that the audit used.")
        row = row_of[entry["key"]]
        label = _decided_label(entry, table.labels[row], classes, where)
        if table.schema.id is None:
            _check_row_number(entry, table.labels[row], label, classes, where)
        if decided.setdefault(row, label) != label:
            raise InputError(f"{where}: the file decides both {decided[row]!r} and {label!r}. Remove one of the lines.")

    confirmed = pd.Index(sorted(decided), dtype=table.frame.index.dtype)
    changed = [row for row in confirmed if decided[row] != table.labels[row]]
    labels = table.labels.copy()
    if changed:
        labels.loc[changed] = pd.array([decided[row] for row in changed], dtype=labels.dtype)
    record = {
        "source": source,
        "confirmed": len(confirmed),
        "relabelled": len(changed),
        "decisions": {keys[row]: str(decided[row]) for row in confirmed},
    }
    frame = table.frame.copy(deep=False)
    frame[table.schema.target] = labels
    return Corrected(replace(table, frame=frame), table.labels[confirmed], record)


def _read_decisions(path: str, source: str) -> pd.DataFrame:
    cells = read_text_cells(path).fillna("")
    for name in ("key", "decision"):
        if name not in cells:
            raise InputError(f"{source} has no column {name!r}. Start from a file written by `gbflow audit --out`.")
    cells["decision"] = cells["decision"].str.strip()
    return cells.loc[cells["decision"] != "", cells.columns.isin(["key", "decision", "given_label", "suggested_label"])]


def _decided_label(entry: dict[Any, str], current: Any, classes: list[Any], where: str) -> Any:
    """A class's own name wins over the words for keeping and accepting."""
    text = entry["decision"]
    if match_label(text, classes) is None:
        if text.casefold() in _KEEP:
            text = entry.get("given_label") or str(current)
        elif text.casefold() in _ACCEPT and entry.get("suggested_label"):
            text = entry["suggested_label"]
    label = match_label(text, classes)
    if label is None:
        hint = did_you_mean(text, [_KEEP[0], _ACCEPT[0], *classes])
        raise InputError(f"{where}: {text!r} is neither a label of the data nor 'keep' or 'accept'.{hint}")
    return label


def _check_row_number(entry: dict[Any, str], current: Any, decided: Any, classes: list[Any], where: str) -> None:
    """Row numbers shift when a table is edited, and the given label is the sign of it."""
    given = entry.get("given_label")
    if given and current not in (match_label(given, classes), decided):
        raise InputError(
            f"{where}: the row's label is {str(current)!r}, not {given!r}, so the rows have moved since the audit. "
            "Audit again, with --id to name a column of lasting keys."
        )
