"""The decisions that people have written into review files, and their application to a table."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, did_you_mean, some
from gbcomponents.secrets import redact
from gbcomponents.tables.columns.labels import match_label
from gbcomponents.tables.review_files import latest_decisions, read_reviews
from gbcomponents.tables.side_tables import match_keys, plain_keys
from gbcomponents.tables.table import AnyTable, Table
from gbcore.data.origin import Origin

_KEEP, _ACCEPT = ("keep", "confirm"), ("accept", "suggested")


@dataclass(frozen=True, eq=False)
class Corrected:
    """A table with the decisions applied."""

    table: AnyTable
    labels_before_review: pd.Series
    """The label that each decided row came with."""
    record: dict[str, Any] = field(default_factory=dict)
    """For the manifest."""
    warnings: tuple[str, ...] = ()
    origins: pd.Series = field(default_factory=lambda: pd.Series(dtype="str"))
    """The `Origin` of each decided row for which it is known."""


def origin_of(line: dict[Any, str]) -> Origin:
    """Return how a line's row was drawn.

    Earlier releases wrote only the tier. That of a suspect does not tell whether it came up at random.
    """
    words = (line.get("drawn") or line.get("tier") or "").strip().casefold()
    return next((origin for origin in Origin if origin == words), Origin.UNKNOWN)


def majority(labels: Sequence[Any]) -> Any:
    """Return the label that most reviewers chose, or None after a tie."""
    (label, count), *others = Counter(labels).most_common(2)
    return None if others and others[0][1] == count else label


def apply_corrections(whole: AnyTable, sources: Sequence[str], other: AnyTable | None = None) -> Corrected:
    """Apply the decisions of review files. A decided row that had a label counts as checked, relabelled or not.

    Where reviewers disagree the majority decides, and a tie leaves the row undecided. Decisions about the `other`
    table's rows are passed over.
    """
    files, warnings = read_reviews(sources, whole.schema.target)
    if isinstance(whole, Table) and whole.ground_truth is not None:
        files["the export's ground truth"] = whole.ground_truth
    if not sources and not files:
        return Corrected(whole, whole.labels.head(0))
    unlabelled = whole.unlabelled.index if isinstance(whole, Table) else pd.Index([])
    whole = _with_new_labels(whole, files) if isinstance(whole, Table) and whole.unlabelled_rows else whole
    named = {key for lines in files.values() for key in plain_keys(lines["key"])}
    table = _rows_named(whole, named)
    keys, classes = table.keys, whole.labels.drop_duplicates().tolist()
    elsewhere = set() if other is None or other.schema.id is None else set(_rows_named(other, named).keys)
    files = _with_keys_of(table, pd.Series([*keys, *elsewhere], dtype="str"), files)
    classes += [] if other is None else [label for label in other.labels.unique().tolist() if label not in classes]
    votes: dict[int, dict[str, Any]] = defaultdict(dict)
    for path, lines in files.items():
        source = redact(path)
        decided = latest_decisions(lines)
        if len(decided) and not (lines["key"].isin(keys) | lines["key"].isin(elsewhere)).any():
            raise InputError(
                f"{source}, key {decided['key'].iloc[0]!r}: no labelled row has this key, or any other of the file. "
                "Use the data and --id that the audit used."
            )
        for (row, reviewer), label in _decisions(decided, table, keys, classes, source).items():
            votes[row][f"{source} ({reviewer})" if reviewer else source] = label
        if gone := [key for key in decided["key"][~decided["key"].isin(keys)] if key not in elsewhere]:
            warnings.append(f"{source} decides rows that are not in the table, which are passed over: {some(gone)}.")

    chosen = {row: majority(list(votes[row].values())) for row in sorted(votes)}
    if disputed := [row for row, label in chosen.items() if label is None]:
        shown = (
            f"key {keys[row]!r} is " + " but ".join(f"{label!r} in {source}" for source, label in votes[row].items())
            for row in disputed[:10]
        )
        warnings.append(
            f"The review files disagree on {len(disputed):,} of the rows, which stay undecided: {'; '.join(shown)}."
        )
    agreed = {row: label for row, label in chosen.items() if label is not None}
    given = table.labels.loc[list(agreed)]
    changed = {row: label for row, label in agreed.items() if label != given[row]}
    origins = _origins(files, keys[list(agreed)], unlabelled)
    newly_labelled = int((origins == Origin.NEW).sum())
    record = {
        "source": ", ".join(map(redact, sources)),
        "confirmed": len(agreed) - newly_labelled,
        "newly_labelled": newly_labelled,
        "relabelled": len(changed),
        "decisions": {keys[row]: str(label) for row, label in agreed.items()},
        "drawn": dict(zip(keys[origins.index], origins, strict=True)),
    }
    return Corrected(whole.relabelled(pd.Series(changed, dtype=object)), given, record, tuple(warnings), origins)


def _origins(files: dict[str, pd.DataFrame], keys: pd.Series, unlabelled: pd.Index) -> pd.Series:
    """Return how these rows were drawn, going by the first decided line on each."""
    first: dict[str, str] = {}
    for lines in files.values():
        for line in lines[lines["decision"] != ""].filter(["key", "drawn", "tier"]).to_dict("records"):
            first.setdefault(line["key"], origin_of(line).value)
    origins = keys.map(first).astype("str").mask(keys.index.isin(unlabelled), Origin.NEW.value)
    return origins[origins != Origin.UNKNOWN]


def _with_new_labels(table: Table, files: dict[str, pd.DataFrame]) -> Table:
    """Move the unlabelled rows on which the reviewers have agreed among the labelled ones."""
    keys, classes = table.changed(frame=table.unlabelled).keys, table.labels.drop_duplicates().tolist()
    votes: dict[str, list[Any]] = defaultdict(list)
    for path, lines in _with_keys_of(table, pd.concat([table.keys, keys]), files).items():
        for line in latest_decisions(lines[lines["key"].isin(keys)]).to_dict("records"):
            votes[line["key"]].append(decided_label(line, "", classes, f"{redact(path)}, key {line['key']!r}"))
    labels = {row: label for row, key in keys.items() if key in votes and (label := majority(votes[key])) is not None}
    if not labels:
        return table
    new = table.unlabelled.loc[list(labels)].assign(
        **{table.schema.target: pd.array(list(labels.values()), table.labels.dtype)}
    )
    return table.changed(
        frame=pd.concat([table.frame, new]).sort_index(), unlabelled=table.unlabelled.drop(list(labels))
    )


def _with_keys_of(table: Table, keys: pd.Series, files: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    numbered = table.schema.id is None
    return {path: lines.assign(key=match_keys(lines["key"], keys, numbered=numbered)) for path, lines in files.items()}


def _rows_named(table: AnyTable, keys: set[str]) -> Table:
    return table.at(np.flatnonzero(table.per_row("Finding checked rows", partial(_is_named, keys)))).load()


def _is_named(keys: set[str], part: Table) -> np.ndarray:
    return plain_keys(part.keys).isin(keys).to_numpy()


def _decisions(
    lines: pd.DataFrame, table: Table, keys: pd.Series, classes: list[Any], source: str
) -> dict[tuple[int, str], Any]:
    """Return the label that one file gives each of the table's rows, by row and reviewer."""
    keys = keys[keys.isin(lines["key"])]
    if len(shared := keys[keys.duplicated()]):
        raise InputError(
            f"{source}: more than one row has the key {shared.iloc[0]!r}. Use an id column of unique keys."
        )
    row_of, decided = dict(zip(keys, keys.index, strict=True)), dict[tuple[int, str], Any]()
    for entry in lines[lines["key"].isin(keys)].to_dict("records"):
        row, where = row_of[entry["key"]], f"{source}, key {entry['key']!r}"
        label = decided_label(entry, table.labels[row], classes, where)
        if table.schema.id is None:
            _check_row_number(entry, table.labels[row], label, classes, where)
        place = row, entry.get("reviewer", "")
        if decided.setdefault(place, label) != label:
            raise InputError(
                f"{where}: the file decides both {decided[place]!r} and {label!r}. Remove one of the lines."
            )
    return decided


def decided_label(entry: dict[Any, str], current: Any, classes: list[Any], where: str) -> Any:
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
