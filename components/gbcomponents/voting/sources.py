"""The votes that a table holds itself, in a line for each."""

from collections.abc import Sequence

import pandas as pd

from gbcomponents.errors import some
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.text import as_text


def trimmed(cells: pd.Series) -> pd.Series:
    text = as_text(cells).str.strip()
    return text.mask(text == "")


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
