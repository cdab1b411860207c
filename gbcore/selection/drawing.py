"""Which rows a sample keeps, and their weights. Works on a few values a row, never on the features.

The audited sample is a Poisson draw, weighted by the inverse of each row's chance (Horvitz and Thompson), so that it
stands for the whole table. A budget cuts it down by priority sampling (Duffield, Lund and Thorup).
"""

from typing import NamedTuple

import numpy as np

from gbcore.balls.borderline import Geometry
from gbcore.selection.budget import Budget, budget_rows
from gbcore.selection.floor import floor_rows
from gbcore.selection.reasons import RARE_BELOW, SMALL_CLASS, Evidence, Reason, is_kept
from gbcore.utils.per_row import look_up
from gbcore.utils.seeding import random_keys, rank_in_class

_SURE_TO_KEEP = 0.15  # uncertainty, as Gini impurity: that of a row whose likeliest class has a chance of 92%
_LEAST_CHANCE = 0.15  # borders alone mislead learners that look at neighbours or class shares
_BORDER_FACTOR = 3.0  # on the chance of a row that the balls find at a border
_DOUBTFUL_CHANCE = 0.1  # an exception misleads a learner that ignores weights, though its label may be right
_PLENTY_ROWS = 15_000  # of a smaller table a model trains on more rows than the sample keeps, as each still counts
_BORDER_PRIORITY = 1.25  # under a budget; more would starve the interior, whose weights then swing
_LEAST_PRIORITY = 0.05
_CLASS_TILT = 0.25  # a power of class size, by which a budget favours small classes


class Selection(NamedTuple):
    """The verdict on each row. A weight of zero leaves a row out."""

    reasons: np.ndarray
    weights: np.ndarray  # in the sample, which is fit to be learned with its labels as they are
    soft_weights: np.ndarray  # for a learner of soft labels, which also gets the rows withheld for their label
    thinning: float  # the share of the sample that the budget left
    is_partial: bool  # `soft_weights` lacks the withheld rows after all, as it does under a budget


def draw_audited(evidence: Evidence, geometry: Geometry, budget: Budget) -> Selection:
    """Draw rows by the audit's uncertainty and the balls' borders.

    The audit is the better judge of labels, so a row that it passed and the balls call mixed marks a border.
    """
    y, findings = evidence.y, evidence.findings
    random_key = evidence.random_key if budget is None else _stratified_keys(evidence, geometry.assignment)
    uncertainty = 1 - (findings.with_overlap(findings.proba) ** 2).sum(axis=1)
    surprise = (findings.with_overlap(findings.posterior - findings.proba) ** 2).sum(axis=1)
    at_border = geometry.borderline | geometry.is_noise | geometry.is_low_density
    inclusion = np.maximum(np.maximum(uncertainty, surprise) / _SURE_TO_KEEP, _LEAST_CHANCE)
    inclusion[at_border] *= _BORDER_FACTOR

    sizes = np.bincount(y[~evidence.is_noise], minlength=findings.proba.shape[1]).astype(np.float32) + 1e-9
    is_rare, least = look_up(sizes < RARE_BELOW * sizes.mean(), y), look_up(SMALL_CLASS / sizes, y)
    inclusion = np.where(is_rare | evidence.vouched_for, 1, np.maximum(inclusion, least).clip(max=1))
    is_doubtful = evidence.is_doubtful & ~is_rare
    trust = np.where(evidence.is_noise, 0, np.where(is_doubtful, np.float32(_DOUBTFUL_CHANCE), 1))

    reasons = np.where(inclusion < 1, np.int8(Reason.REPRESENTATIVE), np.int8(Reason.UNCERTAIN))
    reasons[geometry.borderline] = Reason.BORDERLINE
    kept_inclusion = inclusion * trust
    is_left_out = random_key >= kept_inclusion
    reasons[is_left_out] = Reason.INTERIOR
    reasons[is_left_out & is_doubtful] = Reason.DOUBTFUL
    reasons[evidence.is_noise] = Reason.AUDIT_NOISE
    reasons = _with_promises(reasons, evidence)

    drawn = is_kept(reasons).sum()
    if budget is not None:
        priority = (np.sqrt(uncertainty.clip(0)) + _LEAST_PRIORITY) * (sizes[y] + 1) ** -_CLASS_TILT
        priority[at_border] *= _BORDER_PRIORITY
        cut = _cut_to_budget(reasons, random_key / priority, evidence, budget)
        kept_inclusion = np.minimum(kept_inclusion, np.where(evidence.vouched_for, 1, cut * priority))
    weights = is_kept(reasons) / np.where(reasons == Reason.CLASS_FLOOR, 1, np.maximum(kept_inclusion, 1 / len(y)))
    inclusion = np.minimum(1, inclusion * max(1, _PLENTY_ROWS / len(y)))
    soft_weights = (
        weights if budget is not None else np.where((random_key < inclusion) | is_kept(reasons), 1 / inclusion, 0)
    )
    return Selection(reasons, weights, soft_weights, float(is_kept(reasons).sum() / drawn), budget is not None)


