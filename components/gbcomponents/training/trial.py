"""Trying a user's own estimator on a few rows, so that one which cannot work is refused before the long work."""

import tempfile
from warnings import catch_warnings

import numpy as np

from gbcomponents.auditing import encode_rows
from gbcomponents.errors import InputError, some
from gbcomponents.model.predicting import cause_of
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.tables import AnyTable
from gbcomponents.training.fitting import ModelTrainer
from gbcore.utils.seeding import fixed_draw

_ROWS, _ROWS_A_CLASS = 200, 20  # enough for the folds of a search
_MORE_ROWS = 5000


def check_estimator(training: TrainingSettings, table: AnyTable) -> None:
    """Raise an `InputError` with the cause if `training.estimator` cannot be fitted to the table, or saved.

    An estimator may need more than a few rows, such as for a least count of a word, so a failure is tried on more.
    """
    if training.estimator is None:
        return
    only_fitting = TrainingSettings(estimator=training.estimator, params=training.params)
    try:
        with catch_warnings(action="ignore"):
            try:
                _try(only_fitting, _few(table, _ROWS))
            except InputError:
                if len(table) <= _ROWS:
                    raise
                _try(only_fitting, _few(table, _MORE_ROWS))
    except InputError as error:
        ignored = [name for name, role in table.schema.roles.items() if role == "ignored" and repr(name) in str(error)]
        hint = f" It is not given the ignored columns, such as {some(ignored)}; see --role." if ignored else ""
        raise InputError(f"{error}{hint}") from error.__cause__


def _try(training: TrainingSettings, rows: AnyTable) -> None:
    trainer = ModelTrainer.of(rows, encode_rows(rows, 0, 1), training)
    model = trainer.train("all", trainer.as_given)
    model.predict_proba(rows.load().frame.head(_ROWS_A_CLASS))
    with tempfile.TemporaryDirectory(prefix="gbflow-") as folder:
        try:
            model.save(folder)
        except Exception as error:  # pickling runs the user's code
            raise InputError(f"The estimator {training.name} cannot be saved: {cause_of(error)}") from error


def _few(table: AnyTable, count: int) -> AnyTable:
    """Return so many rows at random, and some more of each class."""
    labels = table.labels.reset_index(drop=True)
    of_classes = labels.groupby(labels, observed=True).head(_ROWS_A_CLASS).index
    return table.at(np.union1d(fixed_draw(len(table), count), of_classes)).load()
