"""The order in which to check labels."""

import numpy as np

_RANDOM_EVERY = 2  # every second row is a random one: those measure the rate, and the suspects find the mistakes
_ENOUGH_RANDOM = 400  # checks, which measure any rate to five points


def check_order(
    noise_score: np.ndarray, is_suspect: np.ndarray, random_key: np.ndarray, is_checked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the unchecked rows, the most useful first, and which of those were drawn at random."""
    rows = np.flatnonzero(~is_checked)
    by_suspicion, by_key = np.empty((2, len(rows)))
    by_suspicion[np.lexsort((-noise_score[rows], ~is_suspect[rows]))] = np.arange(len(rows)) / (_RANDOM_EVERY - 1)
    by_key[np.argsort(random_key[rows])] = np.arange(len(rows)) + 0.99
    by_key[by_key > _ENOUGH_RANDOM - is_checked.sum() / _RANDOM_EVERY] += is_suspect[rows].sum()
    order = np.argsort(np.minimum(by_suspicion, by_key), kind="stable")
    return rows[order], (by_key < by_suspicion)[order]
