"""The one sequence from rows to a training set: audit, granulate, select. Estimators, flows and clusters call it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbcore.audit.checks import NO_CHECKS, Checked, CheckedModel
from gbcore.audit.findings import conclude, conclude_from_votes
from gbcore.audit.noise_model import NoiseModel, fit_noise_model
from gbcore.audit.queue import check_order
from gbcore.audit.true_accuracy import testing_order
from gbcore.balls.borderline import Geometry, Ties
from gbcore.balls.growing import Variant, make_rule
from gbcore.balls.partition import PartitionSize, plan_partitions
from gbcore.data.origin import Origin
from gbcore.data.rows import Rows
from gbcore.groups.joining import group_sizes
from gbcore.learning.probabilities import softmax
from gbcore.learning.training_set import TrainingSet
from gbcore.selection.budget import Budget
from gbcore.selection.drawing import Selection, draw_audited, draw_borderline
from gbcore.selection.floor import floor_warning
from gbcore.selection.limits import near_miss_warnings, unpredictable_warnings
from gbcore.selection.reasons import Evidence, Reason
from gbcore.utils.per_row import fetched, look_up, map_rows, row_numbers
from gbcore.utils.seeding import pilot_positions, positions_of, random_keys

# How much of a soft label is the stack's prediction (distillation) rather than the posterior. It grows with the stack's
# gain over a learner alone, since without one it would only blur what that learner can learn itself.
_LEAST_DISTILLED, _MOST_DISTILLED, _TELLING_GAIN = 0.15, 0.75, 0.12
# A booster that sees more rows than the pilot's knows better than the audit, and relies on itself for their share.
_MOST_SELF_TRAINING = 0.9  # the audit's last tenth holds it steady where the labels say little
_COPY_EVIDENCE = 0.25  # of a label; the more copies a label has, the less likely it is one mistake
_CHECKED_WEIGHT = 2.0  # a checked label is worth more than the audit's guess at another row


@dataclass(frozen=True)
class SamplingOptions:
    """How a sample is made from balls. Unless it is `audited`, the audit only informs, as in the paper."""

    audited: bool = True
    rho: int = 5
    variant: Variant = "reference"
    ties: Ties = "one"
    partition_size: PartitionSize = "auto"
    budget: Budget = None


def audit(
    rows: Rows, protected: np.ndarray | None = None, checked: Checked = NO_CHECKS, pred_probs: np.ndarray | None = None
) -> Evidence:
    """Score every label. Rows flagged as `protected`, and `checked` ones, are never dropped as noise."""
    protected = np.zeros_like(rows.y, bool) if protected is None else protected
    return _evidence(rows, fit_noise_model(rows, pred_probs), protected, checked)


def revise(rows: Rows, evidence: Evidence, checked: Checked) -> Evidence:
    """Return what `audit` would, given other `checked` rows, in a small part of its time."""
    return _evidence(rows, evidence.model, evidence.protected, checked)


def predict_unlabelled(rows: Rows, evidence: Evidence, frame: pd.DataFrame) -> np.ndarray:
    """Return the audit's probability of each label for rows that took no part in it."""
    X, boosters = rows.encoder.view(frame, "trees"), evidence.model.boosters
    return np.mean([boosters.proba(X, np.full(len(X), fold)) for fold in range(len(boosters.boosters))], axis=0)


