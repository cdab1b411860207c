"""The share of wrong labels, with its interval."""

from typing import NamedTuple

import numpy as np

from gbcore.audit.checks import Checked, Revision
from gbcore.audit.hearing import Channel

WANTED_MARGIN = 0.05  # to which `checks_wanted` would narrow the interval, either way
_Z = 1.96
_HIDDEN_FACTOR = 2  # mistakes that follow the features look right, so allow as many again as the features dispute
_DRAWS, _DRAWN_ROWS = 300, 4000


class NoiseRate(NamedTuple):
    """An estimate for the labels as they were given."""

    value: float
    low: float
    high: float
    known: float  # the share that checks have shown to be wrong
    is_measured: bool  # by checks; otherwise the features alone bound it
    checks_wanted: int

    def remaining(self) -> tuple[float, float, float]:
        """Return the estimate and its bounds once the checked labels are corrected."""
        return max(0.0, self.value - self.known), max(0.0, self.low - self.known), max(0.0, self.high - self.known)


def unchecked_rate(
    chance_wrong: np.ndarray, is_disputed: np.ndarray, y: np.ndarray, channel: Channel, checked: Checked
) -> NoiseRate:
    """Bound the rate by the flips that are proven, and by the labels that the features dispute."""
    is_wrong, chance_wrong, rows = checked.truth != y[checked.positions], chance_wrong.copy(), len(y)
    chance_wrong[checked.positions] = is_wrong
    value, known = float(chance_wrong.mean(dtype=float)), float(is_wrong.sum() / rows)
    worst = 1 - 1 / len(channel.flips)
    proven = min(value, float(1 - np.diag(channel.proven)[y].mean()))
    low = max(known, proven - _Z * np.sqrt(proven * (1 - proven) / rows))
    high = _HIDDEN_FACTOR * (is_disputed | ~channel.is_predictable[y]).mean() + _Z**2 / rows
    high = max(value, min(worst, high + known))
    return NoiseRate(value, float(low), float(high), known, False, _checks_wanted(low, high, rows, 0))


def checked_rate(
    revision: Revision,
    chance_wrong: np.ndarray,
    proba: np.ndarray,
    y: np.ndarray,
    opinions: np.ndarray,
    checked: Checked,
    seed: int,
) -> NoiseRate:
    """Count the checked rows, and add what the revision expects of the others, with a 95% credible interval."""
    rng, rows = np.random.default_rng(seed), len(y)
    known = float((checked.truth != y[checked.positions]).sum() / rows)
    others = np.setdiff1d(np.arange(rows), checked.positions, assume_unique=True)
    if not len(others):
        return NoiseRate(known, known, known, known, True, 0)
    few = rng.permutation(others)[:_DRAWN_ROWS]
    rates = revision.rates(proba[few], y[few], opinions[few], _DRAWS, seed)
    rates += chance_wrong[others].mean() - np.median(rates)
    low, high = known + np.quantile(rng.binomial(len(others), rates.clip(0, 1)), [0.025, 0.975]) / rows
    value = known + float(chance_wrong[others].sum() / rows)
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
