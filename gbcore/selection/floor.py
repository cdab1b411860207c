"""The rule that no class vanishes from a sample."""

import numpy as np

from gbcore.utils.per_row import look_up
from gbcore.utils.seeding import rank_in_class

CLASS_FLOOR = 5


def floor_rows(kept: np.ndarray, y: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Return the positions to add so that each class keeps `CLASS_FLOOR` rows, or all it has; least doubted first."""
    lacking = CLASS_FLOOR - np.bincount(y[kept], minlength=y.max(initial=0) + 1)
    spare = np.asarray(np.flatnonzero(~kept & look_up(lacking > 0, y)))
    return spare[rank_in_class(y[spare], doubt[spare]) < lacking[y[spare]]]


def floor_warning(labels: np.ndarray) -> str:
    """Say which classes needed the floor."""
    names = ", ".join(repr(label) for label in dict.fromkeys(labels.tolist()))
    return (
        f"Sampling left too few rows of class {names}; rows were added back to reach {CLASS_FLOOR}, or all there are."
    )
