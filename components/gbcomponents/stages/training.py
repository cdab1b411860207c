"""`train`: fit a model to the sample, and a baseline to the labels as they were given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents import training
from gbcomponents.model.predicting import Model
from gbcomponents.model.predictor import Predictor, Rows
from gbcomponents.sampling import Sample
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import with_changes
from gbcomponents.stages.arguments import require, section_names, with_keywords
from gbcomponents.stages.auditing import AuditResult, audit
from gbcomponents.stages.reading import Data
from gbcomponents.stages.result import SHOWN_ROWS, Result
from gbcomponents.stages.sampling import SampleResult, granulate, sample
from gbcomponents.training import Guard, ModelTrainer
from gbcomponents.training.guard import training_set_for
from gbcomponents.training.recency import with_newest_fold, with_temperature

_TRAINED_ON = {"sample": "the sample", "audited": "all audited rows", "all": "all rows with their labels as given"}


class TrainedModel(Result):
    """A model that takes raw rows, like the one that `gbflow.load_model` returns.

    Attributes
    ----------
    classes_ : list
        The labels, in the order of the columns of `predict_proba`.
    trained_on : str
        `sample`; or `audited` or `all`, if the guard found that the sample hurts.
    warnings : list of str
    """

    def __init__(
        self, sampled: SampleResult, settings: Settings, trainer: ModelTrainer, guard: Guard, models: Sequence[Model]
    ) -> None:
        self.sampled, self.audited, self.data, self.settings = sampled, sampled.audited, sampled.data, settings
        self.guard, self.aim, self._warnings = guard, trainer.aim, list(trainer.warnings)
        self.model, self.baseline = models
        self.reliance = trainer.reliance(self.model)
        self.classes_, self.trained_on = list(self.model.classes), guard.trained_on
        self.refits: dict[bytes, tuple[Model, SampleResult]] = {}
        self._predictor: Predictor | None = None

    def predict(self, rows: Rows | Data) -> pd.Series:
        """Return each row's label, by the model's decision rule."""
        return self._opened().predict(_as_rows(rows))

    def predict_proba(self, rows: Rows | Data) -> pd.DataFrame:
        """Return each row's probabilities, with a column for each label."""
        return self._opened().predict_proba(_as_rows(rows))

    def explain(self, rows: Rows | Data, label: Any = None) -> pd.DataFrame:
        """Return each feature column's contribution to each row's score for a label."""
        return self._opened().explain(_as_rows(rows), label)

    @property
    def warnings(self) -> Sequence[str]:
        return self._warnings

    def _opened(self) -> Predictor:
        """A run predicts through the model itself, so the tables for single rows are built only on demand."""
        self._predictor = self._predictor or Predictor(self.model)
        return self._predictor

    def _summary(self) -> str:
        name = self.model.learner_name or self.settings.training.name
        return f"The model ({name}) has learned from {_TRAINED_ON[self.trained_on]}. {self.guard.reason}"

    def _details(self) -> pd.DataFrame | None:
        if not self.reliance:
            return None
        return pd.Series(self.reliance).head(SHOWN_ROWS).round(3).to_frame("share in the model")


def train(sample: SampleResult, *, guard: bool | None = None, **settings: Any) -> TrainedModel:
    """Train a classifier on the sample's soft labels. If the sample hurts on held-out rows, more rows are used.

    Args:
        sample: The result of `sample`.
        guard: False trains on the sample without that check.
        **settings: Any of the settings under `training`, such as `classifier="rf"`, `costs={"fraud": 20}`, or
            `estimator=` with a scikit-learn classifier, Pipeline or search of your own.
    """
    require(sample, SampleResult, "train", "sample")
    chosen = with_keywords(sample.settings, "train", section_names("training"), settings)
    chosen = with_changes(chosen, {} if guard is None else {"guard.enabled": guard})
    audited = sample.audited
    with sample.data.working():
        if settings:  # a run checks its own before the long work
            check_training(chosen, sample.data)
        trainer = _trainer(audited, chosen, audited.incumbent, sample.sample)
        choice = training.choose_training_set(trainer, sample.sample, audited.audit, chosen.sampling, chosen.guard)
        return TrainedModel(sample, chosen, trainer, choice, _model_and_baseline(trainer, choice, audited))


def check_training(settings: Settings, data: Data) -> None:
    """Refuse a classifier that cannot learn these rows, or cannot be stored."""
    training.check_params(settings.training, data.table.labels.nunique())
    training.check_estimator(settings.training, data.table)


def refit(model: TrainedModel, without: np.ndarray | None = None) -> tuple[Model, SampleResult]:
    """Repeat the stages on the whole table, or `without` some flagged rows. Return the new model and its sample.

    The guard is not asked again. The model remembers each fit, since a backtest makes them ahead on its workers.
    """
    key = b"" if without is None else np.packbits(without).tobytes()
    if key not in model.refits:
        settings, guard = model.settings, model.guard
        data = Data(settings, model.data.run_input, model.data.client)
        rows = data if without is None else data.changed(table=data.table.side(np.flatnonzero(~without)))
        sampled = sample(granulate(audit(rows)))
        audited = sampled.audited
        with data.working():
            learned = sampled.sample if guard.trained_on == "sample" else None
            trainer = _trainer(audited, settings, model.model.learner_name, learned)
            chosen = training_set_for(guard.trained_on, trainer, sampled.sample, audited.audit, settings.sampling)
            model.refits[key] = _fit(trainer, replace(guard, training_set=chosen), audited), sampled
    return model.refits[key]


def _trainer(audited: AuditResult, settings: Settings, incumbent: str | None, sample: Sample | None) -> ModelTrainer:
    encoded = with_newest_fold(audited.encoded, audited.audit, settings)
    return training.trainer_for(encoded, audited.audit, settings, incumbent, sample)


def _fit(trainer: ModelTrainer, guard: Guard, audited: AuditResult) -> Model:
    model = trainer.train(guard.trained_on, guard.training_set, guard.reason)
    return with_temperature(model, trainer, guard.training_set, audited.audit)


def _model_and_baseline(trainer: ModelTrainer, guard: Guard, audited: AuditResult) -> tuple[Model, Model]:
    if guard.trained_on == "all":
        model = _fit(trainer, guard, audited)
        return model, model
    return trainer.both(
        lambda each: _fit(each, guard, audited), lambda each: _fit(each, Guard("all", each.as_given, ""), audited)
    )


def _as_rows(rows: Rows | Data) -> Rows:
    return rows.indexed(rows.table.load().frame) if isinstance(rows, Data) else rows
