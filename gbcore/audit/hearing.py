"""What the features say of each row's true class, before its own label is looked at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gbcore.audit.blend import Blend, fit_blend
from gbcore.audit.channel import estimate_flips
from gbcore.audit.geometry import Scaling, geometric_chances
from gbcore.audit.proof import predictable_classes, proven_flips
from gbcore.audit.trees import FOLDS, Trees, grow_trees
from gbcore.columns.encoder import Encoder, Views
from gbcore.seeding import pilot_positions, random_keys, rank_in_class

# The costly witnesses hear this many rows at most, and the trees judge the others alone. The more rows there are, the
# less the trees need help, so neither time nor quality jumps.
_PANEL_ROWS = 16_000


class Channel(NamedTuple):
    """What is known of the table's labels as a whole."""

    flips: np.ndarray  # the chance of each given label (columns) for each true class (rows)
    proven: np.ndarray  # the same, as far as overlap cannot explain it
    is_predictable: np.ndarray  # by class
    is_intricate: bool  # what looks like an exception may be structure
    edge: float  # how much more the blend knows of the labels than the trees alone, as a share of what it knows
    is_smooth: bool  # random splits do as well as greedy ones


@dataclass(frozen=True)
class Hearing:
    """What was learned from a table's pilot rows; enough to judge any of its rows, on any machine."""

    channel: Channel
    scaling: Scaling
    trees: Trees
    trees_blend: Blend
    pilot: np.ndarray
    pilot_chances: np.ndarray

    def proba(self, X: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the chance of each true class for the trees' view of the rows at these positions of the table."""
        place = np.minimum(np.searchsorted(self.pilot, positions), len(self.pilot) - 1)
        proba, unseen = self.pilot_chances[place], self.pilot[place] != positions
        if unseen.any():
            proba[unseen] = self.trees_blend(self.trees.proba(X[unseen], positions[unseen] % FOLDS)[None])
        return proba


def hear(views: Views, encoder: Encoder, labels: np.ndarray, classes: int, seed: int, n_jobs: int | None) -> Hearing:
    """Learn from the `views` of the pilot rows of a table with these `labels`."""
    pilot = pilot_positions(len(labels))
    y, random_key = labels[pilot], random_keys(pilot, seed + 1)
    fold = (rank_in_class(y, random_key) + y) % FOLDS
    trees = grow_trees(views.trees, y, fold, encoder.categories, classes, seed, n_jobs)
    boosted = trees.proba(views.trees, fold)

    panel = np.sort(np.argsort(random_key)[:_PANEL_ROWS])
    few, given = views.take(panel), y[panel]
    smooth = grow_trees(few.trees, given, fold[panel], encoder.categories, classes, seed, n_jobs, random_splits=True)
    space = few.space[:]
    scaling = Scaling.fit(space, encoder.is_quantity)
    with threadpool_limits(1):  # how BLAS splits a sum changes its last digits, and the optimiser magnifies them
        geometric = geometric_chances(scaling(space), given, classes, seed, n_jobs)
        testimony = np.array([boosted[panel], *geometric, smooth.proba(few.trees, fold[panel])])

        def blended(flips: np.ndarray, sharpness: float) -> tuple[np.ndarray, Blend]:
            alone = fit_blend(boosted[None], y, flips, sharpness)
            proba = alone(boosted[None])
            proba[panel] = fit_blend(testimony, given, flips, sharpness)(testimony)
            return proba, alone

        of_labels, of_trees = blended(np.eye(classes), sharpness=0.5)
        blend_gain, trees_gain = (_gain(each, y) for each in (of_labels, of_trees(boosted[None])))
        flips = estimate_flips(of_labels, y)
        proba, alone = blended(flips, sharpness=3)
    is_predictable = predictable_classes(testimony, given) | predictable_classes(boosted[None], y)
    proven = proven_flips(of_labels, y, flips) if is_predictable.any() else np.eye(classes)
    is_intricate, edge = _is_intricate(testimony, given, trees.is_unfinished), 1 - trees_gain / max(blend_gain, 1e-9)
    is_smooth = _gain(testimony[-1], given) >= _gain(testimony[0], given)
    channel = Channel(flips, proven, is_predictable, is_intricate, float(np.clip(edge, 0, 1)), is_smooth)
    return Hearing(channel, scaling, trees, alone, pilot, proba.astype(np.float32))


def _gain(proba: np.ndarray, y: np.ndarray) -> float:
    """Return how much lower the log-loss is than that of guessing by the classes' shares."""
    return float(np.log((proba[np.arange(len(y)), y] + 1e-9) * len(y) / np.bincount(y)[y]).mean())


def _is_intricate(testimony: np.ndarray, y: np.ndarray, trees_improve: bool) -> bool:
    """Return whether the witnesses err because they have not learned the borders, rather than because classes overlap.

    Either of two signs will do. The trees are the best witness and still improving. Or the very nearest rows are the
    best beyond chance, though noise and overlap both favour a witness that averages over more rows.
    """
    trees, nearest, wider = testimony[:3].argmax(axis=2) == y
    if trees_improve and trees.sum() > max(nearest.sum(), wider.sum()):
        return True
    return all(nearest.sum() - other.sum() >= 2 * np.sqrt((nearest != other).sum() + 1) for other in (trees, wider))
