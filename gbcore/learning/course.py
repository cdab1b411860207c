"""Fitting one classifier to lessons on one table: rehearsed on held-out folds, then for good."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from sklearn import clone
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from gbcore.columns.encoder import View
from gbcore.learning.boosters import BOOSTERS, Task, boost, patience_of, suit_to_smooth_borders
from gbcore.learning.folds import FOLDS, MOST_FOLD_ROWS
from gbcore.learning.lesson import Lesson, hard_copies
from gbcore.learning.objective import Examples
from gbcore.learning.probabilities import library_of, probabilities
from gbcore.seeding import pilot_positions

_NEGLIGIBLE_SHARE = 0.05  # when a rehearsal misses no more of the rows, its model is the final one
_MORE_ROUNDS = 1.1  # all rows bear somewhat more rounds than a rehearsal's
_LEAST_PRIOR = 1e-6  # so that it can be divided by
_BLIND_ROUNDS = 100  # where no row can be held out
# A rehearsal goes on to further folds, up to `_MOST_FOLDS`, until it has held out this many rows, and of each class.
_ENOUGH_ROWS, _ENOUGH_OF_A_CLASS, _MOST_FOLDS = 1000, 30, 3

ClassWeight = Literal["balanced"] | np.ndarray | None
Redraw = Callable[[np.ndarray], Lesson]


class Fitted(NamedTuple):
    """An estimator whose own classes, numbered without gaps, stand for the table's `codes`."""

    estimator: Any
    codes: np.ndarray
    rounds: int = 0

    def chances(self, X: Any, classes: int) -> np.ndarray:
        """Return the probability of each of the table's classes."""
        chances = np.zeros((len(X), classes))
        chances[:, self.codes] = probabilities(self.estimator, X)
        return chances


class Rehearsal(NamedTuple):
    """Predictions for held-out rows, and the models that made them."""

    positions: np.ndarray
    chances: np.ndarray
    models: list[Fitted]


