"""Scores with intervals over groups, and the one paired comparison of two models.

Standard errors follow from each group's influence on a score (the delta method with a cluster-robust variance; Liang
and Zeger, 1986), so they cost one pass over the rows. The degrees of freedom are Satterthwaite's (1946).
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

FEWEST_GROUPS = 10  # behind a score; with fewer, no interval holds its level
NO_INTERVAL = (np.nan, np.nan)
_LOSSES = ("log_loss", "adjusted_log_loss", "cost", "mean_distance")  # lower is better, and they have no upper bound
_LOSS_FACTOR = 5  # a point of accuracy counts as much as 5% of a loss
_NEGLIGIBLE_LOSS = 0.05  # is added to both, since twice next to nothing is no loss
_EARLIER_GROUPS = 1000  # among which a known error is divided, so that it costs no degrees of freedom
_THRESHOLD_PAIR = ("accuracy", "balanced_accuracy")  # a shifted threshold trades one for the other


class Score(NamedTuple):
    """A score on some rows, or the difference between two scores on the same rows."""

    value: float
    influence: np.ndarray  # of each group; the score's error is about the sum of these
    support: int  # the groups in the smallest part of the rows that the score depends on, such as a rare class

    @property
    def error(self) -> float:
        groups = len(self.influence)
        return float(np.sqrt(np.square(self.influence, dtype=float).sum() * groups / max(1, groups - 1)))

    def quantile(self, tail: float) -> float:
        """Return the multiple of the error that chance exceeds with this probability, by Student's t."""
        squares = np.square(self.influence, dtype=float)
        freedom = 2 * squares.mean() ** 2 * len(squares) / squares.var() if squares.var() > 0 else np.inf
        return float(stdtrit(np.clip(freedom, 1, max(1, len(squares) - 1)), 1 - tail))

    def minus(self, other: "Score") -> "Score":
        return Score(self.value - other.value, self.influence - other.influence, min(self.support, other.support))

    def is_loss(self, tolerance: float, tail: float) -> bool:
        """Whether a gain is a loss beyond the tolerance, and beyond what chance gives with the probability `tail`."""
        return -self.value > max(tolerance + 1e-12, self.quantile(tail) * self.error)


def mean_score(values: np.ndarray, groups: np.ndarray | None = None) -> Score:
    """Return the mean of a value for each row. `groups` are numbered from 0 without gaps."""
    influence = by_group((values - values.mean(dtype=float)) / len(values), groups)
    return Score(float(values.mean(dtype=float)), influence, len(influence))


