"""Under a split by time, the shipped model learns from all rows, so that it knows what is new."""

import pandas as pd

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.model.predicting import Model
from gbcomponents.sampling import granulate_rows, sample_rows, weighted_rows
from gbcomponents.settings import Settings
from gbcomponents.tables import Table
from gbcomponents.training.fitting import Trainer
from gbcomponents.training.guard import Guard, lesson_for


def refit_on_all(table: Table, overruled: pd.Series, guard: Guard, settings: Settings) -> tuple[Model, pd.DataFrame]:
    """Repeat the run's steps on the whole table, with the guard's choice. Return the model and its weighted rows."""
    sampling = settings.sampling
    encoded = encode_rows(table, settings.seed, settings.n_jobs, overruled)
    audit = audit_labels(table, encoded, sampling)
    sample = sample_rows(table, encoded, audit, granulate_rows(encoded, audit, sampling), sampling)
    trainer = Trainer.of(table, encoded, settings.training, settings.split.group)
    model = trainer.train(
        guard.trained_on, lesson_for(guard.trained_on, trainer, sample, audit, sampling), guard.reason
    )
    return model, weighted_rows(table, encoded.classes, sample.lesson)
