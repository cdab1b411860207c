"""Encoding the training rows, and auditing their labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.text import open_text_model, text_notes
from gbcomponents.cluster.folder import Folder
from gbcomponents.errors import DataRejected, InputError, did_you_mean
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.splitting.sides import group_keys
from gbcomponents.tables import AnyTable, Table, conform, match_label
from gbcore import steps
from gbcore.audit.check_value import FEWEST_TO_FORECAST, PAYING_GAIN, gain_of_doubling
from gbcore.audit.checks import Checked
from gbcore.audit.measuring import FEWEST_CHECKS
from gbcore.audit.rate import WANTED_MARGIN
from gbcore.data.origin import Origin
from gbcore.data.rows import LocalRows, Rows
from gbcore.data.votes import Votes
from gbcore.groups.joining import groups_by_key
from gbcore.selection.budget import budget_rows
from gbcore.selection.reasons import Evidence
from gbcore.text.model import TextModel


@dataclass(frozen=True)
class Encoded:
    """Rows as numbers, with their labels as they were given and as they were checked. Both are places in `classes`."""

    rows: Rows
    classes: list[Any]
    checked: Checked
    warnings: tuple[str, ...] = ()
    validation_folds: np.ndarray | None = None
    """Where rows are held out by time and not at random."""


@dataclass(frozen=True, eq=False)
class Audit:
    """Which labels of a table are suspect, once the decisions are applied."""

    table: AnyTable
    classes: list[Any]
    evidence: Evidence

    @property
    def noise_rate(self) -> float:
        return self.evidence.findings.rate.remaining()[0]

    @property
    def warnings(self) -> tuple[str, ...]:
        return steps.blind_warnings(self.evidence, self.classes, self.table.schema.order)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """`describe` for every row."""
        table = self.table.load()
        return self.describe(table.keys, table.labels, slice(None))

    @property
    def verdicts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's noise score, which is 0 once it is checked, and the class that is suggested for it."""
        evidence, findings = self.evidence, self.evidence.findings
        return findings.noise_score * ~evidence.confirmed, np.where(
            evidence.is_suspect, findings.alternative, evidence.y
        )

    def describe(self, keys: pd.Series, labels: pd.Series, at: np.ndarray | slice) -> pd.DataFrame:
        """Put the evidence on the rows at some positions beside their keys and labels."""
        evidence, (score, suggested) = self.evidence, self.verdicts
        return pd.DataFrame(
            {
                "key": keys,
                "given_label": labels,
                "suggested_label": labels_of(suggested[at], self.classes, labels),
                "noise_score": score[at].astype(float).round(6),
                "is_noise": evidence.is_noise[at],
                "is_suspect": evidence.is_suspect[at],
            }
        )


def encode_rows(
    rows: AnyTable,
    seed: int,
    n_jobs: int | None,
    labels_before_review: pd.Series | None = None,
    group: str | None = None,
    text_model: str | None = None,
    origins: pd.Series | None = None,
) -> Encoded:
    """Find the rows' groups, learn an encoding from the rows, and apply it.

    `labels_before_review` has an entry for each decided row, and `origins` says how those were drawn. `group` is the
    column of the user's own groups.
    """
    if not rows.schema.features:
        raise DataRejected("No column can be a feature: all are ids or constants. To use one, add --role COLUMN=ROLE.")
    labels_before_review = rows.labels.head(0) if labels_before_review is None else labels_before_review
    positions = rows.positions_of(labels_before_review.index)
    earlier = labels_before_review.loc[rows.labels.index[positions]].tolist()
    classes = sorted({*rows.labels.drop_duplicates().tolist(), *earlier})
    y = rows.codes(classes)
    checked = Checked(positions, y[positions], origins_at(rows, positions, origins))
    y[positions] = [classes.index(label) for label in earlier]
    try:
        named = None if group is None else groups_by_key(group_keys(rows, group))
        encoded = _encode(rows, y, classes, seed, n_jobs, named, open_text_model(text_model, rows.schema, n_jobs))
        return Encoded(encoded, classes, checked, tuple(text_notes(text_model, rows.schema, encoded.encoder)))
    except ValueError as error:
        raise InputError(str(error)) from None


def origins_at(rows: AnyTable, positions: np.ndarray, origins: pd.Series | None) -> np.ndarray | None:
    """Return the `Origin` of the rows at these positions."""
    if origins is None:
        return None
    return origins.reindex(rows.labels.index[positions]).fillna(Origin.UNKNOWN.value).to_numpy(str)


def _encode(
    rows: AnyTable,
    y: np.ndarray,
    classes: list[Any],
    seed: int,
    n_jobs: int | None,
    named: np.ndarray | None,
    text_model: TextModel | None,
) -> Rows:
    if isinstance(rows, Folder):
        from gbcomponents.cluster.rows import RemoteRows

        return RemoteRows.encode(rows, y, len(classes), seed, n_jobs, named, text_model)
    table = rows.load()
    encoded = LocalRows.encode(
        conform(table.frame, rows.schema), rows.schema.roles, y, len(classes), seed, n_jobs, named, text_model
    )
    return replace(encoded, votes=_votes_on(table, classes))


