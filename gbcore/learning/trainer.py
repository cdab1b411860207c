"""Fitting one classifier to training sets of one table: first with cross-validation, then on all their rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from sklearn import clone, config_context
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from gbcore.columns.encoder import View
from gbcore.groups.folds import FOLDS, MOST_FOLD_ROWS
from gbcore.learning.boosters import BOOSTERS, Task, boost, patience_of, suit_to_smooth_borders
from gbcore.learning.library_objective import boost_on_copies, needs_library_objective
from gbcore.learning.objective import Examples
from gbcore.learning.probabilities import library_of, probabilities
from gbcore.learning.training_set import TrainingSet, hard_copies
from gbcore.utils.per_row import look_up
from gbcore.utils.seeding import pilot_positions

_NEGLIGIBLE_SHARE = 0.05  # when a fold holds no more of the rows, its model is the final one
_MORE_ROUNDS = 1.1  # all rows bear somewhat more rounds than the folds need
_LEAST_PRIOR = 1e-6  # so that it can be divided by
_BLIND_ROUNDS = 100  # where no row can be held out
# Cross-validation takes further folds, up to `_MOST_FOLDS`, until it has held out this many rows, and of each class.
_ENOUGH_ROWS, _ENOUGH_OF_A_CLASS, _MOST_FOLDS = 1000, 30, 3

ClassWeight = Literal["balanced"] | np.ndarray | None
Redraw = Callable[[np.ndarray], TrainingSet]


class Fitted(NamedTuple):
    """An estimator whose own classes, numbered without gaps, stand for the table's `codes`."""

    estimator: Any
    codes: np.ndarray
    rounds: int = 0

    def proba(self, X: Any, classes: int) -> np.ndarray:
        """Return the probability of each of the table's classes."""
        proba = np.zeros((len(X), classes))
        proba[:, self.codes] = probabilities(self.estimator, X)
        return proba


class CrossValidation(NamedTuple):
    """Predictions for held-out rows, and the models that made them."""

    positions: np.ndarray
    proba: np.ndarray
    models: list[Fitted]


