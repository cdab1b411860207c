"""Under a split by time, the shipped model learns from all rows, so that it knows what is new."""

import pandas as pd

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.model.predicting import Model
from gbcomponents.sampling import Sample, granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.tables import AnyTable
from gbcomponents.training.guard import Guard, trainer_for, training_set_for


def refit_on_all(
    table: AnyTable, labels_before_review: pd.Series, guard: Guard, settings: Settings
) -> tuple[Model, Sample]:
    """Repeat the run's steps on the whole table, with the guard's choice. Return the model and its sample."""
    sampling = settings.sampling
    encoded = encode_rows(
        table, settings.seed, settings.n_jobs, labels_before_review, settings.split.group, settings.text_model
    )
    audit = audit_labels(table, encoded, sampling)
    sample = sample_rows(encoded, audit, granulate_rows(encoded, audit, sampling), sampling)
    trainer = trainer_for(encoded, audit, settings)
    training_set = training_set_for(guard.trained_on, trainer, sample, audit, sampling)
    return trainer.train(guard.trained_on, training_set, guard.reason), sample
