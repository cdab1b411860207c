"""Train models on the rows of one table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeVar
from warnings import catch_warnings

import numpy as np
import pandas as pd

from gbcomponents.auditing import Encoded
from gbcomponents.cluster.folder import Folder
from gbcomponents.model.decision import Decision
from gbcomponents.model.own_columns import OwnColumns
from gbcomponents.model.predicting import Model, TrainedOn
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.tables import AnyTable, Schema, conform
from gbcomponents.training.aims import aim_of, class_weight_of
from gbcomponents.training.calibration import fit_calibration, fit_decision
from gbcomponents.training.classifiers import make_classifier, naming_params
from gbcomponents.training.own_estimator import own_estimator
from gbcore.columns.wide import Wide
from gbcore.data.rows import LocalRows
from gbcore.groups.folds import validation_folds
from gbcore.learning.auto import AUTO, TREES, ChosenTrainer, Contest, member
from gbcore.learning.choice import Choice
from gbcore.learning.ensemble import ENSEMBLE, fit_ensemble
from gbcore.learning.families.boosting import SLOW_ROWS
from gbcore.learning.trainer import CrossValidation, Redraw, Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.learning.user_estimator import Adopted, adopt
from gbcore.metrics import Aim
from gbcore.utils.threads import limit_libraries, side_by_side, thread_count

First = TypeVar("First")
Second = TypeVar("Second")


@dataclass(frozen=True, eq=False)
class ModelTrainer:
    """The chosen classifier and the training rows. The guard and the final fits share its cross-validations."""

    core: Trainer
    encoded: Encoded
    schema: Schema
    training: TrainingSettings
    aim: Aim
    is_smooth: bool = False
    """Whether the sample's booster splits at random. The baseline's then does too."""
    own_columns: OwnColumns | None = None
    warnings: list[str] = field(default_factory=list)
    _validations: dict[TrainedOn, CrossValidation] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        rows: AnyTable,
        encoded: Encoded,
        training: TrainingSettings,
        *,
        is_smooth: bool = False,
        held_together: np.ndarray | None = None,
        transitions: np.ndarray | None = None,
        incumbent: str | None = None,
        thorough: bool = False,
        sample: TrainingSet | None = None,
    ) -> Self:
        """Prepare to train, and choose the learner if the settings leave it open.

        By default each group is `held_together`. See `Contest` for the next three. Give the `sample`, with its soft
        labels, if it is going to be cross-validated.
        """
        encoded_rows, y = encoded.rows, encoded.checked.applied_to(encoded.rows.y)
        aim, seed = aim_of(training, encoded.classes, y), encoded_rows.seed
        adopted, own_columns = _learner_for(rows.schema, encoded, training, aim), None
        if _chooses(training) or adopted.learner.view == "wide":
            features: Any = _wide(rows, encoded)
        elif adopted.learner.view == "columns":
            frame = rows.load().frame
            own_columns = OwnColumns.fit(frame, rows.schema)
            features = own_columns.of(frame, rows.schema).reset_index(drop=True)
        else:
            features = adopted.usable(encoded_rows.matrix(adopted.learner.view))
        core = Trainer(
            adopted.learner,
            features,
            y,
            validation_folds(y, encoded_rows.groups.ids if held_together is None else held_together, seed)
            if encoded.validation_folds is None
            else encoded.validation_folds,
            encoded_rows.encoder.categories,
            seed,
            rows.weights,
            adopted.class_weight,
            encoded_rows.groups.ids,
            has_outside_evidence=bool(len(encoded.checked.positions) or encoded_rows.votes),
        )
        if isinstance(rows, Folder):
            from gbcomponents.cluster.boosting import boost_on_workers

            core = replace(core, boost=boost_on_workers)
        trainer = cls(core, encoded, rows.schema, training, aim, is_smooth, own_columns)
        if not _chooses(training):
            return trainer
        with naming_params(training):
            contest = Contest(core, trainer.as_given, transitions, incumbent)
            return trainer._with_choice(contest, thorough or trainer._fits_answers, sample)

    def _with_choice(self, contest: Contest, thorough: bool, sample: TrainingSet | None) -> Self:
        """On a large table the trees are seldom left out, so they learn the sample while the contest goes on."""
        is_large = len(self.core.y) > SLOW_ROWS
        if sample is None or not is_large or contest.are_trees_costly or self._halved() is None:
            chosen, plain = contest.choose(thorough=thorough)
            return replace(self, core=chosen, _validations={"all": plain})
        (chosen, plain), of_trees = self.both(
            lambda half: replace(contest, trainer=half.core).choose(thorough=thorough),
            lambda half: member(half.core, TREES).predict_folds(sample, thorough),
        )
        chosen = replace(chosen, learner=self.core.learner)  # with all threads again
        ours = chosen.completed(of_trees, sample, thorough)
        return replace(self, core=chosen, _validations={"all": plain, "sample": ours})

    @property
    def choice(self) -> Choice | None:
        return self.core.choice if isinstance(self.core, ChosenTrainer) else None

    @property
    def as_given(self) -> TrainingSet:
        """All rows with their labels: what a user would train on without gbflow."""
        return TrainingSet.as_given(self.core.y, len(self.encoded.classes))._replace(is_smooth=self.is_smooth)

    def both(self, first: Callable[[Self], First], second: Callable[[Self], Second]) -> tuple[First, Second]:
        """Do two pieces of training, side by side with half the threads each where that is quicker."""
        if (half := self._halved()) is None:
            return first(self), second(self)
        with catch_warnings(), limit_libraries(1, "blas"):  # two threads may put either back in the wrong order
            return side_by_side(lambda: first(half), lambda: second(half))

    def cross_val_predict(
        self, name: TrainedOn, training_set: TrainingSet, redraw: Redraw | None = None, *, thorough: bool = False
    ) -> CrossValidation:
        """Predict held-out rows after fitting the training set. Each name is cross-validated only once."""
        if name not in self._validations:
            with naming_params(self.training, self.core.X):
                self._validations[name] = self.core.cross_val_predict(
                    training_set, thorough=thorough or self._fits_answers, redraw=redraw
                )
        return self._validations[name]

    def train(self, name: TrainedOn, training_set: TrainingSet, reason: str = "") -> Model:
        """Fit the classifier, and then the calibration and the decision rule that the settings ask for."""
        validation = self.cross_val_predict(name, training_set) if self._fits_answers else self._validations.get(name)
        with naming_params(self.training, self.core.X):
            if isinstance(self.core, ChosenTrainer) and self.training.classifier == ENSEMBLE:
                fitted, validation = fit_ensemble(self.core, training_set, validation)
            else:
                fitted = self.core.finish(training_set, validation)
        classes = [self.encoded.classes[code] for code in fitted.codes]
        encoder = self.encoded.rows.encoder
        learner = fitted.learner.for_storing(encoder.sources)
        choice = self.choice if self.training.classifier == AUTO else None
        model = Model(self.schema, encoder, classes, learner, name, reason, own_columns=self.own_columns, choice=choice)
        sought = int(np.abs(fitted.codes - self.aim.sought).argmin())
        model = replace(model, decision=self._set_decision(training_set, fitted.codes, sought))
        if not self._fits_answers or validation is None or len(classes) < 2:
            return model
        if not len(validation.positions):
            self.warnings.append(
                "Too few rows can be held out to fit a calibration or a decision rule, so neither is used."
            )
            return model
        shares = validation.proba[:, fitted.codes]
        answers = training_set.validation_labels[np.ix_(validation.positions, fitted.codes)].astype(np.float32)
        if self.training.calibrate:
            calibration = fit_calibration(shares, answers * self.core.class_weights(training_set)[fitted.codes])
            model, shares = replace(model, calibration=calibration), calibration.apply(shares)
        if self.training.decision == "most_probable":
            return model
        decision, best = fit_decision(self.training.decision, shares, answers, sought, self.training.at_least)
        if best is not None and reason:
            self.warnings.append(
                f"No threshold gives {classes[sought]!r} a precision of {self.training.at_least:.0%}; the one in use "
                f"gave {best:.0%} on held-out rows. Lower training.at_least."
            )
        return replace(model, decision=decision)

    def reliance(self, model: Model) -> dict[str, float] | None:
        """Return each feature's share in the model, largest first, if its kind of classifier tells."""
        weights = model.learner.importances(lambda: self.encoded.rows.pilot.space[:10_000].std(axis=0))
        if weights is None or model.view == "columns":
            return None
        shares, total = dict.fromkeys(model.schema.features, 0.0), float(np.sum(weights)) or 1.0
        for columns, weight in zip(model.encoder.sources(model.view), weights, strict=False):
            for column in columns:
                shares[column] += weight / len(columns) / total
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    def _halved(self) -> Self | None:
        """Return the trainer with half the threads, if two such can work side by side."""
        threads = thread_count(self.encoded.rows.n_jobs)
        is_parallel = threads > 1 and isinstance(self.encoded.rows, LocalRows)
        if not is_parallel or not (halved := self.core.learner.sharing_threads(threads // 2)):
            return None
        return replace(self, core=replace(self.core, learner=halved))

    def _set_decision(self, training_set: TrainingSet, codes: np.ndarray, sought: int) -> Decision:
        """Return the rule that follows from the settings alone. Class weights have done part of the costs' work."""
        if self.training.threshold is not None and len(codes) > 1:
            return Decision("threshold", sought=sought, threshold=self.training.threshold)
        if self.training.rule == "costs":
            weights = np.maximum(self.core.class_weights(training_set), 1e-12)
            return Decision("costs", scales=(self.aim.costs / weights)[codes].tolist())
        return Decision()

    @property
    def _fits_answers(self) -> bool:
        return self.training.calibrate or self.training.decision != "most_probable"


def _chooses(training: TrainingSettings) -> bool:
    """The guard tries the choice in the place of the ensemble."""
    return training.estimator is None and training.classifier in (AUTO, ENSEMBLE)


def _wide(table: AnyTable, encoded: Encoded) -> Wide:
    """On a cluster, the texts of some rows are fetched when a learner asks for their terms."""
    rows = encoded.rows
    if isinstance(rows, LocalRows):
        return rows.views.wide
    return rows.encoder.wide(rows.matrix("trees"), rows.encoder.terms(partial(_features_at, table), len(rows.y)))


def _features_at(table: AnyTable, positions: np.ndarray) -> pd.DataFrame:
    ascending, place = np.unique(positions, return_inverse=True)
    return conform(table.at(ascending).load().frame, table.schema).iloc[place]


def _learner_for(schema: Schema, encoded: Encoded, training: TrainingSettings, aim: Aim) -> Adopted:
    rows, shape = encoded.rows, encoded.rows.matrix("trees").shape
    if training.estimator is None:
        learner = make_classifier(training.classifier, training.params, shape, rows.seed, rows.n_jobs)
        return Adopted(learner, class_weight_of(training, encoded.classes, aim.sought))
    estimator, classes, threads = own_estimator(training), np.array(encoded.classes), thread_count(rows.n_jobs)
    with naming_params(training):
        return adopt(estimator, rows.encoder, schema.features, classes, shape[0], rows.seed, threads)
