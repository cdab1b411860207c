"""Label noise made on purpose, for experiments."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.neighbors import NearestNeighbors

from gbcore.utils.seeding import Seed, resolve_seed

FlipKind = Literal["uniform", "paired", "boundary"]


def flip_labels(
    X: ArrayLike, y: ArrayLike, rate: float, *, kind: FlipKind = "uniform", random_state: Seed = 0
) -> np.ndarray:
    """Return a copy of `y` in which a share `rate` of the rows has another class.

    - `uniform`: random rows move to a random other class.
    - `paired`: random rows move to their class's fixed partner, the next class in a seeded cycle.
    - `boundary`: rows move to the class of the nearest row of another class, and the closer that row is, compared with
      the rows of their own class, the likelier they are to move. Only this kind reads `X`, which should be scaled.
    """
    if not 0 <= rate <= 1:
        raise ValueError(f"The noise rate is a share between 0 and 1, not {rate}.")
    classes, codes = np.unique(np.asarray(y), return_inverse=True)
    if len(classes) < 2:
        raise ValueError("Labels cannot be flipped with only one class.")
    rng = np.random.default_rng(resolve_seed(random_state))
    chance = None
    if kind == "uniform":
        wrong = (codes + rng.integers(1, len(classes), len(codes))) % len(classes)
    elif kind == "paired":
        cycle = rng.permutation(len(classes))
        wrong = np.roll(cycle, -1)[np.argsort(cycle)][codes]
    elif kind == "boundary":
        wrong, closeness = _nearest_other_class(np.asarray(X, dtype=float), codes)
        chance = rankdata(closeness) ** 3
        chance /= chance.sum()
    else:
        raise ValueError(f"Unknown kind of noise {kind!r}. Choose 'uniform', 'paired' or 'boundary'.")
    flipped = rng.choice(len(codes), round(rate * len(codes)), replace=False, p=chance)
    codes[flipped] = wrong[flipped]
    return classes[codes]


def _nearest_other_class(X: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's nearest other class, and its distance to its own class as a share of both distances."""
    alternative, closeness = np.empty_like(codes), np.empty(len(codes))
    for code in range(codes.max() + 1):
        own = codes == code
        away, nearest = NearestNeighbors(n_neighbors=1).fit(X[~own]).kneighbors(X[own])
        home = NearestNeighbors(n_neighbors=1).fit(X[own]).kneighbors()[0] if own.sum() > 1 else away
        alternative[own] = codes[~own][nearest[:, 0]]
        closeness[own] = (1 - away / np.maximum(home + away, 1e-300))[:, 0]
    return alternative, closeness
