"""The share of wrong labels, with its interval."""

from typing import NamedTuple

import numpy as np

from gbcore.audit.checks import Checked, Revision
from gbcore.audit.noise_model import NoiseModel
from gbcore.utils.per_row import look_up
from gbcore.utils.seeding import fixed_draw

WANTED_MARGIN = 0.05  # to which `checks_wanted` would narrow the interval, either way
_Z = 1.96
_HIDDEN_FACTOR = 2  # mistakes that follow the features look right, so allow as many again as the features dispute
_DRAWS, _DRAWN_ROWS = 300, 4000


class NoiseRate(NamedTuple):
    """An estimate for the labels as they were given."""

    value: float  # unless it `is_measured`, only the mistakes that the features can see
    low: float
    high: float
    known: float  # the share that checks have shown to be wrong
    is_measured: bool  # by checks; otherwise the features alone bound it
    checks_wanted: int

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


def checked_rate(
    revision: Revision,
    chance_wrong: np.ndarray,
    y: np.ndarray,
    model: NoiseModel,
    checked_scores: np.ndarray,
    checked: Checked,
    seed: int,
) -> NoiseRate:
    """Count the checked rows, and add what the revision expects of the others, with a 95% credible interval."""
    rng, rows = np.random.default_rng(seed), len(y)
    known = float((checked.truth != y[checked.positions]).sum() / rows)
    others = rows - len(checked.positions)
    if not others:
        return NoiseRate(known, known, known, known, True, 0)
    few = np.setdiff1d(fixed_draw(rows, _DRAWN_ROWS + len(checked.positions)), checked.positions)
    expected = float(chance_wrong.sum() - chance_wrong[checked.positions].sum())
    rates = revision.rates(model.proba[few], y[few], checked_scores[few], _DRAWS, seed)
    shared = 1 + (model.design_effect - 1) * len(checked.truth) / rows  # the design effect among the checked rows
    rates = expected / others + (rates - np.median(rates)) * np.sqrt(shared)
    independent = max(1, round(others / model.design_effect))
    shares = rng.binomial(independent, rates.clip(0, 1)) / independent
    low, high = known + np.quantile(shares, [0.025, 0.975]) * others / rows
    value = known + expected / rows
    low, high = min(low, value), max(high, value)
    return NoiseRate(value, float(low), float(high), known, True, _checks_wanted(low, high, rows, len(checked.truth)))


def _checks_wanted(low: float, high: float, rows: int, done: int) -> int:
    """Return how many more rows, as in a simple random sample, would bring the interval down to `WANTED_MARGIN`."""
    middle, margin = min(0.5, (low + high) / 2), (high - low) / 2
    if margin <= WANTED_MARGIN:
        return 0
    needed = _Z**2 * middle * (1 - middle) / WANTED_MARGIN**2
    needed /= 1 + needed / rows  # the finite population correction
    more = needed * (1 - (WANTED_MARGIN / margin) ** 2 if done else 1)
    return int(min(rows - done, 10 * np.ceil(more / 10)))