def by_group(influence: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    return (influence if groups is None else np.bincount(groups, influence)).astype(np.float32, copy=False)


def interval(name: str, score: Score) -> tuple[float, float]:
    """Return a score's 95% interval, or `NO_INTERVAL` if it rests on too few groups.

    A loss is taken as log-normal. A share gets Wilson's interval for its effective rows (Korn and Graubard, 1998).
    """
    value, error, t = score.value, score.error, score.quantile(0.025)
    if score.support < FEWEST_GROUPS or not np.isfinite(value):
        return NO_INTERVAL
    if name in _LOSSES:
        factor = float(np.exp(t * error / value)) if value > 0 else np.nan
        return value / factor, value * factor
    if name == "weighted_kappa":  # which lies between -1 and 1, so half way up from -1 it is a share
        low, high = wilson_interval((1 + value) / 2, error / 2, t, score.support)
        return 2 * low - 1, 2 * high - 1
    return wilson_interval(value, error, t, score.support)


def wilson_interval(value: float, error: float, multiple: float, support: float) -> tuple[float, float]:
    """Return the interval of a share, for as many rows as give this error; at 0 or 1, for the `support`."""
    is_extreme = error == 0 or not 0 < value < 1
    weight = multiple**2 / (support if is_extreme else value * (1 - value) / error**2)
    centre, margin = value + weight / 2, np.sqrt(max(0, weight * value * (1 - value)) + weight**2 / 4)
    return float(min(value, (centre - margin) / (1 + weight))), float(max(value, (centre + margin) / (1 + weight)))


@dataclass(frozen=True)
class Comparison:
    """The scores of two models on the same rows."""

    ours: Mapping[str, Score]
    theirs: Mapping[str, Score]

    def interval(self, name: str) -> tuple[float, float]:
        """Return the 95% interval of our score minus theirs, or `NO_INTERVAL` if it rests on too few groups."""
        difference = self.ours[name].minus(self.theirs[name])
        if difference.support < FEWEST_GROUPS or not np.isfinite(difference.value):
            return NO_INTERVAL
        margin = difference.quantile(0.025) * difference.error
        return difference.value - margin, difference.value + margin

    def gain(self, name: str) -> Score:
        """Return by how much our model is better, in units of accuracy. A loss counts by its ratio."""
        ours, theirs = self.ours[name], self.theirs[name]
        return _on_log_scale(ours).minus(_on_log_scale(theirs)) if name in _LOSSES else ours.minus(theirs)

    def losses(self, names: Iterable[str], tolerance: float, tail: float) -> list[str]:
        """Return the scores in which our model clearly loses, the worst first.

        Where AUC is compared too, accuracy and balanced accuracy may be traded, as long as their sum does not fall.
        """
        gains = {name: gain for name in names if np.isfinite((gain := self.gain(name)).value)}
        lost = [name for name, gain in gains.items() if gain.is_loss(tolerance, tail)]
        if {*_THRESHOLD_PAIR, "roc_auc"} <= gains.keys():
            plain, balanced = (gains[name] for name in _THRESHOLD_PAIR)
            both = Score(plain.value + balanced.value, plain.influence + balanced.influence, balanced.support)
            if max(plain.value, balanced.value) > 0 and not both.is_loss(tolerance, tail):
                lost = [name for name in lost if name not in _THRESHOLD_PAIR]
        return sorted(lost, key=lambda name: gains[name].value)


def independent_gain(name: str, score: Score, earlier: float, its_interval: Sequence[float]) -> Score:
    """Return by how much a score is better than one on other rows, of which only the 95% interval is known."""
    low, high = its_interval
    pieces = np.full(_EARLIER_GROUPS, (high - low) / (2 * 1.96) / np.sqrt(_EARLIER_GROUPS), np.float32)
    now = Score(score.value, np.r_[score.influence, 0 * pieces], score.support)
    then = Score(earlier, np.r_[0 * score.influence, pieces], score.support)
    return Comparison({name: now}, {name: then}).gain(name)


def with_control_variate(name: str, score: Score, control: Score, control_elsewhere: Score) -> Score:
    """Correct a score by how much better another model, the control, does on its rows than on other random rows.

    The result is score - b * (control - control_elsewhere), with the b that gives the least variance (the regression
    estimator of two-phase sampling; Cochran, 1977). Since b is fitted to the same rows, their residuals are enlarged
    by their leverage (HC3; MacKinnon and White, 1985).
    """
    variance = control.error**2 + control_elsewhere.error**2
    if not variance > 0 or min(control.support, control_elsewhere.support) < FEWEST_GROUPS:
        return score
    slope = float(score.influence @ control.influence) / variance
    value = score.value - slope * (control.value - control_elsewhere.value)
    leverage = np.square(control.influence) / variance
    residuals = (score.influence - slope * control.influence) / (1 - leverage)
    influence = np.r_[residuals, slope * control_elsewhere.influence]
    return Score(float(np.clip(value, 0, np.inf if name in _LOSSES else 1)), influence, score.support)


def _on_log_scale(loss: Score) -> Score:
    value = loss.value + _NEGLIGIBLE_LOSS
    return Score(-np.log(value) / _LOSS_FACTOR, -loss.influence / np.float32(value * _LOSS_FACTOR), loss.support)
