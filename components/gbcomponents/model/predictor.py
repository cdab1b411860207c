"""A model as programs call it: with a frame, a dict or a list of dicts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.model.predicting import Model
from gbcomponents.model.records import RecordEncoder, Unusual
from gbcomponents.tables.schema import align_columns, changed_zones

Rows: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
_FEW_ROWS = 50  # are encoded one by one, which is quicker than a frame's fixed costs


class Predictor:
    """A trained model that takes raw rows. Columns other than its features are ignored. Threads may share it.

    Attributes
    ----------
    classes_ : list
        The labels, in the order of the columns of `predict_proba`.
    version : int or None
        The model's version in its pipeline; None if it was loaded from a folder.
    """

    def __init__(self, model: Model, version: int | None = None) -> None:
        self.classes_, self.version = list(model.classes), version
        self._model, self._labels = model, pd.Index(model.classes)
        self._records = RecordEncoder(model.schema, model.encoder) if model.view in ("trees", "wide") else None

    def predict(self, rows: Rows) -> pd.Series:
        """Return each row's label, by the model's decision rule."""
        proba, index = self._proba(rows)
        labels = self._labels.array.take(self._model.decision.choose(proba))
        return pd.Series(labels, index, name=self._model.schema.target, copy=False)

    def predict_proba(self, rows: Rows) -> pd.DataFrame:
        """Return each row's probabilities, with a column for each label."""
        return pd.DataFrame(*self._proba(rows), self._labels, copy=False)

    def explain(self, rows: Rows, label: Any = None) -> pd.DataFrame:
        """Return each feature column's contribution to each row's score for a label, as exact SHAP values.

        The label is by default the second of two, or else the predicted one. `attrs["label"]` names it, with a list if
        it is each row's predicted one. With `attrs["base"]` a row adds up to that label's log-odds, or with more
        classes to its score before the softmax.
        """
        if label is not None and label not in self.classes_:
            raise InputError(f"The model has no class {label!r}.{did_you_mean(label, self.classes_)}")
        return self._model.explain(self._as_frame(rows), label)

    def _proba(self, rows: Rows) -> tuple[np.ndarray, pd.Index | None]:
        records = _as_records(rows)
        if self._records is not None and records:
            try:
                matrix = np.array([self._records(record) for record in records])
            except Unusual:
                pass
            else:
                index = rows.index if isinstance(rows, pd.DataFrame) else None
                return self._model.proba_of_records(matrix, records), index
        proba = self._model.predict_proba(self._as_frame(rows))
        return proba.to_numpy(copy=True), proba.index

    def _as_frame(self, rows: Any) -> pd.DataFrame:
        frame = self._gathered(rows)
        for message in changed_zones(frame, self._model.schema):
            warnings.warn(message, stacklevel=4)
        return frame

    def _gathered(self, rows: Any) -> pd.DataFrame:
        if isinstance(rows, pd.DataFrame):
            return rows
        if hasattr(rows, "to_pandas"):
            return rows.to_pandas()
        records = [rows] if isinstance(rows, Mapping) else rows
        if not isinstance(records, list | tuple) or not all(isinstance(record, Mapping) for record in records):
            raise InputError(f"Pass a frame, a dict of one row's cells, or a list of such dicts; not {rows!r:.60}.")
        for names in {tuple(record) for record in records}:  # a frame would fill a forgotten column in silently
            align_columns(pd.DataFrame(columns=list(names)), self._model.schema)
        return pd.DataFrame(list(records), columns=None if records else self._model.schema.features)


def _as_records(rows: Any) -> Sequence[Mapping[str, Any]]:
    """Return few rows as dicts, and nothing for many."""
    if isinstance(rows, Mapping):
        return [rows]
    if isinstance(rows, pd.DataFrame) and len(rows) <= _FEW_ROWS and rows.columns.is_unique:
        return [dict(zip(rows.columns.tolist(), cells, strict=True)) for cells in rows.to_numpy(dtype=object)]
    is_few = isinstance(rows, list | tuple) and len(rows) <= _FEW_ROWS
    return rows if is_few and all(isinstance(record, Mapping) for record in rows) else []
