"""Encoding the training rows, and auditing their labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import DataRejected, InputError, did_you_mean
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.tables import Table, conform, match_label
from gbcore import steps


@dataclass(frozen=True)
class Encoded:
    """Rows as numbers, with their labels as they were given and as they were checked. Both are places in `classes`."""

    rows: steps.LocalRows
    classes: list[Any]
    checked: steps.Checked


@dataclass(frozen=True)
class Audit:
    """Which labels are suspect."""

    rows: pd.DataFrame
    """For each audited row: key, given_label, suggested_label, noise_score, is_noise and is_suspect."""
    evidence: steps.Evidence
    warnings: tuple[str, ...]

    @property
    def noise_rate(self) -> float:
        return self.evidence.findings.rate.remaining()[0]


def encode_rows(rows: Table, seed: int, n_jobs: int | None, overruled: pd.Series | None = None) -> Encoded:
    """Learn an encoding from the rows, and apply it. `overruled` has the label that each checked row came with."""
    if not rows.schema.features:
        raise DataRejected("No column can be a feature: all are ids or constants. See read.roles.")
    index, labels = rows.frame.index, rows.labels.to_numpy()
    earlier = rows.labels.head(0) if overruled is None else overruled[overruled.index.isin(index)].sort_index()
    codes, classes = pd.factorize(np.concatenate([labels, earlier.to_numpy(labels.dtype)]), sort=True)
    y, positions = codes[: len(labels)].astype(np.int32), index.get_indexer(earlier.index)
    checked = steps.Checked(positions, y[positions])
    y[positions] = codes[len(labels) :]
    try:
        encoded = steps.LocalRows.encode(
            conform(rows.frame, rows.schema), rows.schema.roles, y, len(classes), seed, n_jobs
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    return Encoded(encoded, classes.tolist(), checked)


def audit_labels(rows: Table, encoded: Encoded, sampling: SamplingSettings) -> Audit:
    """Score every label. Checked rows teach the audit; they and the rows of a protected class are never flagged."""
    y = encoded.rows.y.copy()
    y[encoded.checked.positions] = encoded.checked.truth
    evidence = steps.audit(encoded.rows, check_classes(y, encoded.classes, sampling), encoded.checked)
    return describe_audit(rows, encoded.classes, evidence)


def describe_audit(rows: Table, classes: list[Any], evidence: steps.Evidence) -> Audit:
    """Put the evidence in the user's keys and labels. It is about the labels once the decisions are applied."""
    findings = evidence.findings
    suggested = np.where(evidence.is_suspect, findings.rival, evidence.y)
    table = pd.DataFrame(
        {
            "key": rows.keys,
            "given_label": rows.labels,
            "suggested_label": labels_of(suggested, classes, rows.labels),
            "noise_score": np.where(evidence.confirmed, 0, findings.noise_score.astype(float).round(6)),
            "is_noise": evidence.is_noise,
            "is_suspect": evidence.is_suspect,
        }
    )
    return Audit(table, evidence, steps.blind_warnings(evidence, classes))


def labels_of(codes: np.ndarray, classes: list[Any], like: pd.Series) -> Any:
    """Return the classes at these places, in the type of the labels."""
    return pd.array(classes, dtype=like.dtype).take(codes)


def count_suspects(evidence: steps.Evidence) -> dict[str, float]:
    """Return the audit's metrics. The rates are of the labels that are still wrong once the decisions are applied."""
    rate, low, high = evidence.findings.rate.remaining()
    return {
        "audit_noise_count": int(evidence.is_noise.sum()),
        "suspect_count": int(evidence.is_suspect.sum()),
        "checked_count": int(evidence.confirmed.sum()),
        "noise_rate": rate,
        "noise_rate_low": low,
        "noise_rate_high": high,
    }


def explain_rate(evidence: steps.Evidence) -> str:
    """Say how sure the share of wrong labels is, and what would make it surer."""
    estimate, checks = evidence.findings.rate, int(evidence.confirmed.sum())
    rate, low, high = estimate.remaining()
    advice = ""
    if estimate.checks_wanted:
        wanted, margin = f"{estimate.checks_wanted:,}{' more' if checks else ''}", 100 * steps.WANTED_MARGIN
        advice = f" Checking about {wanted} labels would narrow that to about {margin:.0f} points either way."
    if estimate.is_measured:
        share = f"{rate:.1%} of the labels are still wrong ({low:.1%} to {high:.1%})"
        return f"About {share}, going by {checks:,} checks.{advice}"
    picked = ""
    if checks >= steps.FEWEST_CHECKS:
        picked = " The checked rows seem picked by their outcome, so they do not measure it."
    return (
        f"Between {low:.1%} and {high:.1%} of the labels are wrong. The features point to {rate:.1%}, but cannot tell "
        f"a mistake near a border from a hard row.{picked}{advice}"
    )


def check_classes(y: np.ndarray, classes: list[Any], sampling: SamplingSettings) -> np.ndarray:
    """Refuse classes that the settings cannot work with, before any long work. Return the flags of protected rows."""
    if y.min() == y.max():
        raise DataRejected(
            f"The rows to sample hold only the class {classes[y[0]]!r}. At least two classes are needed."
        )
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
