"""What became of each row, and why."""

from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import labels_of
from gbcomponents.tables import Table
from gbcore.steps import Lesson, Reason, Selection, is_kept


def describe_fates(audited: pd.DataFrame, selection: Selection, assignment: np.ndarray) -> pd.DataFrame:
    """Put the audit's table, each row's `Reason`, its weight in the sample and its ball side by side."""
    reasons = selection.reasons
    fate = np.where(is_kept(reasons), 0, np.where(reasons >= Reason.AUDIT_NOISE, 2, 1))
    return pd.DataFrame(
        {
            "key": audited["key"],
            "label": audited["given_label"],
            "fate": pd.array(["kept", "dropped", "noise"], dtype="str").take(fate),
            "reason": pd.array([reason.name.lower() for reason in Reason], dtype="str").take(reasons),
            "ball": assignment,
            "noise_score": audited["noise_score"],
            "suggested_label": audited["suggested_label"],
            "weight": selection.weights.round(4),
        }
    )


def weighted_rows(rows: Table, classes: list[Any], lesson: Lesson) -> pd.DataFrame:
    """Return a lesson as the user's rows, followed by `weight`, `corrected_label` and a `belief_` for each class."""
    beliefs = pd.DataFrame(lesson.targets.astype(float).round(4), columns=[f"belief_{label}" for label in classes])
    beliefs.insert(
        0, "weight", (lesson.weights * (1 if rows.weights is None else rows.weights[lesson.positions])).round(4)
    )
    beliefs.insert(1, "corrected_label", labels_of(lesson.targets.argmax(axis=1), classes, rows.labels))
    own = rows.take(rows.frame.index[lesson.positions]).own_rows
    while beliefs.columns.isin(own.columns).any():
        beliefs = beliefs.add_prefix("gbflow_")
    return pd.concat([own.reset_index(drop=True), beliefs], axis=1).set_axis(own.index)


def all_fates(table: Table, fates: pd.DataFrame) -> pd.DataFrame:
    """Return the fate of every input row, in input order: the training rows' `fates`, `test` and `unlabelled`."""
    held_out = table.take(table.frame.index.difference(fates.index))
    unlabelled = table.unlabelled
    keys = unlabelled[table.schema.id] if table.schema.id else unlabelled.index.to_series() + 1
    parts = [
        fates,
        pd.DataFrame(
            {"key": held_out.keys, "label": held_out.labels, "fate": "test", "reason": "held_out", "ball": -1}
        ),
        pd.DataFrame({"key": keys.astype("str"), "fate": "unlabelled", "reason": "no_label", "ball": -1}),
    ]
    nullable = table.labels.head(0).convert_dtypes().dtype if table.labels.dtype.kind in "biu" else table.labels.dtype
    typed = [part.astype({name: nullable for name in ("label", "suggested_label") if name in part}) for part in parts]
    return pd.concat([part for part in typed if len(part)]).sort_index()
