"""Why a row is kept or left out, and what is known of it by then."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gbcore.audit.findings import Findings
from gbcore.audit.noise_model import NoiseModel
from gbcore.groups.joining import Groups
from gbcore.utils.per_row import look_up, row_numbers
from gbcore.utils.seeding import random_keys

RARE_BELOW = 0.5  # of the mean class size; such a class is the point of its table, and is never thinned
SMALL_CLASS = 100  # rows; thinning a class below this saves nothing

_COPIED_NOISE = 0.08  # about twice what a few large groups make a clean table show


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

    y: np.ndarray  # with the checked labels in the place of the given ones
    groups: Groups
    findings: Findings
    seed: int
    protected: np.ndarray  # of a class that loses no row
    confirmed: np.ndarray  # a person has checked its label
    model: NoiseModel  # from which further checks start
    changed: int  # labels that a check has replaced
    newly_labelled: int = 0  # confirmed rows that had no label, so that nothing was checked

    @property
    def checks(self) -> int:
        return int(self.confirmed.sum()) - self.newly_labelled

    @property
    def random_key(self) -> np.ndarray:
        """Each row's draw in [0, 1)."""
        return random_keys(row_numbers(self.y), self.seed)

    @property
    def learns_copies(self) -> bool:
        """Whether a model should learn the labels of known groups, since more of their rows will come.

        Where much noise is identified, those labels are too often a mistake that was copied.
        """
        if not self.groups.recur:
            return False
        sizes = np.bincount(self.y, minlength=len(self.findings.identified))
        return bool(1 - np.average(np.diag(self.findings.identified), weights=sizes) < _COPIED_NOISE)

    @property
    def validation_groups(self) -> np.ndarray:
        """The groups that a classifier's folds keep together. Held-out rows must be as new as the rows to come."""
        return row_numbers(self.y) if self.learns_copies else self.groups.ids

    @property
    def vouched_for(self) -> np.ndarray:
        """The rows that are never dropped as noise."""
        return self.protected | self.confirmed

    @property
    def is_noise(self) -> np.ndarray:
        """The audit's flags, but for the rows that the user vouches for."""
        return self.findings.is_noise & ~self.vouched_for

    @property
    def is_suspect(self) -> np.ndarray:
        """The rows that are still worth a look."""
        return self.findings.is_suspect & ~self.confirmed

    @property
    def is_doubtful(self) -> np.ndarray:
        """The rows for which the features speak for another class, though their label may be right."""
        sizes = np.bincount(self.y)
        is_common = look_up(sizes >= max(SMALL_CLASS, RARE_BELOW * sizes.mean()), self.y)
        is_outweighed = self.model.proba.argmax(axis=1) != self.y
        return is_outweighed & is_common & ~self.vouched_for & (not self.model.is_underfitted)

    @property
    def is_exception(self) -> np.ndarray:
        """The rows that would break up their neighbours' balls."""
        return self.is_noise | self.is_doubtful


def is_kept(reasons: np.ndarray) -> np.ndarray:
    """Flag the rows whose reason keeps them."""
    return reasons < Reason.INTERIOR
