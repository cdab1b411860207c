"""The tables that record a sample: each row's fate, the balls, and the weighted rows. Each comes in parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit
from gbcomponents.auditing.scoring import labels_of
from gbcomponents.sampling.selecting import Sample
from gbcomponents.tables import AnyTable, Table
from gbcomponents.tables.table import PART_ROWS
from gbcore.learning.training_set import TrainingSet
from gbcore.selection.reasons import Reason, is_kept

FATES = ("kept", "dropped", "noise")


def fate_codes(reasons: np.ndarray) -> np.ndarray:
    """Return each reason's place in `FATES`."""
    return (~is_kept(reasons)).astype(np.int8) + (reasons >= Reason.AUDIT_NOISE)


def all_fates(table: AnyTable, sample: Sample) -> Iterator[pd.DataFrame]:
    """Yield the fate of every input row, in input order: one of `FATES`, `test` or `unlabelled`."""
    audited, done = sample.audit.table.labels.index, 0
    for keys, labels, unlabelled in table.map("Writing fates", _keys_and_labels, unlabelled=True):
        at = slice(done, audited.searchsorted(keys.index[-1], "right") if len(keys) else done)
        is_audited, done = keys.index.isin(audited[at]), at.stop
        held_out = {"key": keys[~is_audited], "label": labels[~is_audited], "fate": "test", "reason": "held_out"}
        parts = [
            _audited_fates(sample, keys[is_audited], labels[is_audited], at),
            pd.DataFrame({**held_out, "ball": -1}),
            pd.DataFrame({"key": unlabelled, "fate": "unlabelled", "reason": "no_label", "ball": -1}),
        ]
        nullable = labels.head(0).convert_dtypes().dtype if labels.dtype.kind in "biu" else labels.dtype
        typed = [
            part.astype({name: nullable for name in ("label", "suggested_label") if name in part}) for part in parts
        ]
        yield pd.concat([typed[0], *(part for part in typed[1:] if len(part))]).sort_index()


def _keys_and_labels(part: Table) -> tuple[pd.Series, pd.Series, pd.Series]:
    unlabelled = part.unlabelled[part.schema.id] if part.schema.id else part.unlabelled.index.to_series() + 1
    return part.keys, part.labels, unlabelled.astype("str")


def _audited_fates(sample: Sample, keys: pd.Series, labels: pd.Series, at: slice) -> pd.DataFrame:
    audited, reasons = sample.audit.describe(keys, labels, at), sample.selection.reasons[at]
    return pd.DataFrame(
        {
            "key": keys,
            "label": labels,
            "fate": pd.array(FATES, dtype="str").take(fate_codes(reasons)),
            "reason": pd.array([reason.name.lower() for reason in Reason], dtype="str").take(reasons),
            "ball": sample.geometry.assignment[at].astype(np.int64),
            "noise_score": audited["noise_score"],
            "suggested_label": audited["suggested_label"],
            "weight": sample.selection.weights[at].astype(float).round(4),
        }
    )


def describe_balls(sample: Sample) -> Iterator[pd.DataFrame]:
    """Yield for each ball: ball, label, radius (in encoded units), size and center_row."""
    audit, geometry, like = sample.audit, sample.geometry, sample.audit.table.pilot.labels
    sizes = np.bincount(geometry.assignment[geometry.assignment >= 0], minlength=len(geometry.radii))
    for balls in np.split(np.arange(len(sizes)), range(PART_ROWS, len(sizes), PART_ROWS)):
        at = geometry.center_indices[balls]
        columns = {
            "ball": balls,
            "label": labels_of(audit.evidence.y[at], audit.classes, like),
            "radius": geometry.radii[balls].round(9),  # the last digits differ between processors
            "size": sizes[balls],
            "center_row": audit.table.labels.index[at],
        }
        yield pd.DataFrame(columns, index=balls)


def weighted_rows(audit: Audit, training_set: TrainingSet) -> Iterator[pd.DataFrame]:
    """Yield a training set as the user's rows, with `weight`, `corrected_label` and a `belief_` for each class."""
    done = 0
    for part in audit.table.parts("Writing weighted rows", training_set.positions):
        at, done = slice(done, done + len(part)), done + len(part)
        yield _weighted(part, audit.classes, training_set.soft_labels[at], training_set.weights[at].astype(float))


def _weighted(rows: Table, classes: list[Any], targets: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    posterior = pd.DataFrame(targets.astype(float).round(4), columns=[f"belief_{label}" for label in classes])
    posterior.insert(0, "weight", (weights if rows.weights is None else weights * rows.weights).round(4))
    posterior.insert(1, "corrected_label", labels_of(targets.argmax(axis=1), classes, rows.labels))
    own = rows.own_rows
    while posterior.columns.isin(own.columns).any():
        posterior = posterior.add_prefix("gbflow_")
    return pd.concat([own.reset_index(drop=True), posterior], axis=1).set_axis(own.index)
