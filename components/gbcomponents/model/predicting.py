"""The trained model: raw rows in, the user's labels out."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.model import estimators
from gbcomponents.model.decision import Calibration, Decision
from gbcomponents.tables import Schema, conform
from gbcore.columns.encoder import Encoder, View
from gbcore.learning.contributions import by_column, shap_values
from gbcore.learning.probabilities import library_of, probabilities
from gbcore.text.files import TextModelError, read_files

FORMAT_VERSION = 3  # format 2 has no pairs of codes, no text model and no costs
_TEXT_MODEL = "text_model"
_EXPLAINED_ROWS = 2000  # at a time, since each has a value for every class and feature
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
        return pd.DataFrame(self.proba_of(self._encode(frame)), index=frame.index, columns=self.classes)

    def answers(self, frame: pd.DataFrame, shares: pd.DataFrame, *, probabilities: bool, explain: bool) -> pd.DataFrame:
        """Return the `prediction` for rows with these `shares`, and a `probability_` or `contribution_` of each."""
        parts = [self.decide(shares).to_frame("prediction")]
        parts += [shares.add_prefix("probability_")] if probabilities else []
        parts += [self.explain(frame).add_prefix("contribution_")] if explain else []
        return pd.concat(parts, axis=1)

    def proba_of(self, matrix: np.ndarray) -> np.ndarray:
        """Return the probabilities of encoded rows."""
        shares = probabilities(self.estimator, matrix) if len(matrix) else np.empty((0, len(self.classes)))
        return self.calibration.apply(shares) if self.calibration else shares

    @property
    def can_explain(self) -> bool:
        return type(self.estimator).__name__ == "Booster"

    def explain(self, frame: pd.DataFrame, label: Any = None) -> pd.DataFrame:
        """Return each feature column's contribution to each row's score for a label. See `Predictor.explain`."""
        if not self.can_explain:
            raise InputError(
                f"Only LightGBM and XGBoost models can be explained, and this is a {type(self.estimator).__name__}. "
                "Train with --classifier lightgbm."
            )
        matrix, sources = self._encode(frame), self.encoder.sources(self.view)
        if label is not None or len(self.classes) == 2:
            codes = np.full(len(matrix), 1 if label is None else self.classes.index(label))
        else:
            codes = self.decision.choose(self.proba_of(matrix))
        values = np.zeros((len(matrix), len(sources) + 1))
        for start in range(0, len(matrix), _EXPLAINED_ROWS):
            rows = slice(start, start + _EXPLAINED_ROWS)
            try:
                of_classes = shap_values(self.estimator, matrix[rows])
            except Exception as error:  # each library has its own error, such as for linear trees
                raise InputError(f"The booster cannot explain its predictions: {error}") from error
            values[rows] = np.take_along_axis(of_classes, codes[rows, None, None], axis=1)[:, 0]
        if self.calibration:
            shifts = np.array(self.calibration.shifts)
            values *= self.calibration.slope
            values[:, -1] += (shifts - shifts[::-1] if len(shifts) == 2 else shifts)[codes]
        explained = pd.DataFrame(by_column(values, sources, self.schema.features), frame.index, self.schema.features)
        explained.attrs["base"] = values[:, -1].tolist()
        return explained

    def blind_spots(self, frame: pd.DataFrame) -> list[str]:
        """Name the columns with far more missing or unseen cells than in training, or with values far out of range."""
        if not len(frame):
            return []
        features = conform(frame, self.schema)
        return [*self.encoder.blind_spots(features), *self.encoder.far_outside(features)]

    def _encode(self, frame: pd.DataFrame) -> np.ndarray:
        try:
            return self.encoder.view(conform(frame, self.schema), self.view)
        except ValueError as error:
            raise InputError(str(error)) from None

    def requirements(self) -> list[str]:
        """Return the names of the distributions that loading the model needs."""
        dates = ["dateparser"] if "datetime" in self.schema.roles.values() else []
        return list(dict.fromkeys([*self.encoder.distributions, *dates, *estimators.distributions_for(self.estimator)]))

    def save(self, folder: str | Path) -> None:
        """Write model.json, the estimator and any text model into the folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        estimators.save_estimator(self.estimator, folder)
        if self.encoder.text_model:
            self.encoder.text_model.runtime.files.write(folder / _TEXT_MODEL)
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
            encoder = Encoder.model_validate(document["encoder"])
            if encoder.text_model and (folder / _TEXT_MODEL).is_dir():  # otherwise it is looked for by its name
                encoder.text_model.load(read_files(str(folder / _TEXT_MODEL))[0], folder / _TEXT_MODEL)
            return cls(
                schema=Schema.model_validate(document["schema"]),
                encoder=encoder,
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
        except TextModelError as error:
            raise GbflowError(str(error)) from None
        except Exception as error:  # each library has its own error for a damaged file
            raise GbflowError(f"The model in {folder} is damaged ({error}). Restore it, or retrain.") from error


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Every estimator then read the space, and a time was one number."""
    columns, roles = document["encoder"]["columns"], document["schema"]["roles"]
    kinds = {each["column"]: roles[each["column"]] for each in columns}
    return {**document, "view": "space", "decision": {}, "encoder": {"kinds": kinds, "columns": columns}}