def to_check(evidence: Evidence, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the unchecked rows in the order in which to check them, and which of those are random checks."""
    findings = evidence.findings
    random_key = random_keys(np.arange(len(evidence.y)), seed + 2)  # the sample's keys would favour the rows it keeps
    return check_order(findings.noise_score, findings.is_suspect, random_key, evidence.confirmed)


def to_check_for_testing(evidence: Evidence, given: np.ndarray, is_test: np.ndarray, seed: int) -> np.ndarray:
    """Return the unchecked test rows in the order in which their checks say most about a model's true accuracy."""
    rows = np.flatnonzero(is_test)
    order = rows[testing_order(evidence.model.proba[rows], given[rows], random_keys(rows, seed + 2))]
    return order[~evidence.confirmed[order]]


def granulate(rows: Rows, evidence: Evidence, options: SamplingOptions, without: np.ndarray | bool = False) -> Geometry:
    """Cover the rows with balls, and find the borders between them. Rows flagged in `without` take no part."""
    skip, rule = (evidence.is_exception & options.audited) | without, make_rule(options.rho, options.variant)
    plan = plan_partitions(rows.pilot.space, len(rows.y), options.partition_size)
    return rows.cover(evidence.y, skip, plan, rule, options.ties)


def select(evidence: Evidence, geometry: Geometry, options: SamplingOptions) -> Selection:
    """Decide each row's fate and weight."""
    if options.budget is not None:  # it ranks all rows against each other
        evidence, geometry = fetched(evidence), fetched(geometry)
    return (draw_audited if options.audited else draw_borderline)(evidence, geometry, options.budget)


def make_training_set(evidence: Evidence, selection: Selection | None = None, *, soft: bool = True) -> TrainingSet:
    """Return what a model learns from an audited sample, or without a `selection` from all audited rows.

    A learner that cannot take `soft` labels gets only the rows whose labels are trusted, with those labels.
    """
    findings, y = evidence.findings, evidence.y
    if not soft:
        weights = selection.weights if selection else (~evidence.is_noise).astype(float)
        kept = np.flatnonzero(weights)
        return TrainingSet.as_given(y, findings.posterior.shape[1], kept, weights[kept])
    soft_weights = selection.soft_weights if selection else np.ones_like(y, np.float32)
    kept = positions_of(soft_weights)
    weights = soft_weights[kept]
    weights[evidence.confirmed[kept]] *= _CHECKED_WEIGHT
    distilled = float(np.interp(evidence.model.stacking_gain, [0, _TELLING_GAIN], [_LEAST_DISTILLED, _MOST_DISTILLED]))
    if selection:  # a sample that a budget has thinned relies further on what the stack learned from all rows
        distilled = 1 - (1 - distilled) * selection.thinning
    beyond_pilot = 1 - len(pilot_positions(len(y))) / len(kept)
    self_training = 0.0 if selection and selection.is_partial else float(np.clip(beyond_pilot, 0, _MOST_SELF_TRAINING))
    distilled *= 1 - self_training

    proba, posterior, sure = (
        findings.with_overlap(findings.proba),
        findings.with_overlap(findings.posterior),
        evidence.vouched_for,
    )
    if evidence.learns_copies:
        copies = group_sizes(evidence.groups.ids) - 1
        posterior = map_rows(_with_recurring_labels, proba, y, copies, identified=findings.identified)
        distilled = 0.0
    posterior[sure] = look_up(np.eye(posterior.shape[1]), y[sure])
    share = np.where(sure[kept], 0, np.float32(distilled))[:, None]
    soft_labels = (1 - share) * posterior[kept] + share * proba[kept]
    return TrainingSet(kept, soft_labels, weights, posterior, evidence.model.is_smooth, proba, self_training)


def _with_recurring_labels(proba: np.ndarray, y: np.ndarray, copies: np.ndarray, identified: np.ndarray) -> np.ndarray:
    """Return the posterior of rows whose copies will come to be predicted, so that their own labels are worth learning.

    Only the identified noise is taken out, and each copy adds a little to the evidence of a row's label.
    """

    likelihood = np.log(identified.T + 1e-12).astype(np.float32)[y] * (1 + _COPY_EVIDENCE * copies[:, None])
    return softmax(np.log(proba + 1e-12) + likelihood).astype(np.float32)


def floor_warnings(found: np.ndarray, y: np.ndarray, classes: list[object]) -> tuple[str, ...]:
    """Name the classes that needed the floor, if any did."""
    refilled = np.unique(y[np.asarray(np.flatnonzero(found == Reason.CLASS_FLOOR))])
    return (floor_warning(np.array(classes, dtype=object)[refilled]),) if len(refilled) else ()


def blind_warnings(evidence: Evidence, classes: list[object], order: Sequence[object] = ()) -> tuple[str, ...]:
    """Say which labels the features alone cannot judge. `order` has the classes from the lowest up, if declared."""
    if evidence.findings.rate.is_measured or evidence.findings.annotators is not None:
        return ()
    return (*unpredictable_warnings(evidence, classes), *near_miss_warnings(evidence, classes, order))


def _evidence(rows: Rows, model: NoiseModel, protected: np.ndarray, checked: Checked) -> Evidence:
    y, confirmed, scores = checked.applied_to(rows.y), np.zeros_like(rows.y, bool), None
    confirmed[checked.positions] = True
    if confirmed.any() and not rows.votes:
        space = rows.matrix("space")[checked.positions]
        of_checked = CheckedModel.fit(space, checked, rows.groups.ids, rows.classes, model.scaling)
        scores = rows.apply("Learning from checked rows", "space", of_checked.scores, row_numbers(y))
    if rows.votes:
        findings = conclude_from_votes(model, rows.y, rows.votes, checked)
    else:
        findings = conclude(model, rows.y, checked, scores)
    changed, new = int((y != rows.y).sum()), int(checked.came_from(Origin.NEW).sum())
    return Evidence(y, rows.groups, findings, rows.seed, protected, confirmed, model, changed, new)
