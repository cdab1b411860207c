"""The decisions that people have written into review files, and their application to a table."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, did_you_mean, some
from gbcomponents.secrets import redact
from gbcomponents.tables.columns.labels import match_label
from gbcomponents.tables.reading import read_text_cells
from gbcomponents.tables.table import AnyTable, Table

_KEEP, _ACCEPT = ("keep", "confirm"), ("accept", "suggested")
_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".xls", ".ods", ".parquet", ".pq", ".jsonl", ".ndjson")


@dataclass(frozen=True, eq=False)
class Corrected:
    """A table with the decisions applied."""

    table: AnyTable
    overruled: pd.Series
    """The label that each decided row came with."""
    record: dict[str, Any] = field(default_factory=dict)
    """For the manifest."""
    warnings: tuple[str, ...] = ()


def review_files(sources: Sequence[str]) -> list[str]:
    """Return the files that the sources name, with folders opened."""
    files = []
    for source in sources:
        if "://" in source or not Path(source).is_dir():
            files.append(source)
            continue
        inside = (file for file in sorted(Path(source).iterdir()) if not file.name.startswith((".", "~", "_")))
        files += [str(file) for file in inside if file.name.lower().endswith(_ENDINGS)]
    return list(dict.fromkeys(files))


def read_lines(path: str) -> pd.DataFrame:
    """Return every cell of a review file as text."""
    cells = read_text_cells(path)
    for name in ("key", "decision"):
        if name not in cells:
            raise InputError(
                f"{redact(path)} has no column {name!r}. Start from a file written by `gbflow audit --out`."
            )
    return cells


def apply_corrections(whole: AnyTable, sources: Sequence[str], other: AnyTable | None = None) -> Corrected:
    """Apply the decisions of review files. A decided row counts as checked, relabelled or not.

    A row on which the files disagree stays undecided. Decisions about the `other` table's rows are passed over.
    """
    if not sources:
        return Corrected(whole, whole.labels.head(0))
    files = {path: read_lines(path) for path in review_files(sources)}
    named = {key for lines in files.values() for key in lines["key"]}
    table = _rows_named(whole, named)
    keys, classes, warnings = table.keys, whole.labels.drop_duplicates().tolist(), []
    elsewhere = set() if other is None or other.schema.id is None else set(_rows_named(other, named).keys)
    classes += [] if other is None else [label for label in other.labels.unique().tolist() if label not in classes]
    votes: dict[int, dict[Any, str]] = defaultdict(dict)
    for path, lines in files.items():
        source = redact(path)
        decided = lines[lines["decision"] != ""]
        if len(decided) and not (lines["key"].isin(keys) | lines["key"].isin(elsewhere)).any():
            raise InputError(
                f"{source}, key {decided['key'].iloc[0]!r}: no labelled row has this key, or any other of the file. "
                "Use the data and --id that the audit used."
            )
        for row, label in _decisions(decided, table, keys, classes, source).items():
            votes[row].setdefault(label, source)
        if gone := [key for key in decided["key"][~decided["key"].isin(keys)] if key not in elsewhere]:
            warnings.append(f"{source} decides rows that are not in the table, which are passed over: {some(gone)}.")

    if disputed := [row for row, labels in votes.items() if len(labels) > 1]:
        shown = (
            f"key {keys[row]!r} is " + " but ".join(f"{label!r} in {source}" for label, source in votes[row].items())
            for row in disputed[:10]
        )
        warnings.append(
            f"The review files disagree on {len(disputed):,} of the rows, which stay undecided: {'; '.join(shown)}."
        )
    agreed = {row: next(iter(votes[row])) for row in sorted(votes) if len(votes[row]) == 1}
    given = table.labels.loc[list(agreed)]
    changed = {row: label for row, label in agreed.items() if label != given[row]}
    record = {
        "source": ", ".join(map(redact, sources)),
        "confirmed": len(agreed),
        "relabelled": len(changed),
        "decisions": {keys[row]: str(label) for row, label in agreed.items()},
    }
    return Corrected(whole.relabelled(pd.Series(changed, dtype=object)), given, record, tuple(warnings))


def _rows_named(table: AnyTable, keys: set[str]) -> Table:
    return table.at(np.flatnonzero(table.collect("Finding checked rows", partial(_is_named, keys)))).load()


def _is_named(keys: set[str], part: Table) -> np.ndarray:
    return part.keys.isin(keys).to_numpy()


def _decisions(lines: pd.DataFrame, table: Table, keys: pd.Series, classes: list[Any], source: str) -> dict[int, Any]:
    """Return the label that one file gives each of the table's rows."""
    keys = keys[keys.isin(lines["key"])]
    if len(shared := keys[keys.duplicated()]):
        raise InputError(
            f"{source}: more than one row has the key {shared.iloc[0]!r}. Use an id column of unique keys."
        )
    row_of, decided = dict(zip(keys, keys.index, strict=True)), dict[int, Any]()
    for entry in lines[lines["key"].isin(keys)].to_dict("records"):
        row, where = row_of[entry["key"]], f"{source}, key {entry['key']!r}"
        label = _decided_label(entry, table.labels[row], classes, where)
        if table.schema.id is None:
            _check_row_number(entry, table.labels[row], label, classes, where)
        if decided.setdefault(row, label) != label:
            raise InputError(f"{where}: the file decides both {decided[row]!r} and {label!r}. Remove one of the lines.")
    return decided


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
