"""The noise model: each row has an unknown true class k, and P(label j | x) = sum over k of p(k | x) * T[k, j].

p is a stack of out-of-fold learners, and T the transition matrix. The fit has three steps: stack the learners to
predict the labels as they are, estimate T from that, and stack them again to predict true classes through T. With
several votes a row, the learners see their consensus, and the last stack goes through the annotators' own matrices.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gbcore.audit.annotators import fit_consensus
from gbcore.audit.boosting import FOLDS, FoldBoosters, fit_fold_boosters
from gbcore.audit.distances import Scaling
from gbcore.audit.learners import Subsample, out_of_fold_proba, predictable_classes, random_splits
from gbcore.audit.stack import Stack, fit_stack
from gbcore.audit.transition import Transitions, estimate_transitions
from gbcore.data.rows import CHUNK_ROWS, Rows
from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import design_effect
from gbcore.utils.per_row import map_rows
from gbcore.utils.seeding import pilot_positions, random_keys
from gbcore.utils.threads import limit_libraries

# The costly learners see this many rows at most, and LightGBM alone scores the others. The more rows there are, the
# less it needs those learners, so beyond `_AMPLE_ROWS` the subsample shrinks again. Neither time nor quality jumps.
_SUBSAMPLE_ROWS, _AMPLE_ROWS, _LEAST_SUBSAMPLE = 16_000, 30_000, 6_000
_NEARLY_ALL = 0.95
_MOST_OF_A_GROUP = 200  # rows in the subsample; leaving a group out costs the cube of its size
# The sum of the stack's weights before the labels are seen. True classes are sharper than noisy labels.
_WEIGHT_FOR_LABELS, _WEIGHT_FOR_CLASSES = 0.5, 3.0


class NoiseModel(NamedTuple):
    """The fitted model of one table, and what else its learners have shown about that table."""

    proba: np.ndarray  # p: each row's probability of each true class, from its features alone
    transitions: Transitions
    is_predictable: np.ndarray  # by class
    design_effect: float  # this many rows say as much as one independent row
    scaling: Scaling
    boosters: FoldBoosters
    folds: np.ndarray  # for each row, the booster that has not seen it
    stacking_gain: float  # how much more the stack knows of the labels than one learner, as a share of what it knows
    is_smooth: bool  # random splits predict as well as greedy ones
    is_underfitted: bool  # the learners err because they have not learned the borders, not because classes overlap


def fit_noise_model(rows: Rows, pred_probs: np.ndarray | None = None) -> NoiseModel:
    """Fit the model. `pred_probs` are the out-of-fold probabilities of one more learner, for all rows."""
    pilot, views, categories = pilot_positions(len(rows.y)), rows.pilot, rows.encoder.categories
    folds = assign_folds(rows.y, rows.groups.ids, rows.seed + 1, FOLDS)
    y, groups, pilot_folds = rows.y[pilot], rows.groups.ids[pilot], folds[pilot]
    targets = np.eye(rows.classes)[y]
    few = _subsample(groups, rows.seed)
    space = views.space[few]
    scaling = Scaling.fit(space, rows.encoder.is_quantity)
    trees, scored, terms = views.trees[few], rows.encoder.scored, views.terms and views.terms[few]
    subsample = Subsample(
        trees, categories, scored, scaling(space), targets[few], groups[few], pilot_folds[few], rows.seed, terms
    )
    with limit_libraries(1):  # how BLAS splits a sum changes its last digits, and the optimiser magnifies them
        named = out_of_fold_proba(subsample, rows.n_jobs)

    # The trees alone score the rows outside the subsample, so they have a rival only if there are few such rows.
    best = max(float((each.argmax(axis=1) == y[few]).mean()) for each in named.values())
    rival = best if len(few) >= _NEARLY_ALL * len(rows.y) else 0.0
    boosters = fit_fold_boosters(
        views.trees, y, pilot_folds, categories, rows.classes, rows.seed, rows.n_jobs, rival=rival
    )
    boosted = rows.apply("Scoring labels", "trees", boosters.proba, folds)
    of_all_rows = [boosted] if pred_probs is None else [boosted, pred_probs]
    of_pilot = np.array([each[pilot] for each in of_all_rows], dtype=float)
    effect = design_effect(targets - of_pilot[0], groups)
    if not boosters.is_dropped:
        named = random_splits(subsample, rows.n_jobs) | named

    with limit_libraries(1):
        of_few = np.array([*of_pilot[:, few], *named.values()])

        def stacked(likelihood: np.ndarray, prior_weight: float) -> tuple[np.ndarray, Stack]:
            """Return the pilot rows' probabilities, and the stack for the rows outside the subsample."""
            outside = fit_stack(of_pilot, likelihood, prior_weight, effect)
            proba = outside(of_pilot)
            proba[few] = fit_stack(of_few, likelihood[few], prior_weight, effect)(of_few)
            return proba, outside

        is_predictable = predictable_classes(of_few, y[few], effect) | predictable_classes(of_pilot, y, effect)
        label_proba, _ = stacked(targets, _WEIGHT_FOR_LABELS)
        transitions = estimate_transitions(label_proba, y, is_predictable, effect)
        of_classes, outside = stacked(transitions.matrix.T[y], _WEIGHT_FOR_CLASSES)
        if rows.votes:
            likelihood = fit_consensus(
                rows.votes.among(pilot), targets.shape, of_classes, transitions.matrix
            ).likelihood
            of_classes, outside = stacked(likelihood, _WEIGHT_FOR_CLASSES)
        boosted_alone = fit_stack(of_pilot[:1], targets, _WEIGHT_FOR_LABELS, effect)(of_pilot[:1])

    proba = map_rows(_stacked_in_chunks, *of_all_rows, stack=outside)
    proba[pilot] = of_classes
    stacking_gain = _gain(label_proba, boosted_alone, y)
    if "terms" in named:  # a model can be that learner just as well
        stacking_gain = min(stacking_gain, _gain(label_proba[few], named["terms"], y[few]))
    # Greedy trees are dropped only when a smooth learner is far ahead of them.
    is_smooth = boosters.is_dropped or _information(named["random splits"], y[few]) >= _information(of_few[0], y[few])
    is_underfitted = _is_underfitted(of_few[0], named, y[few], boosters.is_unfinished)
    return NoiseModel(
        proba, transitions, is_predictable, effect, scaling, boosters, folds, stacking_gain, is_smooth, is_underfitted
    )


