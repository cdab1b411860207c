"""Votes as users keep them, made into one frame with the text columns key, annotator and label."""

from collections.abc import Sequence

import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.settings.reading import ReadSettings, TableSettings
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.reading import naming_source, read_cells
from gbcomponents.tables.schema import find_column

COLUMNS = ["key", "annotator", "label"]
_KEY_NAMES = ("key", "id", "row", "item", "task")
_ANNOTATOR_NAMES = ("annotator", "labeller", "labeler", "worker", "source", "rule", "reviewer")
_LABEL_NAMES = ("label", "vote")


def trimmed(cells: pd.Series) -> pd.Series:
    text = as_text(cells).str.strip()
    return text.mask(text == "")


def read_vote_file(source: str, settings: TableSettings) -> pd.DataFrame:
    """Read a long file, with a line for each vote, or a wide one with a column for each annotator."""
    with naming_source(source):
        frame = read_cells(source, ReadSettings(header=True), ()).frame
        key = _first_of(frame, [settings.id, *_KEY_NAMES])
        annotator = _first_of(frame, [settings.annotator, *_ANNOTATOR_NAMES])
        label = _first_of(frame, [settings.target, *_LABEL_NAMES])
        if key is None or frame.shape[1] < 2 or (annotator is not None and label is None):
            raise InputError(
                f"Votes need a column {settings.id or 'row'!r} that names the row, and either the columns 'annotator' "
                f"and {settings.target!r}, or a column of labels for each annotator. It has {some(frame.columns)}."
            )
    text = pd.DataFrame({name: trimmed(cells) for name, cells in frame.items()})
    if annotator is not None:
        return text[[key, annotator, label]].set_axis(COLUMNS, axis=1)
    return text.set_index(key).stack().rename_axis(COLUMNS[:2]).reset_index(name="label")


def take_votes(cells: Cells, keys: pd.Series, target: str, annotator: str | None) -> pd.DataFrame:
    """Return the table's own labels as votes. Without an annotator column, they go by the target's name."""
    who = trimmed(cells.frame[annotator]) if annotator else pd.Series(target, keys.index, "str")
    return pd.DataFrame({"key": keys, "annotator": who, "label": trimmed(cells.frame[target])})


def keep_first_rows(cells: Cells, keys: pd.Series, per_vote: Sequence[str | None]) -> pd.Series:
    """Leave one row for each key, without the columns that belong to a vote. Return the keys that are left."""
    is_repeat = keys.duplicated()
    if is_repeat.any():
        frame = cells.frame.drop(columns=[name for name in per_vote if name], errors="ignore")
        hashes = pd.DataFrame(
            {name: pd.util.hash_pandas_object(as_text(each), index=False) for name, each in frame.items()}
        )
        if differing := hashes.columns[(hashes != hashes.groupby(keys).transform("first")).any()].tolist():
            cells.notes.warnings.append(
                f"Rows with one id differ in {some(differing)}. The first row's cells are used."
            )
        cells.frame = cells.frame[~is_repeat].drop(columns=[name for name in per_vote[1:] if name], errors="ignore")
    return keys[~is_repeat]


def _first_of(frame: pd.DataFrame, names: Sequence[str | None]) -> str | None:
    return next((found for name in names if name and (found := find_column(name, frame.columns))), None)
