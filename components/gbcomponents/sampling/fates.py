"""The tables that record a sample: its rows, each row's fate, the balls, and the weighted rows.

Each comes in parts. A part is made where its rows are, and `finish` is called on it there.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit
from gbcomponents.auditing.scoring import labels_of
from gbcomponents.sampling.selecting import Sample, own_rows
from gbcomponents.tables import AnyTable, Table
from gbcomponents.tables.table import Result
from gbcore.learning.training_set import TrainingSet
from gbcore.selection.reasons import Reason, is_kept
from gbcore.utils.per_row import part_results, row_numbers

FATES = ("kept", "dropped", "noise")

Finish = Callable[[pd.DataFrame], Result]


def fate_codes(reasons: np.ndarray) -> np.ndarray:
    """Return each reason's place in `FATES`."""
    return (~is_kept(reasons)).astype(np.int8) + (reasons >= Reason.AUDIT_NOISE)


def sampled_rows(sample: Sample, finish: Finish[Result]) -> Iterator[Result]:
    """Yield the kept rows as the user wrote them."""
    table = sample.audit.table
    return table.map_with("Writing the sample", partial(_then, own_rows, finish), table.source_rows[sample.positions])


def all_fates(table: AnyTable, sample: Sample, finish: Finish[Result]) -> Iterator[Result]:
    """Yield the fate of every input row, in input order: one of `FATES`, `test` or `unlabelled`."""
    audit, selection = sample.audit, sample.selection
    arrays = selection.reasons, sample.geometry.assignment, *audit.verdicts, selection.weights
    work = partial(_then, partial(_fates, audit.classes), finish)
    return table.map_with("Writing fates", work, audit.table.source_rows, *arrays)


def describe_balls(sample: Sample, finish: Finish[Result]) -> Iterator[Result]:
    """Yield for each ball: ball, label, radius (in encoded units), size and center_row."""
    audit, geometry, at = sample.audit, sample.geometry, sample.geometry.center_indices
    work = partial(_then, partial(_balls, audit.classes, audit.table.pilot.labels.head(0)), finish)
    arrays = audit.evidence.y[at], geometry.radii, geometry.sizes, audit.table.source_rows[at]
    return part_results(work, row_numbers(at), *arrays)


def weighted_rows(audit: Audit, training_set: TrainingSet, finish: Finish[Result]) -> Iterator[Result]:
    """Yield a training set as the user's rows, with `weight`, `corrected_label` and a `belief_` for each class."""
    work, rows = partial(_then, partial(_weighted, audit.classes), finish), audit.table.source_rows
    arrays = training_set.soft_labels, training_set.weights
    return audit.table.map_with("Writing weighted rows", work, rows[training_set.positions], *arrays)


def _then(make: Callable[..., pd.DataFrame], finish: Finish[Result], *inputs: Any) -> Result:
    return finish(make(*inputs))


def _fates(classes: list[Any], part: Table, audited: np.ndarray, *arrays: np.ndarray) -> pd.DataFrame:
    (reasons, balls, scores, suggested, weights), keys, labels = arrays, part.keys, part.labels
    is_audited = keys.index.isin(audited)
    judged = {
        "key": keys[is_audited],
        "label": labels[is_audited],
        "fate": pd.array(FATES, dtype="str").take(fate_codes(reasons)),
        "reason": pd.array([reason.name.lower() for reason in Reason], dtype="str").take(reasons),
        "ball": balls.astype(np.int64),
        "noise_score": scores.astype(float).round(6),
        "suggested_label": labels_of(suggested, classes, labels),
        "weight": weights.astype(float).round(4),
    }
    held_out = {"key": keys[~is_audited], "label": labels[~is_audited], "fate": "test", "reason": "held_out"}
    unlabelled = part.unlabelled[part.schema.id] if part.schema.id else part.unlabelled.index.to_series() + 1
    frames = [
        pd.DataFrame(judged),
        pd.DataFrame({**held_out, "ball": -1}),
        pd.DataFrame({"key": unlabelled.astype("str"), "fate": "unlabelled", "reason": "no_label", "ball": -1}),
    ]
    nullable = labels.head(0).convert_dtypes().dtype if labels.dtype.kind in "biu" else labels.dtype
    typed = [
        frame.astype({name: nullable for name in ("label", "suggested_label") if name in frame}) for frame in frames
    ]
    return pd.concat([typed[0], *(frame for frame in typed[1:] if len(frame))]).sort_index()


def _balls(classes: list[Any], like: pd.Series, *arrays: np.ndarray) -> pd.DataFrame:
    numbers, y, radii, sizes, rows = arrays
    columns = {
        "ball": numbers.astype(np.int64),
        "label": labels_of(y, classes, like),
        "radius": radii.round(9),  # the last digits differ between processors
        "size": sizes,
        "center_row": rows,
    }
    return pd.DataFrame(columns, index=columns["ball"])


def _weighted(
    classes: list[Any], part: Table, rows: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> pd.DataFrame:
    part, weights = part.at(part.frame.index.searchsorted(rows)), weights.astype(float)
    posterior = pd.DataFrame(targets.astype(float).round(4), columns=[f"belief_{label}" for label in classes])
    posterior.insert(0, "weight", (weights if part.weights is None else weights * part.weights).round(4))
    posterior.insert(1, "corrected_label", labels_of(targets.argmax(axis=1), classes, part.labels))
    own = part.own_rows
    while posterior.columns.isin(own.columns).any():
        posterior = posterior.add_prefix("gbflow_")
    return pd.concat([own.reset_index(drop=True), posterior], axis=1).set_axis(own.index)
