"""Under a split by time, a model is stopped and calibrated on its newest rows, which are most like those to come."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.model.decision import Calibration
from gbcomponents.model.predicting import Model
from gbcomponents.settings import Settings
from gbcomponents.splitting.times import times_of
from gbcomponents.training.fitting import ModelTrainer
from gbcore.groups.folds import FOLDS, MOST_FOLD_ROWS
from gbcore.learning.ensemble import ENSEMBLE
from gbcore.learning.stacking import fit_softmax
from gbcore.learning.training_set import TrainingSet

_LEAST_SHARE = 0.06  # of a large table; with a smaller fold the trainer would not learn its rows afterwards
_FEWEST_ROWS, _FEWEST_OF_A_CLASS = 100, 10  # newest rows; with fewer, or with one class, random folds say more
_PRIOR_PRECISION = 20  # of the temperature round 1, which decides when the rows are few
_LEAST_SLOPE = 0.2


def with_newest_fold(encoded: Encoded, audit: Audit, settings: Settings) -> Encoded:
    """Hold out the newest groups in the place of random ones. The ensemble averages over folds, so it needs those."""
    if not settings.split.time or settings.training.name == ENSEMBLE:
        return encoded
    y, groups = np.asarray(audit.evidence.y), np.asarray(encoded.rows.groups.ids)
    times = pd.Series(times_of(audit.table, settings.split.time).values).groupby(groups).transform("max").to_numpy()
    share = np.clip(MOST_FOLD_ROWS / len(y), _LEAST_SHARE, 1 / FOLDS)
    is_held = times >= np.nanquantile(times, 1 - share)
    is_confined = np.bincount(y[~is_held], minlength=len(encoded.classes)) == 0
    is_held &= ~np.isin(groups, groups[is_confined[y]])
    has_classes = (np.bincount(y[is_held]) >= _FEWEST_OF_A_CLASS).sum() >= 2
    if not (has_classes and _FEWEST_ROWS <= is_held.sum() <= len(y) / 2):
        return encoded
    return replace(encoded, validation_folds=np.where(is_held, 0, -1).astype(np.int8))


def with_temperature(model: Model, trainer: ModelTrainer, training_set: TrainingSet, audit: Audit) -> Model:
    """Scale a boosted or chosen model's log-probabilities by the factor that suits the newest labels best.

    This is temperature scaling (Guo and others, 2017), which leaves the likeliest class as it is. The labels count
    through the audit's transition matrix, so that wrong ones do not make the model timid. A model whose decision
    rule or class weights rest on its probabilities is left alone.
    """
    is_ours = trainer.training.estimator is None and bool(model.choice or trainer.core.learner.most_rounds)
    is_plain = model.calibration is None and trainer.training.decision == "most_probable"
    is_weighted = np.ptp(trainer.core.class_weights(training_set)) > 0
    if trainer.encoded.validation_folds is None or not (is_ours and is_plain) or is_weighted:
        return model
    validation = trainer.cross_val_predict(model.trained_on, training_set)
    if model.classes != trainer.encoded.classes or not len(validation.positions):
        return model
    matrix = np.eye(len(model.classes)) if model.trained_on == "all" else audit.evidence.findings.identified
    likelihood = matrix[:, np.asarray(trainer.core.y[validation.positions])].T
    logs = Calibration.logits(validation.proba)[None]
    (slope,), _ = fit_softmax(
        logs, likelihood, np.ones(1), (_PRIOR_PRECISION, None), least_weight=_LEAST_SLOPE, forward=True
    )
    return replace(model, calibration=Calibration(float(slope), [0.0] * len(model.classes)))