@dataclass(frozen=True)
class Trainer:
    """An unfitted classifier and the table on which it is trained."""

    estimator: Any
    X: Any
    y: np.ndarray
    folds: np.ndarray  # from `validation_folds`
    categories: list[int]
    seed: int
    row_weights: np.ndarray | None = None
    class_weight: ClassWeight = None
    boost: Callable[[Any, Task], tuple[Any, int]] = boost  # a cluster brings its own

    def cross_val_predict(
        self, training_set: TrainingSet, *, thorough: bool = False, redraw: Redraw | None = None
    ) -> CrossValidation:
        """Fit without one fold after another, and predict that fold. With `thorough`, more folds are taken.

        Where the choice of a row depends on its neighbours, `redraw` makes the training set anew from the other folds.
        """
        classes, models = training_set.validation_labels.shape[1], []
        held, proba = [np.empty(0, np.intp)], [np.empty((0, classes))]
        for fold in self._validation_folds(thorough):
            rest = (redraw or training_set.only)(self.folds != fold)
            rows = np.asarray(np.flatnonzero(self.folds == fold))
            if self._weights(rest).any():
                models.append(self._fit(rest, rows))
                held.append(rows)
                proba.append(models[-1].proba(self._rows(rows), classes))
        return CrossValidation(np.concatenate(held), np.concatenate(proba), models)

    def finish(self, training_set: TrainingSet, validation: CrossValidation | None = None) -> Fitted:
        """Fit the whole training set. A booster that stops early takes its rounds from cross-validation."""
        if not patience_of(self.estimator):
            return self._fit(training_set)
        models = (validation or self.cross_val_predict(training_set)).models
        if models and (self.folds == 0).mean() <= _NEGLIGIBLE_SHARE and len(self.y) > MOST_FOLD_ROWS:
            return models[0]
        rounds = _MORE_ROUNDS * np.mean([model.rounds for model in models]) if models else _BLIND_ROUNDS
        return self._fit(training_set, rounds=int(np.clip(rounds, 1, self.estimator.n_estimators or _BLIND_ROUNDS)))

    def class_weights(self, training_set: TrainingSet) -> np.ndarray:
        """Return the weight of each class. Balance goes by the soft labels."""
        means = np.zeros(training_set.validation_labels.shape[1])
        means[: len(self._class_sizes)] = self._weight_parts[0]
        if not isinstance(self.class_weight, str):
            return means if self.class_weight is None else means * self.class_weight
        sizes = training_set.validation_labels.mean(axis=0, dtype=float) + 1e-12
        return means * sizes.mean() / sizes

    def validation_masses(self, training_set: TrainingSet, held: np.ndarray) -> np.ndarray:
        """Return the weight with which each of some held-out rows is of each class."""
        labels = training_set.validation_labels
        return self._masses(TrainingSet(held, labels[held], np.ones(len(held)), labels))

    def _validation_folds(self, thorough: bool) -> list[int]:
        held = np.asarray(np.flatnonzero(self.folds >= 0))
        folds, of_held, labels = [], self.folds[held], self.y[held]
        for fold in np.unique(of_held).tolist()[: FOLDS if thorough else _MOST_FOLDS]:
            folds.append(fold)
            counts = np.bincount(labels[of_held <= fold], minlength=len(self._class_sizes))
            enough = MOST_FOLD_ROWS if thorough else _ENOUGH_ROWS
            if counts.sum() >= enough and counts.min() >= _ENOUGH_OF_A_CLASS:
                break
        return folds

    @cached_property
    def _class_sizes(self) -> np.ndarray:
        return np.bincount(self.y)

    @cached_property
    def _weight_parts(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Split the user's weights into a mean for each label and the rest, which stays with the row.

        A weight that is given for a label must follow that class into soft labels, or it would weigh the other class.
        """
        if self.row_weights is None:
            return np.ones(len(self._class_sizes)), None
        means = np.bincount(self.y, self.row_weights) / np.maximum(self._class_sizes, 1)
        return means, self.row_weights / look_up(np.where(means > 0, means, 1), self.y)

    def _weights(self, training_set: TrainingSet) -> np.ndarray:
        of_rows = self._weight_parts[1]
        return training_set.weights if of_rows is None else training_set.weights * of_rows[training_set.positions]

    def _masses(self, training_set: TrainingSet) -> np.ndarray:
        """Return the weight with which each of the training rows is of each class."""
        masses = training_set.soft_labels * self._weights(training_set)[:, None]
        masses *= self.class_weights(training_set)
        return masses

    def _rows(self, positions: np.ndarray) -> Any:
        return self.X.iloc[positions] if isinstance(self.X, pd.DataFrame) else self.X[positions]

    def _fit(self, training_set: TrainingSet, held: np.ndarray | None = None, rounds: int | None = None) -> Fitted:
        positions, masses = training_set.positions, self._masses(training_set)
        counts, codes = masses.any(axis=1), np.flatnonzero(masses.any(axis=0))
        if not counts.any():
            raise ValueError("No row with a weight above zero is left to train on. Check the sample weights.")
        if not counts.all() or len(codes) < masses.shape[1]:
            positions, masses = positions[counts], masses[counts][:, codes]
        estimator = clone(self.estimator)
        is_booster = library_of(estimator) in BOOSTERS
        if not (is_booster and 1 < len(codes) <= len(positions) and self._varies(positions)):
            copied, y, weights = hard_copies(np.asarray(masses, float), self.seed)
            name = weight_parameter(estimator)
            weighing = {name: weights} if name and (weights != 1).any() else {}
            present, y = np.unique(y, return_inverse=True)
            if len(present) == 1 or is_booster:  # nothing to learn but the classes' shares
                return Fitted(DummyClassifier().fit(y, y, weights), codes[present])
            with config_context(enable_metadata_routing=False):  # the user's steps have not requested these weights
                return Fitted(estimator.fit(self._rows(positions[copied]), y, **weighing), codes[present])
        is_own_objective = not needs_library_objective(estimator)
        if not is_own_objective:
            training_set = training_set._replace(self_training=0.0)
        if training_set.is_smooth:
            suit_to_smooth_borders(estimator)
        held_out = None
        if held is not None and patience_of(estimator):
            held_out = self._validation_examples(training_set, held, codes)
            rounds = None if held_out else _BLIND_ROUNDS
        masses = self._without_priors(training_set, masses, positions, codes)
        task = Task(self.X, positions, masses, held_out, rounds, self.categories, training_set.self_training)
        booster, rounds = (
            self.boost(estimator, task) if is_own_objective else boost_on_copies(estimator, task, self.seed)
        )
        return Fitted(booster, codes, rounds)

    def _validation_examples(self, training_set: TrainingSet, held: np.ndarray, codes: np.ndarray) -> Examples | None:
        """Return the held-out rows by which a booster stops, unless none of them has a weight."""
        validation_labels = self.validation_masses(training_set, held)[:, codes]
        if not validation_labels.any():
            return None
        return Examples(
            self.X[held], self._without_priors(training_set, validation_labels, held, codes), training_set.self_training
        )

    def _without_priors(
        self, training_set: TrainingSet, masses: np.ndarray, rows: np.ndarray, codes: np.ndarray
    ) -> np.ndarray:
        """Divide out as much of the audit's probabilities as the booster puts in of its own. Row weights stay."""
        if training_set.priors is None or not training_set.self_training:
            return masses
        left = training_set.priors[rows][:, codes] + _LEAST_PRIOR
        left *= self.class_weights(training_set)[codes]
        left **= -training_set.self_training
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
        name = None if resamples(estimator) else weight_parameter(last)
        return name and f"{step}__{name}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def resamples(estimator: Any) -> bool:
    """Whether it is a pipeline with a sampler among its steps, after which no weight would fit its row."""
    return isinstance(estimator, Pipeline) and any(hasattr(step, "fit_resample") for _, step in estimator.steps[:-1])


def takes_soft_labels(estimator: Any) -> bool:
    """Whether weighted copies of a row can stand for a soft label. Without probabilities they would only cost time."""
    return weight_parameter(estimator) is not None and hasattr(estimator, "predict_proba")
