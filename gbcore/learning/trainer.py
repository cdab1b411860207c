"""Fitting one classifier to training sets of one table: first with cross-validation, then on all their rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from gbcore.groups.folds import FOLDS, MOST_FOLD_ROWS
from gbcore.learning.families.boosting import BLIND_ROUNDS
from gbcore.learning.families.sklearn import fit_shares
from gbcore.learning.learner import Fitted, Learner, Task, rows_at
from gbcore.learning.objective import Examples
from gbcore.learning.training_set import TrainingSet
from gbcore.utils.per_row import look_up

_NEGLIGIBLE_SHARE = 0.05  # when a fold holds no more of the rows, its model is the final one
_MORE_ROUNDS = 1.1  # all rows bear somewhat more rounds than the folds need
_LEAST_PRIOR = 1e-6  # so that it can be divided by
# Cross-validation takes further folds, up to `_MOST_FOLDS`, until it has held out this many rows, and of each class.
_ENOUGH_ROWS, _ENOUGH_OF_A_CLASS, _MOST_FOLDS = 1000, 30, 3
MANY_CLASSES = 10  # of more, no one class decides, and each fold costs a tree for every class in every round

ClassWeight = Literal["balanced"] | np.ndarray | None
Redraw = Callable[[np.ndarray], TrainingSet]


class CrossValidation(NamedTuple):
    """Predictions for held-out rows, and the models that made them."""

    positions: np.ndarray
    proba: np.ndarray
    models: list[Fitted]

    @classmethod
    def joined(cls, folds: list["CrossValidation"], classes: int) -> "CrossValidation":
        positions = np.concatenate([np.empty(0, np.intp), *(each.positions for each in folds)])
        proba = np.concatenate([np.empty((0, classes)), *(each.proba for each in folds)])
        return cls(positions, proba, [model for each in folds for model in each.models])


@dataclass(frozen=True)
class Trainer:
    """An unfitted learner, and its view of the table on which it is trained."""

    learner: Learner
    X: Any
    y: np.ndarray
    folds: np.ndarray  # from `validation_folds`
    categories: list[int]
    seed: int
    row_weights: np.ndarray | None = None
    class_weight: ClassWeight = None
    groups: np.ndarray | None = None  # for a learner that makes folds of its own
    boost: Callable[[Any, Task], tuple[Any, int]] | None = None  # a cluster brings its own
    has_outside_evidence: bool = False  # checks or votes, by which soft labels know more than the features tell

    def cross_val_predict(
        self, training_set: TrainingSet, *, thorough: bool = False, redraw: Redraw | None = None
    ) -> CrossValidation:
        """Fit without one fold after another, and predict that fold. With `thorough`, more folds are taken.

        Where the choice of a row depends on its neighbours, `redraw` makes the training set anew from the other folds.
        """
        folds = self.predict_folds(training_set, thorough, redraw)
        return CrossValidation.joined(folds, training_set.validation_labels.shape[1])

    def predict_folds(
        self, training_set: TrainingSet, thorough: bool = False, redraw: Redraw | None = None
    ) -> list[CrossValidation]:
        """Return the parts of `cross_val_predict`, one for each fold."""
        return [self.hold_out(rest, held) for rest, held in self.splits(training_set, thorough, redraw)]

    def splits(
        self, training_set: TrainingSet, thorough: bool = False, redraw: Redraw | None = None
    ) -> Iterator[tuple[TrainingSet, np.ndarray]]:
        """Yield for each fold of `cross_val_predict` the rest of the training set, and the fold's rows."""
        for fold in self._validation_folds(thorough):
            rest = (redraw or training_set.only)(self.folds != fold)
            if self._weights(rest).any():
                yield rest, np.asarray(np.flatnonzero(self.folds == fold))

    def hold_out(self, rest: TrainingSet, held: np.ndarray) -> CrossValidation:
        """Fit the rest, and predict the held-out rows."""
        model = self._fit(rest, held)
        return CrossValidation(held, model.proba(rows_at(self.X, held), rest.validation_labels.shape[1]), [model])

    def for_learner(self, learner: Learner, X: Any) -> "Trainer":
        """Return a plain trainer of another learner, given its view of the same table."""
        plain = Trainer(**{each.name: getattr(self, each.name) for each in fields(Trainer)})
        return replace(plain, learner=learner, X=X)

    def finish(self, training_set: TrainingSet, validation: CrossValidation | None = None) -> Fitted:
        """Fit the whole training set. A booster that stops early takes its rounds from cross-validation."""
        if not (most_rounds := self.learner.most_rounds):
            return self._fit(training_set)
        models = (validation or self.cross_val_predict(training_set)).models
        if models and (self.folds == 0).mean() <= _NEGLIGIBLE_SHARE and len(self.y) > MOST_FOLD_ROWS:
            return models[0]
        rounds = _MORE_ROUNDS * np.mean([model.rounds for model in models]) if models else BLIND_ROUNDS
        return self._fit(training_set, rounds=int(np.clip(rounds, 1, most_rounds)), models=tuple(models))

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
            if counts.sum() >= enough and (counts.min() >= _ENOUGH_OF_A_CLASS or len(counts) > MANY_CLASSES):
                break
        return folds

    @property
    def classes(self) -> int:
        return len(self._class_sizes)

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

    def _fit(
        self,
        training_set: TrainingSet,
        held: np.ndarray | None = None,
        rounds: int | None = None,
        models: tuple[Fitted, ...] = (),
    ) -> Fitted:
        positions, masses = training_set.positions, self._masses(self._with_own_labels(training_set))
        counts, codes = masses.any(axis=1), np.flatnonzero(masses.any(axis=0))
        if not counts.any():
            raise ValueError("No row with a weight above zero is left to train on. Check the sample weights.")
        if not counts.all() or len(codes) < masses.shape[1]:
            positions, masses = positions[counts], masses[counts][:, codes]
        if not self.learner.self_trains:
            training_set = training_set._replace(self_training=0.0)
        held_out = None
        if held is not None and self.learner.most_rounds:
            held_out = self._validation_examples(training_set, held, codes)
            rounds = None if held_out else BLIND_ROUNDS
        task = Task(
            self.X,
            positions,
            self._without_priors(training_set, masses, positions, codes),
            held_out,
            rounds,
            self.categories,
            training_set.self_training,
            self.seed,
            training_set.is_smooth,
            self.groups,
            self.boost,
            tuple(model.learner for model in models),
        )
        fitted = self.learner.fit(task) if len(codes) > 1 else fit_shares(task)
        return fitted._replace(codes=codes[fitted.codes])

    def _with_own_labels(self, training_set: TrainingSet) -> TrainingSet:
        if self.has_outside_evidence or not (share := self.learner.own_label_share(self.X)):
            return training_set
        own = look_up(np.eye(training_set.soft_labels.shape[1], dtype=np.float32), self.y[training_set.positions])
        return training_set._replace(soft_labels=share * own + (1 - share) * training_set.soft_labels)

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