@dataclass(frozen=True)
class Course:
    """An unfitted classifier and the table on which it is trained."""

    estimator: Any
    X: Any
    y: np.ndarray
    folds: np.ndarray  # from `deal_folds`
    categories: list[int]
    seed: int
    row_weights: np.ndarray | None = None
    class_weight: ClassWeight = None
    boost: Callable[[Any, Task], tuple[Any, int]] = boost  # a cluster brings its own

    def rehearse(self, lesson: Lesson, *, thorough: bool = False, redraw: Redraw | None = None) -> Rehearsal:
        """Learn the lesson without one fold after another, and predict that fold. A `thorough` rehearsal takes more.

        Where the choice of a row depends on its neighbours, `redraw` makes the lesson anew from the other folds.
        """
        classes, models = lesson.answers.shape[1], []
        held, chances = [np.empty(0, np.intp)], [np.empty((0, classes))]
        for fold in self._rehearsed_folds(thorough):
            rest, rows = (redraw or lesson.only)(self.folds != fold), np.flatnonzero(self.folds == fold)
            if self._weights(rest).any():
                models.append(self._fit(rest, rows))
                held.append(rows)
                chances.append(models[-1].chances(self._rows(rows), classes))
        return Rehearsal(np.concatenate(held), np.concatenate(chances), models)

    def finish(self, lesson: Lesson, rehearsal: Rehearsal | None = None) -> Fitted:
        """Learn the whole lesson. A booster that stops early takes its rounds from a rehearsal."""
        if not patience_of(self.estimator):
            return self._fit(lesson)
        models = (rehearsal or self.rehearse(lesson)).models
        if models and (self.folds == 0).mean() <= _NEGLIGIBLE_SHARE and len(self.y) > MOST_FOLD_ROWS:
            return models[0]
        rounds = _MORE_ROUNDS * np.mean([model.rounds for model in models]) if models else _BLIND_ROUNDS
        return self._fit(lesson, rounds=int(np.clip(rounds, 1, self.estimator.n_estimators or _BLIND_ROUNDS)))

    def class_weights(self, lesson: Lesson) -> np.ndarray:
        """Return the weight of each class. Balance goes by the classes that the lesson believes in."""
        means = np.zeros(lesson.answers.shape[1])
        means[: self.y.max() + 1] = self._weight_parts[0]
        if not isinstance(self.class_weight, str):
            return means if self.class_weight is None else means * self.class_weight
        sizes = lesson.answers.mean(axis=0, dtype=float) + 1e-12
        return means * sizes.mean() / sizes

    def _rehearsed_folds(self, thorough: bool) -> list[int]:
        folds, is_held = [], np.zeros(len(self.y), dtype=bool)
        for fold in np.unique(self.folds[self.folds >= 0]).tolist()[: FOLDS if thorough else _MOST_FOLDS]:
            folds.append(fold)
            is_held |= self.folds == fold
            counts = np.bincount(self.y[is_held], minlength=self.y.max() + 1)
            enough = MOST_FOLD_ROWS if thorough else _ENOUGH_ROWS
            if counts.sum() >= enough and counts.min() >= _ENOUGH_OF_A_CLASS:
                break
        return folds

    @cached_property
    def _weight_parts(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Split the user's weights into a mean for each label and the rest, which stays with the row.

        A weight that is given for a label must follow that class into soft labels, or it would weigh the other class.
        """
        if self.row_weights is None:
            return np.ones(self.y.max() + 1), None
        means = np.bincount(self.y, self.row_weights) / np.maximum(np.bincount(self.y), 1)
        return means, self.row_weights / np.where(means > 0, means, 1)[self.y]

    def _weights(self, lesson: Lesson) -> np.ndarray:
        of_rows = self._weight_parts[1]
        return lesson.weights if of_rows is None else lesson.weights * of_rows[lesson.positions]

    def _masses(self, lesson: Lesson) -> np.ndarray:
        """Return the weight with which each of the lesson's rows is of each class."""
        masses = lesson.targets * self._weights(lesson)[:, None]
        masses *= self.class_weights(lesson)
        return masses

    def _rows(self, positions: np.ndarray) -> Any:
        return self.X.iloc[positions] if isinstance(self.X, pd.DataFrame) else self.X[positions]

    def _fit(self, lesson: Lesson, held: np.ndarray | None = None, rounds: int | None = None) -> Fitted:
        positions, masses = lesson.positions, self._masses(lesson)
        counts, codes = masses.any(axis=1), np.flatnonzero(masses.any(axis=0))
        if not counts.any():
            raise ValueError("No row with a weight above zero is left to train on. Check the sample weights.")
        if not counts.all() or len(codes) < masses.shape[1]:
            positions, masses = positions[counts], masses[np.ix_(counts, codes)]
        estimator = clone(self.estimator)
        is_booster = library_of(estimator) in BOOSTERS
        if not (is_booster and 1 < len(codes) <= len(positions) and self._varies(positions)):
            copied, y, weights = hard_copies(masses.astype(float), self.seed)
            name = weight_parameter(estimator)
            weighing = {name: weights} if name and (weights != 1).any() else {}
            present, y = np.unique(y, return_inverse=True)
            if len(present) == 1 or is_booster:  # nothing to learn but the classes' shares
                return Fitted(DummyClassifier().fit(y, y, weights), codes[present])
            return Fitted(estimator.fit(self._rows(positions[copied]), y, **weighing), codes[present])
        if lesson.is_smooth:
            suit_to_smooth_borders(estimator)
        exam = None
        if held is not None and patience_of(estimator):
            exam = self._exam(lesson, held, codes)
            rounds = None if exam else _BLIND_ROUNDS
        masses = self._without_priors(lesson, masses, positions, codes)
        task = Task(self.X, positions, masses, exam, rounds, self.categories, lesson.reliance)
        booster, rounds = self.boost(estimator, task)
        return Fitted(booster, codes, rounds)

    def _exam(self, lesson: Lesson, held: np.ndarray, codes: np.ndarray) -> Examples | None:
        """Return the held-out rows by which a booster stops, unless none of them has a weight."""
        answers = self._masses(Lesson(held, lesson.answers[held], np.ones(len(held)), lesson.answers))[:, codes]
        if not answers.any():
            return None
        return Examples(self.X[held], self._without_priors(lesson, answers, held, codes), lesson.reliance)

    def _without_priors(self, lesson: Lesson, masses: np.ndarray, rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Divide out as much of the audit's chances as the booster puts in of its own. Rows keep their weights."""
        if lesson.priors is None or not lesson.reliance:
            return masses
        left = lesson.priors[rows][:, codes] + _LEAST_PRIOR
        left *= self.class_weights(lesson)[codes]
        left **= -lesson.reliance
        left *= masses
        left *= (masses.sum(axis=1) / (left.sum(axis=1) + 1e-30))[:, None]
        return left

    def _varies(self, positions: np.ndarray) -> bool:
        X = self.X[positions[pilot_positions(len(positions))]]
        return bool((np.fmax.reduce(X) > np.fmin.reduce(X)).any())


def view_for(estimator: Any) -> View:
    """Return the encoder's view that suits a classifier."""
    return "trees" if library_of(estimator) in BOOSTERS else "space"


def weight_parameter(estimator: Any) -> str | None:
    """Return the argument of `fit` that takes a weight for each row, if there is one."""
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return f"{step}__sample_weight" if has_fit_parameter(last, "sample_weight") else None
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def takes_soft_labels(estimator: Any) -> bool:
    """Whether weighted copies of a row can stand for a soft label. Without probabilities they would only cost time."""
    return weight_parameter(estimator) is not None and hasattr(estimator, "predict_proba")
