"""What each checked row may be used for. This is the one place that reads a check's origin.

Every check decides its own row. It *teaches* the audit about other rows unless it was chosen for its outcome. It
*measures* only as part of a random sample. Such a sample may take suspicious rows at a higher rate, so it is divided
into strata of suspicion within which the checked and the unchecked rows are alike (post-stratification).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, kstwobign

from gbcore.audit.checks import Checked
from gbcore.data.origin import Origin
from gbcore.metrics.comparison import wilson_interval

FEWEST_CHECKS = 10  # fewer decide their own rows and nothing else
_FEWEST_IN_STRATUM = 5
_AT_RANDOM = (Origin.RANDOM, Origin.TEST, Origin.QUEUED)
_ONE_SIDED = 0.95  # of the checks; if so many change the label, the confirmations were left out
# Levels of the tests. A needless stratum costs little, so it takes less evidence than refusing to measure.
_SPLIT_LEVEL, _REFUSAL_LEVEL = 0.2, 0.005
_NEGLIGIBLE = 0.03  # of the unchecked rows; so few may be poorly represented
_Z = 1.96


class Labels(NamedTuple):
    """Some rows' labels, as they looked before any check."""

    given: np.ndarray
    suspicion: np.ndarray  # any number that grows with the doubt about the label
    is_disputed: np.ndarray  # the features speak for another class

    def only(self, kept: np.ndarray) -> "Labels":
        return Labels(self.given[kept], self.suspicion[kept], self.is_disputed[kept])


class Sample(NamedTuple):
    """The checks that stand for the unchecked rows."""

    members: np.ndarray  # their places among all checks
    strata: np.ndarray  # of each member
    shares: np.ndarray  # of the unchecked rows, by stratum

    @property
    def weights(self) -> np.ndarray:
        """The share of the unchecked rows that each member stands for."""
        return (self.shares / np.bincount(self.strata))[self.strata]

    def mean(self, values: np.ndarray, unchecked: int) -> tuple[float, float]:
        """From a value for each check, predict the mean of so many unchecked rows. Return it with its variance.

        That is the sum over strata of share² · s² · (1 / checks + 1 / unchecked rows).
        """
        values, counts = values[self.members], np.bincount(self.strata)
        means = np.bincount(self.strata, values) / counts
        # A stratum without a surprise has not shown that there is none, so one more check counts as a coin toss.
        spread = (np.bincount(self.strata, (values - means[self.strata]) ** 2) + 0.25) / (counts - 1).clip(1)
        return float(self.shares @ means), float(spread @ (self.shares**2 / counts + self.shares / max(1, unchecked)))


def teaching_checks(checked: Checked, of_checked: Labels, classes: int) -> np.ndarray:
    """Flag the checks that say something about other rows with the same scores. None do, if they are too few."""
    is_wrong, teaches = checked.truth != of_checked.given, np.zeros(len(checked.truth), bool)
    for alike in (checked.came_from(*_AT_RANDOM, Origin.SUSPECT), checked.came_from(Origin.UNKNOWN)):
        if alike.any() and not _are_hand_picked(is_wrong[alike], of_checked.is_disputed[alike], 1 - 1 / classes):
            teaches |= alike
    return teaches & (teaches.sum() >= FEWEST_CHECKS)


