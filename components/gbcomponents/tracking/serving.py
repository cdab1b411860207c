"""What MLflow calls to load and query a gbflow model. This module ships inside the model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.model.predicting import Model

_TELLING_ROWS = 10  # gaps in fewer are no news


class RawRowModel:
    """Answers raw rows with labels or, given the parameter `probabilities`, with one column of shares a label."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, rows: pd.DataFrame, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Return one answer a row."""
        shares = self.model.predict_proba(rows)
        if len(rows) >= _TELLING_ROWS:
            for message in self.model.blind_spots(rows):
                warnings.warn(message, stacklevel=2)
        if params and params.get("probabilities"):
            return shares.rename(columns=str)
        return self.model.decide(shares).to_numpy()

    def get_raw_model(self) -> Model:
        """Return the model without MLflow's checks of the input."""
        return self.model


def _load_pyfunc(path: str) -> RawRowModel:
    return RawRowModel(Model.load(path))
