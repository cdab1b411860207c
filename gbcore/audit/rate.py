"""The share of wrong labels, with its interval."""

from typing import NamedTuple

import numpy as np

from gbcore.audit.checks import Checked
from gbcore.audit.measuring import Sample, share_interval
from gbcore.audit.noise_model import NoiseModel
from gbcore.utils.per_row import look_up

WANTED_MARGIN = 0.05  # to which `checks_wanted` would narrow the interval, either way
_Z = 1.96
_HIDDEN_FACTOR = 2  # mistakes that follow the features look right, so allow as many again as the features dispute


class NoiseRate(NamedTuple):
    """An estimate for the labels as they were given."""

    value: float  # unless it `is_measured`, only the mistakes that the features can see
    low: float
    high: float
    known: float  # the share that checks have shown to be wrong
    is_measured: bool  # by checks; otherwise the features alone bound it
    checks_wanted: int
    sampled: int = 0  # the checks that measure it

    def remaining(self) -> tuple[float, float, float]:
        """Return the estimate and its bounds once the checked labels are corrected."""
        return max(0.0, self.value - self.known), max(0.0, self.low - self.known), max(0.0, self.high - self.known)


def unchecked_rate(chance_wrong: np.ndarray, y: np.ndarray, model: NoiseModel, checked: Checked) -> NoiseRate:
    """Return the rate that the features can see, between the identified rate and a multiple of the disputed labels."""
    is_wrong, chance_wrong, rows = checked.truth != y[checked.positions], chance_wrong.copy(), len(y)
    chance_wrong[checked.positions] = is_wrong
    value, known = float(chance_wrong.mean(dtype=float)), float(is_wrong.sum() / rows)
    independent, worst = rows / model.design_effect, 1 - 1 / len(model.is_predictable)
    identified = min(value, float(1 - look_up(np.diag(model.transitions.identified), y).mean()))
    low = max(known, identified - _Z * np.sqrt(identified * (1 - identified) / independent))
    is_disputed = (model.proba.argmax(axis=1) != y) | look_up(~model.is_predictable, y)
    high = max(value, min(worst, _HIDDEN_FACTOR * is_disputed.mean() + _Z**2 / independent + known))
    return NoiseRate(value, float(low), float(high), known, False, _checks_wanted(low, high, rows, 0))


def measured_rate(
    chance_wrong: np.ndarray, y: np.ndarray, model: NoiseModel, checked: Checked, sample: Sample
) -> NoiseRate:
    """Count the checked rows, and add the others' chances of being wrong, corrected by their error on the sample.

    This is the difference estimator (Särndal and others, 1992). A poor chance widens the interval, and adds no bias.
    """
    rows, at = len(y), checked.positions
    is_wrong, others = checked.truth != y[at], rows - len(at)
    known = float(is_wrong.sum() / rows)
    if not others:
        return NoiseRate(known, known, known, known, True, 0, rows)
    error, variance = sample.mean(is_wrong - chance_wrong[at], others)
    share = float(np.clip((chance_wrong.sum(dtype=float) - chance_wrong[at].sum()) / others + error, 0, 1))
    variance *= 1 + (model.design_effect - 1) * len(at) / rows  # the design effect among the checked rows
    value, low, high = (
        known + each * others / rows for each in (share, *share_interval(share, variance, len(sample.members)))
    )
    return NoiseRate(value, low, high, known, True, _checks_wanted(low, high, rows, len(at)), len(sample.members))


def _checks_wanted(low: float, high: float, rows: int, done: int) -> int:
    """Return how many more rows, as in a simple random sample, would bring the interval down to `WANTED_MARGIN`."""
    middle, margin = min(0.5, (low + high) / 2), (high - low) / 2
    if margin <= WANTED_MARGIN:
        return 0
    needed = _Z**2 * middle * (1 - middle) / WANTED_MARGIN**2
    needed /= 1 + needed / rows  # the finite population correction
    more = needed * (1 - (WANTED_MARGIN / margin) ** 2 if done else 1)
    return int(min(rows - done, 10 * np.ceil(more / 10)))
