"""What MLflow calls to load and query a gbflow model. This module ships inside the model."""

from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.model.predicting import Model


class RawRowModel:
    """Answers raw rows with labels or, given the parameter `probabilities`, with one column of shares a label."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, rows: pd.DataFrame, params: dict[str, Any] | None = None) -> np.ndarray | pd.DataFrame:
        """Return one answer a row."""
        if params and params.get("probabilities"):
            return self.model.predict_proba(rows).rename(columns=str)
        return self.model.predict(rows).to_numpy()

    def get_raw_model(self) -> Model:
        """Return the model without MLflow's checks of the input."""
        return self.model


def _load_pyfunc(path: str) -> RawRowModel:
    return RawRowModel(Model.load(path))