def draw_borderline(evidence: Evidence, geometry: Geometry, budget: Budget) -> Selection:
    """Keep the borderline rows, as the paper does."""
    reasons = np.full_like(geometry.borderline, Reason.INTERIOR, np.int8)
    reasons[geometry.is_low_density] = Reason.LOW_DENSITY
    reasons[geometry.is_noise] = Reason.BALL_NOISE
    reasons[geometry.borderline] = Reason.BORDERLINE
    return settle(reasons, evidence, budget)


def settle(reasons: np.ndarray, evidence: Evidence, budget: Budget) -> Selection:
    """Apply what the user asked for to the verdicts of a sampler without weights. A budget favours trusted labels."""
    reasons = _with_promises(reasons, evidence)
    if budget is not None:
        priority = (1 - evidence.findings.noise_score + 1e-3) * np.bincount(evidence.y)[evidence.y] ** -_CLASS_TILT
        _cut_to_budget(reasons, evidence.random_key / priority, evidence, budget)
    weights = is_kept(reasons).astype(np.float32)
    return Selection(reasons, weights, weights, 1.0, True)


def _stratified_keys(evidence: Evidence, balls: np.ndarray) -> np.ndarray:
    """Spread the keys of each ball's rows evenly over [0, 1), so that every ball gives its share of a small draw.

    Each key is still uniform, so the weights stay right. This is systematic sampling, with the balls as strata.
    """
    strata = balls.astype(np.int64) + 1
    ranks = rank_in_class(strata, evidence.random_key)
    return (ranks + random_keys(strata, evidence.seed + 1)) / np.bincount(strata)[strata]


def _with_promises(reasons: np.ndarray, evidence: Evidence) -> np.ndarray:
    """Keep the confirmed rows, the protected classes, and a floor of rows in every class."""
    reasons = reasons.copy()
    reasons[evidence.confirmed] = Reason.CONFIRMED
    reasons[evidence.protected] = Reason.PROTECTED
    doubt = evidence.findings.noise_score + evidence.random_key * 1e-6
    reasons[floor_rows(is_kept(reasons), evidence.y, doubt)] = Reason.CLASS_FLOOR
    return reasons


def _cut_to_budget(reasons: np.ndarray, key: np.ndarray, evidence: Evidence, budget: float) -> float:
    """Mark the rows beyond the budget, and return the first key that missed it.

    Protected rows come first, then one row of each class, then confirmed rows, then the rest by their key.
    """
    kept = np.flatnonzero(is_kept(reasons))
    room = budget_rows(budget, evidence.y, evidence.protected)
    if room >= len(kept):
        return np.inf
    is_further = rank_in_class(evidence.y[kept], key[kept]) > 0
    beyond = kept[np.lexsort((key[kept], ~evidence.confirmed[kept], is_further, ~evidence.protected[kept]))[room:]]
    reasons[beyond] = Reason.OVER_BUDGET
    return float(key[beyond].min())
