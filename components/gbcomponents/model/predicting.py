"""The trained model: raw rows in, the user's labels out."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gbcomponents.errors import GbflowError
from gbcomponents.model import estimators
from gbcomponents.tables import Schema, conform
from gbcomponents.tables.encoding import Encoder

FORMAT_VERSION = 1
TrainedOn = Literal["sample", "audited", "all"]


@dataclass(frozen=True)
class Calibration:
    """One slope on the log-probabilities, which tempers them, and a shift a class, which restores class shares."""

    slope: float
    shifts: list[float]

    @staticmethod
    def logits(shares: np.ndarray) -> np.ndarray:
        """Return log-probabilities, finite even for the zeros of a tree."""
        return np.log(np.maximum(shares, 1e-6))

    def apply(self, shares: np.ndarray) -> np.ndarray:
        """Return the calibrated probabilities."""
        return estimators.softmax(self.slope * self.logits(shares) + self.shifts)


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted estimator with all that it needs to read raw rows, and a note of which rows trained it and why."""

    schema: Schema
    encoder: Encoder
    classes: list[Any]
    estimator: Any
    trained_on: TrainedOn = "all"
    reason: str = ""
    calibration: Calibration | None = None

    def predict(self, frame: pd.DataFrame) -> pd.Series:
        """Return the most probable label of each row. Columns other than the features are ignored."""
        best = self.predict_proba(frame).to_numpy().argmax(axis=1)
        return pd.Series(self.classes, name=self.schema.target).take(best).set_axis(frame.index)

    def predict_proba(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the probabilities of each row, with one column a label."""
        features = conform(frame, self.schema)
        shares = np.empty((0, len(self.classes)))
        if len(features):
            shares = estimators.probabilities(self.estimator, self.encoder.transform(features))
        if self.calibration:
            shares = self.calibration.apply(shares)
        return pd.DataFrame(shares, index=frame.index, columns=self.classes)

    def requirements(self) -> list[str]:
        """Return the names of the distributions that loading the model needs."""
        return ["numpy", "pandas", "pydantic", *estimators.distributions_for(self.estimator)]

    def save(self, folder: str | Path) -> None:
        """Write model.json and the estimator into the folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        estimators.save_estimator(self.estimator, folder)
        document = {
            "format_version": FORMAT_VERSION,
            "library": estimators.library_of(self.estimator),
            "classes": self.classes,
            "trained_on": self.trained_on,
            "reason": self.reason,
            "calibration": asdict(self.calibration) if self.calibration else None,
            "schema": self.schema.model_dump(mode="json"),
            "encoder": self.encoder.model_dump(mode="json"),
        }
        (folder / "model.json").write_text(json.dumps(document, indent=1, default=str), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> "Model":
        """Read a model that `save` wrote."""
        folder = Path(folder)
        try:
            document = json.loads((folder / "model.json").read_text(encoding="utf-8"))
            if document["format_version"] != FORMAT_VERSION:
                raise GbflowError(
                    f"The model in {folder} has format version {document['format_version']}, "
                    f"and this gbflow reads version {FORMAT_VERSION}. Upgrade gbflow."
                )
            return cls(
                schema=Schema.model_validate(document["schema"]),
                encoder=Encoder.model_validate(document["encoder"]),
                classes=document["classes"],
                estimator=estimators.load_estimator(document["library"], folder),
                trained_on=document["trained_on"],
                reason=document["reason"],
                calibration=Calibration(**document["calibration"]) if document["calibration"] else None,
            )
        except (GbflowError, ImportError):
            raise
        except Exception as error:  # each library has its own error for a damaged file
            raise GbflowError(f"The model in {folder} is damaged ({error}). Restore it, or retrain.") from error
