"""What an estimator is fitted on when it is given votes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbcore.audit.annotators import consensus_labels
from gbcore.data.votes import Votes
from gbcore.estimators.checked import is_in_cross_validation
from gbcore.utils.inputs import class_codes

OWN_LABELS = "y"  # the name of the annotator that gave `y`


class Voted(NamedTuple):
    """The rows that have a vote, numbered anew."""

    positions: np.ndarray  # among all rows
    votes: Votes
    y: np.ndarray  # the row's own label if it has one, and else the votes' consensus
    classes: np.ndarray


def read_votes(votes: Any, y: Any, rows: int) -> Voted:
    """Check a frame with the columns row, annotator and label. A missing label is an abstention."""
    if is_in_cross_validation():
        raise ValueError(
            "votes names rows by position, and cross-validation gives each fold other positions. Split both yourself."
        )
    frame = votes.to_pandas() if hasattr(votes, "to_pandas") else pd.DataFrame(votes)
    if not {"row", "annotator", "label"} <= set(frame.columns):
        raise ValueError(f"votes needs the columns row, annotator and label, and has {frame.columns.tolist()}.")
    frame = frame.loc[frame["label"].notna(), ["row", "annotator", "label"]]
    if frame["annotator"].isna().any():
        raise ValueError(f"{frame['annotator'].isna().sum()} of the votes have no annotator. Give each a name.")
    if len(unknown := frame["row"][~frame["row"].isin(range(rows))]):
        raise ValueError(
            f"votes has the row {unknown.tolist()[0]!r}, and takes positions of rows, from 0 to {rows - 1}."
        )
    own = pd.DataFrame(columns=frame.columns) if y is None else _own_votes(y, rows, frame)
    frame = pd.concat([each for each in (frame, own) if len(each)] or [frame], ignore_index=True)
    if frame.empty:
        raise ValueError("votes holds no label, so there is nothing to learn from.")
    if len(twice := frame[frame.duplicated(["row", "annotator"])]):
        row, annotator, _ = twice.iloc[0].tolist()
        raise ValueError(f"The annotator {annotator!r} votes more than once on row {row}. Keep one of those votes.")

    labels, classes = class_codes(frame["label"], len(frame))
    positions, at = np.unique(frame["row"].to_numpy(dtype=np.int64), return_inverse=True)
    annotators, names = pd.factorize(frame["annotator"])
    found = Votes(at, annotators, labels, names.tolist())
    given = consensus_labels(found, (len(positions), len(classes)))
    is_own = np.arange(len(frame)) >= len(frame) - len(own)
    given[at[is_own]] = labels[is_own]
    return Voted(positions, found, given, classes)


def _own_votes(y: Any, rows: int, others: pd.DataFrame) -> pd.DataFrame:
    labels = pd.Series(np.asarray(y).ravel())
    if len(labels) != rows:
        raise ValueError(f"X has {rows} rows and y has {len(labels)}. Pass one label a row.")
    if len(unknown := others["label"][~others["label"].isin(labels)]):
        known = labels.dropna().unique().tolist()
        raise ValueError(f"votes has the label {unknown.tolist()[0]!r}, which is not a class of y. Those are {known}.")
    return pd.DataFrame({"row": labels.index, "annotator": OWN_LABELS, "label": labels}).dropna()
