"""Randomness that depends on the seed and a row's position alone, so any thread or machine draws the same."""

import numpy as np
from sklearn.utils import check_random_state

from gbcore.utils.per_row import map_rows

Seed = int | np.random.RandomState | None

PILOT_ROWS = 100_000
_OWN_SEED = 0x6762666C6F77  # "gbflow"; a common seed would draw the very rows that a user has flipped with it


def resolve_seed(random_state: Seed) -> int:
    """Turn scikit-learn's forms of `random_state` into one integer."""
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))


def random_keys(positions: np.ndarray, seed: int) -> np.ndarray:
    """Return one uniform draw in [0, 1) for each position: its term of the seed's SplitMix64 sequence."""
    return map_rows(_split_mix, positions, start=np.random.SeedSequence(seed).generate_state(1, np.uint64))


def _split_mix(positions: np.ndarray, start: np.ndarray) -> np.ndarray:
    bits = positions.astype(np.uint64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits += start
    return _scramble(bits)


def unit_draws(units: np.ndarray, seed: int) -> np.ndarray:
    """Map each 64-bit hash to an evenly spread number in [0, 1)."""
    return map_rows(_scramble, units + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64))


def _scramble(bits: np.ndarray) -> np.ndarray:
    """Map 64-bit integers, which are overwritten, to evenly spread numbers in [0, 1) by SplitMix64's mixing."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits >>= np.uint64(11)
    return bits * 2.0**-53


def pilot_positions(rows: int) -> np.ndarray:
    """Return the ascending positions that stand for a table when something is learned from it: all, if it is small."""
    return fixed_draw(rows, PILOT_ROWS)


def fixed_draw(rows: int, most: int) -> np.ndarray:
    """Return the ascending positions of at most `most` random rows, the same on every call."""
    if rows <= most:
        return np.arange(rows)
    return np.sort(np.random.default_rng(_OWN_SEED).choice(rows, most, replace=False))


def positions_of(flags: np.ndarray) -> np.ndarray:
    """Return the positions of the flagged rows, in half the memory of NumPy's own where they fit."""
    return np.flatnonzero(flags).astype(np.int32 if len(flags) < 2**31 else np.int64)


def stable_order(values: np.ndarray) -> np.ndarray:
    """Return what a stable `argsort` does for finite floats, several times sooner.

    NumPy sorts integers with vector instructions. Each value's leading bits and its position make one integer, and a
    merge sort mends the few places where the other bits matter.
    """
    bits = (values + np.float64(0)).view(np.int64)  # the sum turns -0.0 into 0.0
    bits ^= (bits >> 63) & np.int64(2**63 - 1)  # negative floats ascend as their bits descend
    of_position = (1 << len(values).bit_length()) - 1
    order = np.sort(bits & ~of_position | np.arange(len(values))) & of_position
    return order[np.argsort(values[order], kind="stable")]


def rank_in_class(y: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Return each row's place, from 0, when the rows of its class are put in ascending order of `key`."""
    order, sizes = stable_order(key), np.bincount(y)
    order = order[np.argsort(y[order].astype(np.min_scalar_type(len(sizes))), kind="stable")]  # a radix sort, if short
    rank = np.empty(len(y), np.int64)
    rank[order] = np.arange(len(y)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return rank
