"""A file of votes: long, with a line for each vote, or wide, with a column for each annotator."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.secrets import redact
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.text import NO_NUMBER
from gbcomponents.tables.formats import label_studio
from gbcomponents.tables.reading import naming_source
from gbcomponents.tables.schema import find_column
from gbcomponents.tables.side_tables import plain_keys, read_side_table

COLUMNS = ["key", "annotator", "label"]
_KEY_NAMES = ("key", "id", "row", "item", "task")
_ANNOTATOR_NAMES = ("annotator", "labeller", "labeler", "rater", "worker", "source", "rule", "reviewer")
_LABEL_NAMES = ("label", "vote")
_USUAL_REPEATS = 0.1  # of a wide file's lines; more keys than that repeat only where each line is one vote


class VoteFile(NamedTuple):
    votes: pd.DataFrame
    """The text `COLUMNS`."""
    key_column: str
    warnings: tuple[str, ...]


def read_vote_file(source: str, settings: TableSettings) -> VoteFile:
    """Read either layout. Names suggest which it is, and the cells decide, since an annotator may have any name."""

    def flatten_export(cells: Cells) -> None:
        if label_studio.is_export(cells.frame.columns):
            label_studio.flatten(cells, settings.target, [settings.id])
            own_key = label_studio.KEY in cells.frame and settings.id not in cells.frame
            cells.frame = cells.frame.rename(columns={label_studio.KEY: settings.id or "key"} if own_key else {})

    names = [name for name in (settings.id, settings.target, settings.annotator) if name]
    frame, warnings = read_side_table(source, names, reshape=flatten_export)
    key = _first_of(frame, [settings.id, *_KEY_NAMES])
    with naming_source(source):
        if frame.empty:
            raise InputError("It is empty: there are no data rows.")
        if key is None or frame.shape[1] < 2:
            raise _no_layout(frame, settings)
        others = frame.drop(columns=key)
        label = _first_of(others, [settings.target, *_LABEL_NAMES])
        others = others.drop(columns=[label] if label else [])
        annotator = _first_of(others, [settings.annotator, *_ANNOTATOR_NAMES])
        is_stated = annotator is not None and annotator == _first_of(others, [settings.annotator, "annotator"])
        keys_repeat = frame.drop_duplicates()[key].dropna().duplicated().mean() > _USUAL_REPEATS
        strangers = _without_shared_labels(frame.drop(columns=key))
        if annotator and (is_stated or keys_repeat or annotator in strangers):
            if label is None:
                raise _no_layout(frame, settings)
            return VoteFile(frame[[key, annotator, label]].set_axis(COLUMNS, axis=1), key, warnings)
        if keys_repeat and others.shape[1]:
            raise InputError(
                "Its keys repeat, so it has a line for each vote, but no column 'annotator'. Name the column that says "
                f"who voted with --annotator: it has {some(others.columns)}."
            )
        _refuse_other_columns(frame.drop(columns=key), strangers, label)
    if annotator and label:
        warnings += (
            f"{redact(source)} is read as a column of votes for each of {some(frame.columns.drop(key))}. If "
            f"{annotator!r} says who voted, name it with --annotator.",
        )
    votes = frame.set_index(key).stack().rename_axis(COLUMNS[:2]).reset_index(name="label")
    return VoteFile(votes, key, warnings)


def _without_shared_labels(columns: pd.DataFrame) -> list[str]:
    """Name the columns most of whose cells are in no other column. Annotators choose among the same classes."""
    cells = {name: plain_keys(each[~each.isin(NO_NUMBER)].dropna()).str.casefold() for name, each in columns.items()}
    holders = pd.Series([cell for each in cells.values() for cell in each.unique()], dtype="str").value_counts()
    return [name for name, each in cells.items() if (each.map(holders) == 1).mean() > 0.5]


def _refuse_other_columns(columns: pd.DataFrame, strangers: list[str], label: str | None) -> None:
    """Refuse names, times and remarks. A rule may well be alone in giving its class, but it gives few."""
    for name in strangers:
        theirs = columns.drop(columns=name).stack().nunique()
        if name != label and theirs > 1 and columns[name].nunique() > (1 if label else theirs):
            raise InputError(
                f"Each column is read as one annotator's votes, but {name!r} holds "
                f"{some(columns[name].dropna().unique(), 3)}, unlike the others. If it says who voted, name it with "
                "--annotator, and if not, remove it."
            )


def _no_layout(frame: pd.DataFrame, settings: TableSettings) -> InputError:
    return InputError(
        f"Votes need a column {settings.id or 'row'!r} that names the row, and either the columns 'annotator' "
        f"and {settings.target!r}, or a column of labels for each annotator. It has {some(frame.columns)}."
    )


def _first_of(frame: pd.DataFrame, names: Sequence[str | None]) -> str | None:
    return next((found for name in names if name and (found := find_column(name, frame.columns))), None)
