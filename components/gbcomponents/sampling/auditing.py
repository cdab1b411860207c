"""Encoding the training rows, and auditing their labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.encoding import Encoder
from gbcomponents.errors import DataRejected, InputError, did_you_mean
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, match_label
from gbcore.audit.model import audit_rows
from gbcore.seeding import lots, pilot_positions
from gbcore.selection import Rows, budget_rows


@dataclass(frozen=True)
class Encoded:
    """Rows as numbers. `codes` are positions in `classes`."""

    encoder: Encoder
    matrix: np.ndarray
    codes: np.ndarray
    classes: list[Any]


@dataclass(frozen=True)
class Audit:
    """Which labels are suspect."""

    rows: pd.DataFrame
    """For each audited row: key, given_label, suggested_label, noise_score and is_noise."""
    noise_rate: float
    evidence: Rows


def encode_rows(rows: Table) -> Encoded:
    """Learn an encoding from the rows (from a large table's pilot rows), and apply it."""
    encoder = Encoder.fit(rows.frame.iloc[pilot_positions(len(rows.frame))], rows.schema)
    codes, classes = pd.factorize(rows.labels.to_numpy(), sort=True)
    return Encoded(encoder, encoder.transform(rows.frame), codes.astype(np.int32), classes.tolist())


def audit_labels(rows: Table, encoded: Encoded, settings: Settings, confirmed: pd.Index | None = None) -> Audit:
    """Score every label. Rows that are `confirmed`, or of a protected class, are scored but never flagged."""
    y = encoded.codes
    protected = check_classes(y, encoded.classes, settings)
    findings = audit_rows(encoded.matrix, y, settings.seed, settings.n_jobs)
    checked = rows.frame.index.isin([] if confirmed is None else confirmed)
    evidence = Rows(y, findings, lots(np.arange(len(y)), settings.seed), protected, checked)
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


def check_classes(y: np.ndarray, classes: list[Any], settings: Settings) -> np.ndarray:
    """Refuse classes that the settings cannot work with, before any long work. Return the flags of protected rows."""
    if len(classes) < 2:
        raise DataRejected(f"The rows to sample hold only the class {classes[0]!r}. At least two classes are needed.")
    protected = np.zeros(len(y), dtype=bool)
    for name in settings.sampling.protect:
        label = match_label(str(name), classes)
        if label is None:
            raise InputError(f"sampling.protect names {name!r}, which is not a class.{did_you_mean(name, classes)}")
        protected |= y == classes.index(label)
    if settings.sampling.budget is not None:
        try:
            budget_rows(settings.sampling.budget, y, protected)
        except ValueError as error:
            raise InputError(str(error)) from error
    return protected
