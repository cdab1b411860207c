"""What MLflow calls to load and query a gbflow model. This module ships inside the model."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE

from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.model.predictor import Predictor
from gbcomponents.model.trust import trusting
from gbcomponents.tracking.evaluated import offer_probabilities
from gbcomponents.tracking.whole_records import require_whole_records

_TELLING_ROWS = 10  # gaps in fewer are no news


class BadRequest(MlflowException, InputError):
    """MLflow's server tells a caller the cause only of its own exceptions."""


class RawRowModel:
    """Answers raw rows with labels, or with what the parameters `probabilities`, `label` and `explain` ask for."""

    def __init__(self, model: Model) -> None:
        self.model, self._predictor = model, Predictor(model)

    def predict(self, rows: pd.DataFrame, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Return one answer a row."""
        try:
            return self._answer(rows, params or {})
        except InputError as error:
            raise BadRequest(str(error), INVALID_PARAMETER_VALUE) from None

    def _answer(self, rows: pd.DataFrame, params: dict[str, Any]) -> np.ndarray | pd.DataFrame:
        shares = self._predictor.predict_proba(rows)
        if len(rows) >= _TELLING_ROWS:
            for message in self.model.blind_spots(rows):
                warnings.warn(message, stacklevel=2)
        with_proba, with_reasons = bool(params.get("probabilities")), bool(params.get("explain"))
        if with_reasons or (with_proba and params.get("label")):
            return self.model.answers(rows, shares, probabilities=with_proba, explain=with_reasons)
        if with_proba:
            return shares.rename(columns=str)
        return self.model.decide(shares).to_numpy()

    def get_raw_model(self) -> Model:
        """Return the model without MLflow's checks of the input."""
        return self.model


class _Once(logging.Filter):
    """Extra columns, such as an id, are usual in a request. MLflow would warn of them on every call."""

    has_warned = False

    def filter(self, record: logging.LogRecord) -> bool:
        if "Found extra inputs" not in str(record.msg):
            return True
        is_first, self.has_warned = not self.has_warned, True
        return is_first


_ONCE = _Once()


def _load_pyfunc(path: str) -> RawRowModel:
    logging.getLogger("mlflow.models.utils").addFilter(_ONCE)
    with trusting(True):  # MLflow is already running the code that is stored with the model, this file included
        model = Model.load(path)
    require_whole_records(model.schema.features)
    offer_probabilities(RawRowModel)
    return RawRowModel(model)
