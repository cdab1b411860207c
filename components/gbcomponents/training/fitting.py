"""Train models on the rows of one table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar
from warnings import catch_warnings

import numpy as np
from sklearn import clone

from gbcomponents.auditing import Encoded
from gbcomponents.cluster.folder import Folder
from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.model.predicting import Model, TrainedOn
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.tables import AnyTable, Schema, match_label
from gbcomponents.training.answering import fit_calibration, fit_decision
from gbcomponents.training.classifiers import make_classifier, naming_params, native
from gbcomponents.training.params import accepted_params
from gbcore.groups.folds import validation_folds
from gbcore.learning.probabilities import library_of
from gbcore.learning.trainer import ClassWeight, CrossValidation, Redraw, Trainer, view_for
from gbcore.learning.training_set import TrainingSet
from gbcore.rows import LocalRows
from gbcore.threads import side_by_side, thread_count

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class ModelTrainer:
    """The chosen classifier and the training rows. The guard and the final fits share its cross-validations."""

    core: Trainer
    encoded: Encoded
    schema: Schema
    training: TrainingSettings
    warnings: list[str] = field(default_factory=list)
    _validations: dict[TrainedOn, CrossValidation] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: AnyTable, encoded: Encoded, training: TrainingSettings) -> Self:
        """Prepare to train. The rows of a group are held out together."""
        encoded_rows, y = encoded.rows, encoded.checked.applied_to(encoded.rows.y)
        shape, seed = encoded_rows.matrix("trees").shape, encoded_rows.seed
        estimator = make_classifier(training.classifier, training.params, shape, seed, encoded_rows.n_jobs)
        core = Trainer(
            estimator,
            encoded_rows.matrix(view_for(estimator)),
            y,
            validation_folds(y, encoded_rows.groups.ids, seed),
            encoded_rows.encoder.categories,
            seed,
            rows.weights,
            _class_weight(training, encoded.classes, y),
        )
        if isinstance(rows, Folder):
            from gbcomponents.cluster.boosting import boost_on_workers

            core = replace(core, boost=boost_on_workers)
        return cls(core, encoded, rows.schema, training)

    @property
    def as_given(self) -> TrainingSet:
        """All rows with their labels: what a user would train on without gbflow."""
        return TrainingSet.as_given(self.core.y, len(self.encoded.classes))

    def both(self, first: Callable[[Self], Result], second: Callable[[Self], Result]) -> tuple[Result, Result]:
        """Do two pieces of training. Two LightGBMs with half the threads each are quicker than one after the other."""
        estimator, threads = self.core.estimator, thread_count(self.encoded.rows.n_jobs)
        if threads == 1 or library_of(estimator) != "lightgbm" or not isinstance(self.encoded.rows, LocalRows):
            return first(self), second(self)
        halved = clone(estimator).set_params(n_jobs=min(estimator.n_jobs, threads // 2))
        half = replace(self, core=replace(self.core, estimator=halved))
        with catch_warnings():  # restores the filters, which two threads may put back in the wrong order
            return side_by_side(lambda: first(half), lambda: second(half))

    def cross_val_predict(
        self, name: TrainedOn, training_set: TrainingSet, redraw: Redraw | None = None, *, thorough: bool = False
    ) -> CrossValidation:
        """Predict held-out rows after fitting the training set. Each name is cross-validated only once."""
        if name not in self._validations:
            with naming_params(self.training):
                self._validations[name] = self.core.cross_val_predict(
                    training_set, thorough=thorough or self._fits_answers, redraw=redraw
                )
        return self._validations[name]

    def train(self, name: TrainedOn, training_set: TrainingSet, reason: str = "") -> Model:
        """Fit the classifier, and then the calibration and the decision rule that the settings ask for."""
        validation = self.cross_val_predict(name, training_set) if self._fits_answers else self._validations.get(name)
        with naming_params(self.training):
            fitted = self.core.finish(training_set, validation)
        classes = [self.encoded.classes[code] for code in fitted.codes]
        view = view_for(fitted.estimator)
        model = Model(self.schema, self.encoded.rows.encoder, view, classes, native(fitted.estimator), name, reason)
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
        sought = int(np.abs(fitted.codes - _sought(self.training, self.encoded.classes, self.core.y)).argmin())
        decision, best = fit_decision(self.training.decision, shares, answers, sought, self.training.at_least)
        if best is not None and reason:
            self.warnings.append(
                f"No threshold gives {classes[sought]!r} a precision of {self.training.at_least:.0%}; the one in use "
                f"gave {best:.0%} on held-out rows. Lower training.at_least."
            )
        return replace(model, decision=decision)

    def reliance(self, model: Model) -> dict[str, float] | None:
        """Return each feature's share in the model, largest first, if its kind of classifier tells."""
        estimator = model.estimator
        if hasattr(estimator, "feature_importance"):
            weights = estimator.feature_importance("gain")
        elif hasattr(estimator, "get_score"):
            is_linear = self.training.params.get("booster") == "gblinear"
            gains = estimator.get_score(importance_type="weight" if is_linear else "total_gain")
            weights = [np.abs(gains.get(f"f{place}", 0)).sum() for place in range(estimator.num_features())]
        elif hasattr(estimator, "feature_importances_"):
            weights = estimator.feature_importances_
        elif hasattr(estimator, "coef_"):
            weights = np.abs(estimator.coef_).sum(axis=0) * self.encoded.rows.pilot.space[:10_000].std(axis=0)
        else:
            return None
        shares, total = dict.fromkeys(model.schema.features, 0.0), float(np.sum(weights)) or 1.0
        for columns, weight in zip(model.encoder.sources(model.view), weights, strict=True):
            for column in columns:
                shares[column] += weight / len(columns) / total
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    @property
    def _fits_answers(self) -> bool:
        return self.training.calibrate or self.training.decision != "most_probable"


def _sought(training: TrainingSettings, classes: list[Any], y: np.ndarray) -> int:
    if training.sought is None:
        return len(classes) - 1 - int(np.bincount(y, minlength=len(classes))[::-1].argmin())
    return _place(training.sought, classes, "training.sought")


def _class_weight(training: TrainingSettings, classes: list[Any], y: np.ndarray) -> ClassWeight:
    params, weights = accepted_params(training.classifier, training.params), np.ones(len(classes))
    weights[_sought(training, classes, y)] = params.get("scale_pos_weight", 1)
    by_class = params.get("class_weight")
    if by_class == "balanced" or params.get("is_unbalance"):
        return "balanced"
    for text, weight in (by_class or {}).items():
        weights[_place(text, classes, "training.params.class_weight")] *= weight
    return weights


def _place(name: object, classes: list[Any], setting: str) -> int:
    label = match_label(str(name), classes)
    if label is None:
        raise InputError(f"{setting}: there is no class {name!r}.{did_you_mean(name, classes)}")
    return classes.index(label)
