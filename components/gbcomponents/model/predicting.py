"""The trained model: raw rows in, the user's labels out."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model import estimators
from gbcomponents.model.answers import Calibration, Decision
from gbcomponents.tables import Schema, conform
from gbcore.columns.encoder import Encoder, View
from gbcore.learning.probabilities import library_of, probabilities

FORMAT_VERSION = 2
TrainedOn = Literal["sample", "audited", "all"]


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted estimator with all that it needs to read raw rows, and a note of which rows trained it and why."""

    schema: Schema
    encoder: Encoder
    view: View
    classes: list[Any]
    estimator: Any
    trained_on: TrainedOn = "all"
    reason: str = ""
    calibration: Calibration | None = None
    decision: Decision = field(default_factory=Decision)

    def predict(self, frame: pd.DataFrame) -> pd.Series:
        """Return the label of each row. Columns other than the features are ignored."""
        return self.decide(self.predict_proba(frame))

    def decide(self, shares: pd.DataFrame) -> pd.Series:
        """Return the labels that the decision rule gives for the result of `predict_proba`."""
        chosen = self.decision.choose(shares.to_numpy())
        return pd.Series(self.classes, name=self.schema.target).take(chosen).set_axis(shares.index)

    def predict_proba(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the probabilities of each row, with one column a label."""
        features = conform(frame, self.schema)
        try:
            matrix = self.encoder.view(features, self.view)
        except ValueError as error:
            raise InputError(str(error)) from None
        shares = probabilities(self.estimator, matrix) if len(matrix) else np.empty((0, len(self.classes)))
        if self.calibration:
            shares = self.calibration.apply(shares)
        return pd.DataFrame(shares, index=frame.index, columns=self.classes)

    def blind_spots(self, frame: pd.DataFrame) -> list[str]:
        """Name the columns in which far more cells are missing or unseen than in training."""
        return self.encoder.blind_spots(conform(frame, self.schema)) if len(frame) else []

    def requirements(self) -> list[str]:
        """Return the names of the distributions that loading the model needs."""
        dates = ["dateparser"] if "datetime" in self.schema.roles.values() else []
        return list(dict.fromkeys([*self.encoder.distributions, *dates, *estimators.distributions_for(self.estimator)]))

    def save(self, folder: str | Path) -> None:
        """Write model.json and the estimator into the folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        estimators.save_estimator(self.estimator, folder)
        document = {
            "format_version": FORMAT_VERSION,
            "library": library_of(self.estimator),
            "view": self.view,
            "classes": self.classes,
            "trained_on": self.trained_on,
            "reason": self.reason,
            "calibration": asdict(self.calibration) if self.calibration else None,
            "decision": asdict(self.decision),
            "schema": self.schema.model_dump(mode="json"),
            "encoder": self.encoder.model_dump(mode="json"),
        }
        (folder / "model.json").write_text(json.dumps(document, indent=1, default=str), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> "Model":
        """Read a model that `save` wrote, in this release or an earlier one."""
        folder = Path(folder)
        try:
            document = json.loads((folder / "model.json").read_text(encoding="utf-8"))
            if document["format_version"] > FORMAT_VERSION:
                raise GbflowError(
                    f"The model in {folder} has format version {document['format_version']}, "
                    f"and this gbflow reads up to {FORMAT_VERSION}. Upgrade gbflow."
                )
            if document["format_version"] == 1:
                document = _from_format_1(document)
            return cls(
                schema=Schema.model_validate(document["schema"]),
                encoder=Encoder.model_validate(document["encoder"]),
                view=document["view"],
                classes=document["classes"],
                estimator=estimators.load_estimator(document["library"], folder),
                trained_on=document["trained_on"],
                reason=document["reason"],
                calibration=Calibration(**document["calibration"]) if document["calibration"] else None,
                decision=Decision(**document["decision"]),
            )
        except (GbflowError, ImportError):
            raise
        except Exception as error:  # each library has its own error for a damaged file
            raise GbflowError(f"The model in {folder} is damaged ({error}). Restore it, or retrain.") from error


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Every estimator then read the space, and a time was one number."""
    columns, roles = document["encoder"]["columns"], document["schema"]["roles"]
    kinds = {each["column"]: roles[each["column"]] for each in columns}
    return {**document, "view": "space", "decision": {}, "encoder": {"kinds": kinds, "columns": columns}}
