"""Rows laid on a plane, for the report's map and for `plot_balls`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gbcore.utils.seeding import fixed_draw

_MOST_FITTED_ROWS = 1000
_MOST_EXACT_COLUMNS = 200


@dataclass(frozen=True)
class Plane:
    """Where rows fall in a picture."""

    points: np.ndarray
    """Across and up, for each row."""
    axis_names: tuple[str, str]
    is_exact: bool
    """Distances on the plane are the true ones, so balls can be drawn."""


def lay_on_plane(matrix: np.ndarray, names: Sequence[str]) -> Plane:
    """Keep two columns as they are, spread one column out at random, and project more on two principal components."""
    if matrix.shape[1] == 2:
        return Plane(matrix, (names[0], names[1]), is_exact=True)
    if matrix.shape[1] == 1:
        spread = np.random.default_rng(0).uniform(0, np.ptp(matrix) / 2 or 1, len(matrix))
        return Plane(np.column_stack([matrix, spread]), (names[0], "Random spread"), is_exact=False)
    centred = matrix - matrix.mean(axis=0)
    points = centred @ _principal_directions(centred[fixed_draw(len(centred), _MOST_FITTED_ROWS)])
    across, up = (points**2).sum(axis=0) / ((centred**2).sum() or 1)
    return Plane(
        points,
        (f"Principal component 1 ({across:.0%} of variance)", f"Principal component 2 ({up:.0%} of variance)"),
        is_exact=False,
    )


def _principal_directions(centred: np.ndarray) -> np.ndarray:
    if centred.shape[1] <= _MOST_EXACT_COLUMNS:
        return np.linalg.eigh(centred.T @ centred).eigenvectors[:, :-3:-1]
    from sklearn.utils.extmath import randomized_svd

    return randomized_svd(centred, 2, random_state=0)[2].T