def _stacked_in_chunks(*of_learners: np.ndarray, stack: Stack) -> np.ndarray:
    proba = np.empty(of_learners[0].shape, np.float32)
    for start in range(0, len(proba), CHUNK_ROWS):
        chunk = slice(start, start + CHUNK_ROWS)
        proba[chunk] = stack(np.array([each[chunk] for each in of_learners]))
    return proba


def _subsample(groups: np.ndarray, seed: int) -> np.ndarray:
    """Return the ascending positions of random rows."""
    shuffled = np.argsort(random_keys(np.arange(len(groups)), seed + 4))
    rank_in_group = pd.Series(shuffled).groupby(groups[shuffled]).cumcount().to_numpy()
    size = np.clip(_SUBSAMPLE_ROWS * _AMPLE_ROWS // len(groups), _LEAST_SUBSAMPLE, _SUBSAMPLE_ROWS)
    return np.sort(shuffled[rank_in_group < _MOST_OF_A_GROUP][:size])


def _information(proba: np.ndarray, y: np.ndarray) -> float:
    """Return how much lower the log-loss is than that of guessing by the classes' shares."""
    return float(np.log((proba[np.arange(len(y)), y] + 1e-9) * len(y) / np.bincount(y)[y]).mean())


def _gain(stacked: np.ndarray, alone: np.ndarray, y: np.ndarray) -> float:
    return float(np.clip(1 - _information(alone, y) / max(_information(stacked, y), 1e-9), 0, 1))


def _is_underfitted(boosted: np.ndarray, named: dict[str, np.ndarray], y: np.ndarray, is_unfinished: bool) -> bool:
    """Return whether LightGBM is the best learner and still improving, or the very nearest rows are the best.

    Noise and overlap both favour a learner that averages over more rows. The second sign is McNemar's test.
    """
    trees, nearest, wider = np.array([boosted, named["nearest rows"], named["wider neighbours"]]).argmax(axis=2) == y
    if is_unfinished and trees.sum() > max(nearest.sum(), wider.sum()):
        return True
    return all(nearest.sum() - other.sum() >= 2 * np.sqrt((nearest != other).sum() + 1) for other in (trees, wider))
