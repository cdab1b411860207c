"""Which rows an audited sample keeps, and why. Works on one value a row, never on the features."""

from enum import IntEnum
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from gbcore.audit.model import Findings
from gbcore.balls.borderline import Geometry
from gbcore.seeding import rank_in_class
from gbcore.selection.floor import floor_rows

Budget = int | float | None

_SURE_ABOVE = 0.9  # a row with less support is near a border, whatever the balls say
_INTERIOR_SHARE = 0.15  # borders alone mislead learners that look at neighbours or class shares
_SMALL_CLASS = 100  # thinning a class below this saves nothing


class Reason(IntEnum):
    """Why a row was kept (below `INTERIOR`) or left out."""

    BORDERLINE = 0
    UNCERTAIN = 1
    REPRESENTATIVE = 2
    SELECTED = 3
    PROTECTED = 4
    CONFIRMED = 5
    CLASS_FLOOR = 6
    INTERIOR = 7
    LOW_DENSITY = 8
    DOUBTFUL = 9
    OVER_BUDGET = 10
    NOT_SELECTED = 11
    AUDIT_NOISE = 12
    BALL_NOISE = 13


class Evidence(NamedTuple):
    """What is known of each row before any ball is grown."""

    y: np.ndarray
    findings: Findings
    lot: np.ndarray
    protected: np.ndarray  # of a class that loses no row
    confirmed: np.ndarray  # a person has checked its label

    @property
    def vouched_for(self) -> np.ndarray:
        """The rows that are never dropped as noise."""
        return self.protected | self.confirmed

    @property
    def is_noise(self) -> np.ndarray:
        """The audit's flags, but for the rows that the user vouches for."""
        return self.findings.is_noise & ~self.vouched_for


def is_kept(reasons: np.ndarray) -> np.ndarray:
    """Flag the rows whose reason keeps them."""
    return reasons < Reason.INTERIOR


def ball_reasons(geometry: Geometry) -> np.ndarray:
    """Return the paper's verdict on each row."""
    reasons = np.full(len(geometry.borderline), Reason.INTERIOR, np.int8)
    reasons[geometry.is_low_density] = Reason.LOW_DENSITY
    reasons[geometry.is_noise] = Reason.BALL_NOISE
    reasons[geometry.borderline] = Reason.BORDERLINE
    return reasons


def set_aside(rows: Evidence) -> np.ndarray:
    """Flag the rows that an audited sample leaves out before any ball is grown."""
    return (rows.findings.is_noise | rows.findings.is_doubtful) & ~rows.vouched_for


def audited_reasons(rows: Evidence, geometry: Geometry) -> np.ndarray:
    """Return the verdict of the audit and the balls together on each row.

    The audit is the better judge of labels, so a row that it passed and the balls call mixed marks a border, and stays.
    """
    reasons, aside = np.full(len(rows.y), Reason.INTERIOR, np.int8), set_aside(rows)
    reasons[rows.lot < _INTERIOR_SHARE] = Reason.REPRESENTATIVE
    reasons[(rows.findings.support < _SURE_ABOVE) | geometry.is_noise | geometry.is_low_density] = Reason.UNCERTAIN
    reasons[geometry.borderline] = Reason.BORDERLINE
    reasons[aside] = Reason.DOUBTFUL
    reasons[rows.is_noise] = Reason.AUDIT_NOISE
    reasons[floor_rows(is_kept(reasons), rows.y, rows.lot, _SMALL_CLASS, among=~aside)] = Reason.REPRESENTATIVE
    return reasons


def settle(reasons: np.ndarray, rows: Evidence, budget: Budget) -> np.ndarray:
    """Apply to any sampler's verdicts what the user asked for, and the class floor."""
    reasons = reasons.copy()
    reasons[rows.confirmed] = Reason.CONFIRMED
    reasons[rows.protected] = Reason.PROTECTED
    reasons[floor_rows(is_kept(reasons), rows.y, rows.findings.noise_score + rows.lot * 1e-6)] = Reason.CLASS_FLOOR
    if budget is not None:
        kept, room = np.flatnonzero(is_kept(reasons)), budget_rows(budget, rows.y, rows.protected)
        if len(kept) > room:
            reasons[_most_useful_first(kept, rows)[room:]] = Reason.OVER_BUDGET
    return reasons


def _most_useful_first(kept: np.ndarray, rows: Evidence) -> np.ndarray:
    """Order the rows: protected ones, one of each class, confirmed ones, then a weighted draw shared among the classes.

    The weight favours trusted labels near a border, but on their own side of it. Taking only the top weights would
    leave a learner without typical rows, hence the draw.
    """
    y, support = rows.y[kept], rows.findings.support[kept]
    weight = (
        (1 - rows.findings.noise_score[kept]) ** 2 * (0.25 + np.sqrt(1 - support)) * np.where(support < 0.5, 0.3, 1)
    )
    fresh_lot = rows.lot[kept] * 2**20 % 1  # the leading digits have already chosen the representative rows
    rank = rank_in_class(y, -np.log1p(-fresh_lot) / (weight + 1e-9))
    quota = (np.bincount(rows.y, 1 - rows.findings.noise_score) + 1) ** 0.75
    return kept[np.lexsort(((rank + 0.5) / quota[y], ~rows.confirmed[kept], rank > 0, ~rows.protected[kept]))]


def budget_rows(budget: float, y: np.ndarray, protected: np.ndarray) -> int:
    """Return a budget as a count of rows, if it leaves room for every class and every protected row."""
    whole = isinstance(budget, Integral)
    if isinstance(budget, bool) or not isinstance(budget, Real) or not (budget >= 1 if whole else 0 < budget <= 1):
        raise ValueError(f"The budget must be a share in (0, 1] or a whole count of rows, not {budget!r}.")
    rows = int(budget) if whole else int(budget * len(y) + 1e-9)
    needed = int(protected.sum()) + np.count_nonzero(np.bincount(y[~protected]))
    if rows < needed:
        what = "the protected rows and one row of each other class" if protected.any() else "one row of each class"
        raise ValueError(f"A budget of {rows} rows cannot hold {what}. Raise it to at least {needed} rows.")
    return rows
