"""The learners of the audit. Each gives every row a probability of each label, without having seen the row's group."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from gbcore.audit import distances
from gbcore.audit.boosting import fit_fold_boosters
from gbcore.audit.terms import term_regression
from gbcore.utils.progress import tracked
from gbcore.utils.relevance import FEWEST_SCREENED, telling_features
from gbcore.utils.threads import thread_map

_MOST_LINEAR_FEATURES = 1000  # of more, the kernel's features serve alone
_MOST_TELLING = 0.1  # share of the features; with more, the distances over all of them serve
_PREDICTABLE_ABOVE = 2.75  # standard errors of AUC, which few tables of pure noise pass with their best learner


class Subsample(NamedTuple):
    """The rows on which every learner is fitted."""

    trees: np.ndarray  # the features for boosters
    categories: list[int]
    scored: list[int]  # the features that are class scores of a text, an embedding or codes
    space: np.ndarray  # the features for distances, scaled
    targets: np.ndarray  # the labels, one-hot
    groups: np.ndarray
    folds: np.ndarray
    seed: int
    terms: Any = None  # of texts and embeddings, as a sparse matrix


Learner = Callable[[Subsample], dict[str, np.ndarray]]
"""Returns out-of-fold probabilities by name. Variants that share their work come from one learner."""


def random_splits(rows: Subsample, n_jobs: int | None) -> dict[str, np.ndarray]:
    """This learner runs after the greedy trees, and only if they were not dropped."""
    y, classes = rows.targets.argmax(axis=1), rows.targets.shape[1]
    boosters = fit_fold_boosters(
        rows.trees, y, rows.folds, rows.categories, classes, rows.seed, n_jobs, random_splits=True
    )
    return {"random splits": boosters.proba(rows.trees, rows.folds)}


def _neighbours(rows: Subsample) -> dict[str, np.ndarray]:
    nearest, wider = distances.neighbour_votes(rows.space, rows.targets, rows.groups)
    return {"nearest rows": nearest, "wider neighbours": wider}


def _kernel_ridge(rows: Subsample) -> dict[str, np.ndarray]:
    return {"kernel ridge": distances.kernel_ridge(rows.space, rows.targets, rows.groups, rows.seed)}


def _nearest_mean(rows: Subsample) -> dict[str, np.ndarray]:
    return {"nearest mean": distances.nearest_mean(rows.space, rows.targets, rows.groups)}


def _linear_ridge(rows: Subsample) -> dict[str, np.ndarray]:
    if rows.space.shape[1] > _MOST_LINEAR_FEATURES:
        return {}
    return {"linear ridge": distances.linear_ridge(rows.space, rows.targets, rows.groups)}


def _class_scores(rows: Subsample) -> dict[str, np.ndarray]:
    """These are predictions already, which trees can only cut into steps."""
    if not rows.scored:
        return {}
    return {"class scores": distances.linear_ridge(rows.trees[:, rows.scored].astype(float), rows.targets, rows.groups)}


def _terms(rows: Subsample) -> dict[str, np.ndarray]:
    if rows.terms is None or rows.folds.min() == rows.folds.max():
        return {}
    return {"terms": term_regression(rows.terms, rows.targets, rows.groups, rows.seed)}


def _telling_features(rows: Subsample) -> dict[str, np.ndarray]:
    """Where few of many features matter, the others drown them in any distance.

    They are chosen with all labels, but so strictly that a row's own label hardly bears on the choice.
    """
    width = rows.space.shape[1]
    telling = telling_features(rows.space, rows.targets) if width >= FEWEST_SCREENED else np.empty(0, np.intp)
    if not 0 < len(telling) <= _MOST_TELLING * width:
        return {}
    return {"telling features": distances.kernel_ridge(rows.space[:, telling], rows.targets, rows.groups, rows.seed)}


LEARNERS: tuple[Learner, ...] = (
    _terms, _neighbours, _kernel_ridge, _nearest_mean, _linear_ridge, _class_scores, _telling_features
)  # fmt: skip


def out_of_fold_proba(rows: Subsample, n_jobs: int | None) -> dict[str, np.ndarray]:
    """Run all `LEARNERS`, side by side."""
    done = tracked("Comparing rows", thread_map(lambda learner: learner(rows), LEARNERS, n_jobs), len(LEARNERS))
    return {name: proba for found in done for name, proba in found.items()}


def predictable_classes(oof_proba: np.ndarray, y: np.ndarray, design_effect: float) -> np.ndarray:
    """Flag the classes that some learner ranks better than chance, by the Mann-Whitney test."""
    _, rows, classes = oof_proba.shape
    sizes = np.bincount(y, minlength=classes)
    rank_sums = np.array([np.bincount(y, rankdata(each, axis=0)[np.arange(rows), y], classes) for each in oof_proba])
    spread = np.sqrt(design_effect * sizes * (rows - sizes) * (rows + 1) / 12 + 1e-9)
    return (rank_sums.max(axis=0) - sizes * (rows + 1) / 2) / spread > _PREDICTABLE_ABOVE
