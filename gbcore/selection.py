"""Which rows an audited sample keeps, and why. Works on one value a row, never on the features."""

from enum import IntEnum
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from gbcore.audit.model import Findings
from gbcore.floor import floor_rows
from gbcore.seeding import rank_in_class

Budget = int | float | None


class Reason(IntEnum):
    """Why a row was kept (below `INTERIOR`) or left out."""

    BORDERLINE = 0
    SELECTED = 1
    PROTECTED = 2
    CONFIRMED = 3
    CLASS_FLOOR = 4
    INTERIOR = 5
    LOW_DENSITY = 6
    DOUBTFUL = 7
    OVER_BUDGET = 8
    NOT_SELECTED = 9
    AUDIT_NOISE = 10
    BALL_NOISE = 11


class Rows(NamedTuple):
    """What is known of each row before any ball is grown."""

    y: np.ndarray
    findings: Findings
    lot: np.ndarray
    protected: np.ndarray  # of a class that loses no row
    confirmed: np.ndarray  # a person has checked its label

    @property
    def is_noise(self) -> np.ndarray:
        """The audit's flags, but for the rows that the user vouches for."""
        return self.findings.is_noise & ~(self.protected | self.confirmed)


class Geometry(NamedTuple):
    """What the balls say of each row."""

    borderline: np.ndarray
    is_noise: np.ndarray
    is_low_density: np.ndarray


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


def set_aside(rows: Rows) -> np.ndarray:
    """Flag the rows that an audited sample leaves out before any ball is grown."""
    return rows.is_noise


def audited_reasons(rows: Rows, geometry: Geometry) -> np.ndarray:
    """Return the verdict of the audit and the balls together on each row."""
    reasons = ball_reasons(geometry)
    reasons[set_aside(rows)] = Reason.AUDIT_NOISE
    return reasons


def settle(reasons: np.ndarray, rows: Rows, budget: Budget) -> np.ndarray:
    """Apply to any sampler's verdicts what the user asked for, and the class floor."""
    reasons, y = reasons.copy(), rows.y
    reasons[rows.confirmed & np.isin(reasons, (Reason.BALL_NOISE, Reason.LOW_DENSITY))] = Reason.CONFIRMED
    reasons[rows.protected] = Reason.PROTECTED
    reasons[floor_rows(is_kept(reasons), y, rows.findings.noise_score + rows.lot * 1e-6)] = Reason.CLASS_FLOOR
    if budget is not None:
        kept = np.flatnonzero(is_kept(reasons))
        rank = rank_in_class(y[kept], rows.lot[kept])
        key = np.where(rows.protected[kept], -2, np.where(rank == 0, -1, rows.lot[kept]))
        reasons[kept[np.argsort(key)[budget_rows(budget, y, rows.protected) :]]] = Reason.OVER_BUDGET
    return reasons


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
