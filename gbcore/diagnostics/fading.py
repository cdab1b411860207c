"""Whether a class fades out towards the newest rows, as it does while its labels take time to arrive.

A stretch of newest rows has O rows of a class where E are expected. It counts if O / E is small, and if a Poisson count
with the mean E / D is hardly ever as small as O / D, where D is the mean size of a row's group. E is taken first from
the class's share in the earlier rows, which is quick, and then from the features, since a season moves those too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson

from gbcore.diagnostics.batches import FEWEST_ROWS, Reference

_FADED_BELOW = 0.2  # of the expected rows; seasons in the real histories leave more than this
_CHANCE = 1e-4  # for each stretch and class, of which a table has some dozens
_LONGER_BY = 1.4  # each stretch than the one before, up to half of the rows
_LEAST_FORETOLD = 0.5  # of a class's earlier share; if the features expect less, they explain its decline


class Fade(NamedTuple):
    """The newest rows, and how many of them have the fading class."""

    rows: np.ndarray
    code: int
    found: int
    expected: float


def find_fade(times: np.ndarray, y: np.ndarray, learn: Callable[[np.ndarray], Reference]) -> Fade | None:
    """Return the clearest fade, if the features do not explain it. `learn` fits trees to the rows at some positions."""
    by_shares = _by_shares(times, y)
    if by_shares is None:
        return None
    newest = learn(np.flatnonzero(times < times[by_shares.rows].min())).predict(by_shares.rows)
    found, expected = int((newest.y == by_shares.code).sum()), float(newest.proba[:, by_shares.code].sum())
    is_foretold = expected / len(newest.rows) < _LEAST_FORETOLD * by_shares.expected / len(by_shares.rows)
    size = np.bincount(newest.groups)[newest.groups].mean()
    if is_foretold or found >= _FADED_BELOW * expected or poisson.cdf(found / size, expected / size) >= _CHANCE:
        return None
    return Fade(newest.rows, by_shares.code, found, expected)


def _by_shares(times: np.ndarray, y: np.ndarray) -> Fade | None:
    dated = np.flatnonzero(np.isfinite(times))
    totals, descending = np.bincount(y[dated]), np.sort(times[dated])[::-1]
    best, least, size = None, np.log(_CHANCE), float(FEWEST_ROWS)
    while size <= len(dated) / 2:
        rows, size = np.flatnonzero(times >= descending[int(size) - 1]), size * _LONGER_BY
        if len(dated) - len(rows) < FEWEST_ROWS:  # nearly all rows have one time
            break
        found = np.bincount(y[rows], minlength=len(totals))
        expected = (totals - found) * len(rows) / (len(dated) - len(rows))
        # The logarithm of Chernoff's bound on the Poisson tail, which stays finite for the clearest fades.
        chances = found - expected + found * np.log((expected + 1e-9) / np.maximum(found, 1))
        chances[found >= _FADED_BELOW * expected] = 0
        if chances.min() < least:
            code, least = int(chances.argmin()), chances.min()
            best = Fade(rows, code, int(found[code]), float(expected[code]))
    return best
