"""Encoding the training rows, and auditing their labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import DataRejected, InputError, did_you_mean
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.tables import Table, match_label
from gbcomponents.tables.encoding import Encoder
from gbcore import steps


@dataclass(frozen=True)
class Encoded:
    """Rows as numbers. Their classes are positions in `classes`."""

    encoder: Encoder
    rows: steps.LocalRows
    classes: list[Any]


@dataclass(frozen=True)
class Audit:
    """Which labels are suspect."""

    rows: pd.DataFrame
    """For each audited row: key, given_label, suggested_label, noise_score and is_noise."""
    noise_rate: float
    evidence: steps.Evidence


def encode_rows(rows: Table, seed: int, n_jobs: int | None) -> Encoded:
    """Learn an encoding from the rows (from a large table's pilot rows), and apply it."""
    encoder = Encoder.fit(rows.frame.iloc[steps.pilot_positions(len(rows.frame))], rows.schema)
    codes, classes = pd.factorize(rows.labels.to_numpy(), sort=True)
    return Encoded(
        encoder, steps.LocalRows(encoder.transform(rows.frame), codes.astype(np.int32), seed, n_jobs), classes.tolist()
    )


def audit_labels(rows: Table, encoded: Encoded, sampling: SamplingSettings, confirmed: pd.Index | None = None) -> Audit:
    """Score every label. Rows that are `confirmed`, or of a protected class, are scored but never flagged."""
    y = encoded.rows.y
    protected = check_classes(y, encoded.classes, sampling)
    checked = rows.frame.index.isin([] if confirmed is None else confirmed)
    evidence = steps.audit(encoded.rows, protected, checked)
    findings = evidence.findings
    example_of_class = np.unique(y, return_index=True)[1]
    table = pd.DataFrame(
        {
            "key": rows.keys,
            "given_label": rows.labels,
            "suggested_label": rows.labels.array.take(example_of_class[findings.suggested]),
            "noise_score": findings.noise_score.astype(float).round(6),
            "is_noise": evidence.is_noise,
        }
    )
    return Audit(table, findings.noise_rate, evidence)


def check_classes(y: np.ndarray, classes: list[Any], sampling: SamplingSettings) -> np.ndarray:
    """Refuse classes that the settings cannot work with, before any long work. Return the flags of protected rows."""
    if len(classes) < 2:
        raise DataRejected(f"The rows to sample hold only the class {classes[0]!r}. At least two classes are needed.")
    protected = np.zeros(len(y), dtype=bool)
    for name in sampling.protect:
        label = match_label(str(name), classes)
        if label is None:
            raise InputError(f"sampling.protect names {name!r}, which is not a class.{did_you_mean(name, classes)}")
        protected |= y == classes.index(label)
    if sampling.budget is not None:
        try:
            steps.budget_rows(sampling.budget, y, protected)
        except ValueError as error:
            raise InputError(str(error)) from error
    return protected