def _votes_on(table: Table, classes: list[Any]) -> Votes | None:
    if table.votes is None:
        return None
    rows, texts = table.frame.index.get_indexer(table.votes["row"]), table.votes["label"]
    matches = {text: label for text in texts.unique() if (label := match_label(text, classes)) is not None}
    is_used = (rows >= 0) & texts.isin(matches).to_numpy()
    labels = texts[is_used].map({text: classes.index(label) for text, label in matches.items()}).to_numpy(np.intp)
    annotators, names = pd.factorize(table.votes["annotator"][is_used])
    return Votes(rows[is_used], annotators, labels, names.tolist())


def audit_labels(rows: AnyTable, encoded: Encoded, sampling: SamplingSettings) -> Audit:
    """Score every label. Checked rows and the rows of a protected class are never flagged."""
    protected = check_classes(encoded.checked.applied_to(encoded.rows.y), encoded.classes, sampling)
    return Audit(rows, encoded.classes, steps.audit(encoded.rows, protected, encoded.checked))


def labels_of(codes: np.ndarray, classes: list[Any], like: pd.Series) -> Any:
    """Return the classes at these places, in the type of the labels."""
    return pd.array(classes, dtype=like.dtype).take(codes)


def count_suspects(evidence: Evidence) -> dict[str, float]:
    """Return the audit's metrics. The rates are of the labels that are still wrong once the decisions are applied."""
    rate, low, high = evidence.findings.rate.remaining()
    return {
        "audit_noise_count": int(evidence.is_noise.sum()),
        "suspect_count": int(evidence.is_suspect.sum()),
        "checked_count": evidence.checks,
        "newly_labelled_count": evidence.newly_labelled,
        "changed_count": evidence.changed,
        "copy_count": evidence.groups.copies,
        "group_count": evidence.groups.total,
        "noise_rate": rate,
        "noise_rate_low": low,
        "noise_rate_high": high,
    }


def explain_rate(evidence: Evidence) -> str:
    """Say how sure the share of wrong labels is, and what would make it surer."""
    estimate, checks = evidence.findings.rate, evidence.checks
    rate, low, high = estimate.remaining()
    advice = ""
    if estimate.checks_wanted:
        wanted, margin = f"{estimate.checks_wanted:,}{' more' if checks else ''}", 100 * WANTED_MARGIN
        advice = f" Checking about {wanted} labels would narrow that to about {margin:.0f} points either way."
    if estimate.is_measured:
        share = f"{rate:.1%} of the labels are still wrong ({low:.1%} to {high:.1%})"
        return f"About {share}, going by the {estimate.sampled:,} checks that were drawn at random.{advice}"
    picked = ""
    if checks >= FEWEST_CHECKS:
        picked = f" The {checks:,} checked rows hold no random sample, or too small a one, so they cannot measure it."
    if evidence.findings.annotators is not None:
        return (
            f"Going by the votes and the features together, about {rate:.1%} of the labels are wrong. Mistakes that "
            f"the annotators share stay unseen, so the whole share may be from {low:.1%} to {high:.1%}.{picked}{advice}"
        )
    return (
        f"Judging by the other columns, about {rate:.1%} of the labels are wrong. A mistake on a difficult row cannot "
        f"be seen that way, so the true share may be anywhere from {low:.1%} to {high:.1%}.{picked}{advice}"
    )


def explain_checks(encoded: Encoded, evidence: Evidence) -> str:
    """Say what more checked labels would probably do for the model."""
    checks = evidence.checks
    if encoded.rows.votes or checks == len(evidence.y):
        return ""
    gain = (
        gain_of_doubling(encoded.rows, evidence.model, encoded.checked) if evidence.findings.rate.is_measured else None
    )
    if gain is None:
        wanted = f"{FEWEST_TO_FORECAST}{' more' if checks >= FEWEST_TO_FORECAST else ''}"
        return f"After {wanted} checks in the suggested order, gbflow can estimate how much more would help."
    if gain < PAYING_GAIN:
        return (
            f"Checking more labels would hardly help the model: another {checks:,} would probably add less than half a "
            "point of accuracy. They would still correct labels."
        )
    return f"As a rough guess, another {checks:,} checks would add {100 * gain:.1f} points of accuracy."


def explain_groups(evidence: Evidence) -> str:
    """Say which rows were not taken as independent evidence; nothing, if all were."""
    copies, groups, rows = evidence.groups.copies, evidence.groups.total, len(evidence.y)
    if groups == rows:
        return ""
    found = f"{copies:,} of the {rows:,} audited rows repeat another row, exactly or nearly. " if copies else ""
    return f"{found}The rows form {groups:,} groups, and each row is judged without its own group."


def check_classes(y: np.ndarray, classes: list[Any], sampling: SamplingSettings) -> np.ndarray:
    """Refuse classes that the settings cannot work with, before any long work. Return the flags of protected rows."""
    if y.min() == y.max():
        raise DataRejected(
            f"The rows to sample hold only the class {classes[y[0]]!r}. At least two classes are needed."
        )
    protected = np.zeros_like(y, bool)
    for name in sampling.protect:
        label = match_label(str(name), classes)
        if label is None:
            raise InputError(f"sampling.protect names {name!r}, which is not a class.{did_you_mean(name, classes)}")
        protected |= y == classes.index(label)
    if sampling.budget is not None:
        try:
            budget_rows(sampling.budget, y, protected)
        except ValueError as error:
            raise InputError(str(error)) from error
    return protected