def random_sample(
    checked: Checked, of_checked: Labels, unchecked: Labels, matrix: np.ndarray, cuts: Sequence[float] = ()
) -> Sample | None:
    """Return the checks that measure, or None if there are too few or they do not look like a random sample.

    `unchecked` are the other rows, or a random part of them. `matrix` is the transition matrix before any check, and
    `cuts` are suspicions at which to begin a new stratum if there are checks enough.
    """
    is_wrong, is_drawn = checked.truth != of_checked.given, checked.came_from(*_AT_RANDOM)
    most_wrong = 1 - 1 / len(matrix)
    if not len(unchecked.given):
        return Sample(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    if is_drawn.sum() < FEWEST_CHECKS:  # then the checks of unknown origin get a trial, under stricter tests
        is_drawn, most_wrong = is_drawn | checked.came_from(Origin.UNKNOWN), 0.5
        chance_of_no_mistake = np.prod(np.diag(matrix)[checked.truth[is_drawn]])
        if not is_wrong[is_drawn].any() and chance_of_no_mistake < _REFUSAL_LEVEL:
            return None
    if is_drawn.sum() < FEWEST_CHECKS or _are_hand_picked(
        is_wrong[is_drawn], of_checked.is_disputed[is_drawn], most_wrong
    ):
        return None

    # Where every row is checked, no row is left to stand for.
    members = np.flatnonzero(is_drawn & (of_checked.suspicion <= unchecked.suspicion.max()))
    drawn = of_checked.only(members)
    if (
        len(members) < FEWEST_CHECKS
        or (borders := _borders(drawn.suspicion, unchecked.suspicion, cuts, len(unchecked.given))) is None
    ):
        return None
    strata, of_unchecked = (np.searchsorted(borders, each.suspicion) for each in (drawn, unchecked))
    shares = np.bincount(of_unchecked, minlength=len(borders) + 1) / len(of_unchecked)
    # Each unchecked row counts at the rate at which its stratum was checked.
    expected = np.bincount(unchecked.given, (np.bincount(strata) / shares.clip(1e-12))[of_unchecked], len(matrix))
    if _favour_a_class(drawn.given, checked.truth[members], expected / expected.sum(), len(of_unchecked)):
        return None
    return Sample(members, strata, shares)


def share_interval(share: float, variance: float, checks: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for an estimate from so many checks."""
    is_extreme = share * (1 - share) < variance * _FEWEST_IN_STRATUM  # so near 0 or 1 that the variance says nothing
    return wilson_interval(share, 0.0 if is_extreme else float(np.sqrt(variance)), _Z, checks)


def _are_hand_picked(is_wrong: np.ndarray, is_disputed: np.ndarray, most_wrong: float) -> bool:
    """Whether rows seem to have been chosen by their outcome, which says nothing about the others.

    The signs: hardly a label was confirmed; only disputed ones were checked, and all confirmed; or clearly more than
    the share `most_wrong` of the plausible ones were wrong.
    """
    plausible = is_wrong[~is_disputed]
    is_one_sided = is_wrong.mean() >= _ONE_SIDED or (is_disputed.all() and not is_wrong.any())
    return bool(is_one_sided or plausible.sum() - most_wrong * len(plausible) > np.sqrt(len(plausible)))


def _borders(drawn: np.ndarray, others: np.ndarray, cuts: Sequence[float], rows: int) -> list[float] | None:
    """Divide the suspicions until the drawn ones lie like the others in each part, by the Kolmogorov-Smirnov test.

    Return the upper end of each stratum but the last, or None if a part that differs has too few checks to divide.
    """
    if not len(others):
        return []
    widest, gap, level = _widest_gap(drawn, others)
    for cut in [*cuts, widest] if level < _SPLIT_LEVEL else cuts:
        if _FEWEST_IN_STRATUM <= (drawn <= cut).sum() <= len(drawn) - _FEWEST_IN_STRATUM:
            lower = _borders(drawn[drawn <= cut], others[others <= cut], cuts, rows)
            upper = _borders(drawn[drawn > cut], others[others > cut], cuts, rows)
            return None if lower is None or upper is None else [*lower, cut, *upper]
    return None if level < _REFUSAL_LEVEL and gap * len(others) > _NEGLIGIBLE * rows else []


def _widest_gap(drawn: np.ndarray, others: np.ndarray) -> tuple[float, float, float]:
    """Return where the two distribution functions are furthest apart, how far, and the p-value of that."""
    points = np.r_[drawn, others]
    of_drawn, of_others = (np.searchsorted(np.sort(each), points, "right") / len(each) for each in (drawn, others))
    gaps, size = np.abs(of_drawn - of_others), np.sqrt(len(drawn) * len(others) / len(points))
    level = kstwobign.sf(gaps.max() * (size + 0.12 + 0.11 / size))  # Stephens' (1970) correction for small samples
    return float(points[gaps.argmax()]), float(gaps.max()), float(level)


def _favour_a_class(given: np.ndarray, truth: np.ndarray, shares: np.ndarray, others: int) -> bool:
    """Whether some label is far from its expected share, by binomial tests with Bonferroni's correction."""
    counts = np.bincount(given, minlength=len(shares))
    if (truth == truth[0]).all():
        counts = np.bincount(truth, minlength=len(shares))
    # The shares come from the other rows, which may be as few as the checks. Pooling both allows for that.
    shares = (shares * others + counts) / (others + len(given))
    tails = np.minimum(binom.cdf(counts, len(given), shares), binom.sf(counts - 1, len(given), shares))
    return bool(tails.min() * len(shares) < _REFUSAL_LEVEL)
