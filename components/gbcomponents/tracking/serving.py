"""What MLflow calls to load and query a gbflow model. This module ships inside the model."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.model.predicting import Model
from gbcomponents.model.predictor import Predictor
from gbcomponents.model.trust import trusting

_TELLING_ROWS = 10  # gaps in fewer are no news


class RawRowModel:
    """Answers raw rows with labels, or with what the parameters `probabilities`, `label` and `explain` ask for."""

    def __init__(self, model: Model) -> None:
        self.model, self._predictor = model, Predictor(model)

    def predict(self, rows: pd.DataFrame, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Return one answer a row."""
        shares, params = self._predictor.predict_proba(rows), params or {}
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
        return RawRowModel(Model.load(path))
