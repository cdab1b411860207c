"""The trained model: raw rows in, the user's labels out."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from gbcomponents.errors import GbflowError, InputError, some
from gbcomponents.model.decision import Calibration, Decision
from gbcomponents.model.own_columns import OwnColumns
from gbcomponents.model.reasons import annotated, as_columns
from gbcomponents.model.trust import require_trust
from gbcomponents.tables import Schema, conform
from gbcomponents.tables.schema import conform_column
from gbcore.columns.encoder import Encoder
from gbcore.learning.choice import Choice
from gbcore.learning.contributions import by_column
from gbcore.learning.families import family
from gbcore.learning.learner import Learner, LearnerView
from gbcore.text.files import TextModelError

# Format 3 has no linear model, blend, user's estimator or settings of a text model.
# Format 2 has no pairs of codes, text model or costs.
FORMAT_VERSION = 4
_TEXT_MODEL = "text_model"
_EXPLAINED_ROWS = 2000  # at a time, since each has a value for every class and feature
_LONGEST_CAUSE = 600  # characters
TrainedOn = Literal["sample", "audited", "all"]


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted learner with all that it needs to read raw rows, and a note of which rows trained it and why."""

    schema: Schema
    encoder: Encoder
    classes: list[Any]
    learner: Learner
    trained_on: TrainedOn = "all"
    reason: str = ""
    calibration: Calibration | None = None
    decision: Decision = field(default_factory=Decision)
    own_columns: OwnColumns | None = None
    """For a learner that takes the columns as they came."""
    choice: Choice | None = None
    """How `auto` chose the learner."""

    @property
    def learner_name(self) -> str | None:
        """What `auto` chose."""
        return self.choice.chosen if self.choice else None

    @property
    def view(self) -> LearnerView:
        return self.learner.view

    @property
    def estimator(self) -> Any:
        """The library's own object."""
        return self.learner.estimator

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
        parts += [as_columns(self.explain(frame))] if explain else []
        return pd.concat(parts, axis=1)

    def proba_of(self, matrix: Any) -> np.ndarray:
        """Return the probabilities of encoded rows."""
        try:
            shares = self.learner.proba(matrix) if len(matrix) else np.empty((0, len(self.classes)))
        except Exception as error:  # a user's estimator may raise anything, such as for a level that it has not seen
            if not self.learner.runs_stored_code or isinstance(error, MemoryError):
                raise
            cause = cause_of(error, matrix)
            raise InputError(f"The model's estimator cannot predict these rows: {cause}") from error
        return self.calibration.apply(shares) if self.calibration else shares

    def proba_of_records(self, trees: np.ndarray, records: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """Return the probabilities of a few rows, given their trees' view and their cells."""
        if self.view != "wide":
            return self.proba_of(trees)
        names = self.encoder.term_columns
        cells = (pd.Series([record[name] for record in records], name=name, dtype=object) for name in names)
        read = {each.name: conform_column(each, self.schema) for each in cells}
        return self.proba_of(self.encoder.wide(trees, self.encoder.terms_of(pd.DataFrame(read)) if read else None))

    @property
    def can_explain(self) -> bool:
        return self.learner.can_explain

    def explain(self, frame: pd.DataFrame, label: Any = None) -> pd.DataFrame:
        """Return each feature column's contribution to each row's score for a label. See `Predictor.explain`."""
        if not self.can_explain or self.view == "columns":
            raise InputError(
                f"A {type(self.estimator).__name__} cannot be explained. Train with --classifier lightgbm, linear or "
                "auto."
            )
        matrix, sources = self._encode(frame), self.encoder.sources(self.view)
        code = None if label is None else self.classes.index(label)
        if code is None and len(self.classes) == 2:
            code = 1
        codes = self.decision.choose(self.proba_of(matrix)) if code is None else np.full(len(matrix), code)
        values = np.zeros((len(matrix), len(sources) + 1))
        for start in range(0, len(matrix), _EXPLAINED_ROWS):
            rows = slice(start, start + _EXPLAINED_ROWS)
            try:
                of_classes = self.learner.explain(matrix[rows])
            except Exception as error:  # each library has its own error, such as for linear trees
                raise InputError(f"The model cannot explain its predictions: {error}") from error
            values[rows] = np.take_along_axis(of_classes, codes[rows, None, None], axis=1)[:, 0]
        if self.calibration:
            shifts = np.array(self.calibration.shifts)
            values *= self.calibration.slope
            values[:, -1] += (shifts - shifts[::-1] if len(shifts) == 2 else shifts)[codes]
        explained = pd.DataFrame(by_column(values, sources, self.schema.features), frame.index, self.schema.features)
        return annotated(explained, values[:, -1], self.classes, codes if code is None else code)

    def blind_spots(self, frame: pd.DataFrame) -> list[str]:
        """Name the columns with far more missing or unseen cells than in training, or with values far out of range."""
        if not len(frame):
            return []
        features = conform(frame, self.schema)
        return [*self.encoder.blind_spots(features), *self.encoder.far_outside(features)]

    def _encode(self, frame: pd.DataFrame) -> Any:
        try:
            if self.view == "columns":
                return cast(OwnColumns, self.own_columns).of(frame, self.schema)
            return self.encoder.view(conform(frame, self.schema), self.view)
        except ValueError as error:
            raise InputError(str(error)) from None

    def requirements(self) -> list[str]:
        """Return the names of the distributions that this model's kinds of column and its learner need."""
        dates = ["dateparser"] if "datetime" in self.schema.roles.values() else []
        return list(dict.fromkeys([*self.encoder.distributions, *dates, *self.learner.requirements()]))

    def save(self, folder: str | Path) -> None:
        """Write model.json, the estimator and any text model into the folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.learner.save(folder)
        if self.encoder.text_model:
            self.encoder.text_model.runtime.files.write(folder / _TEXT_MODEL)
        document = {
            "format_version": FORMAT_VERSION,
            "library": self.learner.family,
            "view": self.view,
            "classes": self.classes,
            "trained_on": self.trained_on,
            "reason": self.reason,
            "choice": asdict(self.choice) if self.choice else None,
            "calibration": asdict(self.calibration) if self.calibration else None,
            "decision": asdict(self.decision),
            "schema": self.schema.model_dump(mode="json"),
            "encoder": self.encoder.model_dump(mode="json"),
            "own_columns": self.own_columns and self.own_columns.model_dump(mode="json"),
        }
        (folder / "model.json").write_text(json.dumps(document, indent=1, default=str), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> "Model":
        """Read a model that `save` wrote, in this release or an earlier one. See `trust` for one that holds code."""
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
                encoder.text_model.load_copy(folder / _TEXT_MODEL)
            schema, learners = Schema.model_validate(document["schema"]), family(document["library"])
            if learners.runs_stored_code:
                require_trust()
            return cls(
                schema=schema,
                encoder=encoder,
                classes=document["classes"],
                learner=learners.load(folder, document["view"]),
                trained_on=document["trained_on"],
                reason=document["reason"],
                calibration=Calibration(**document["calibration"]) if document["calibration"] else None,
                decision=Decision(**document["decision"]),
                choice=Choice(**choice) if (choice := document.get("choice")) else None,
                own_columns=OwnColumns.model_validate(own) if (own := document.get("own_columns")) else None,
            )
        except GbflowError:
            raise
        except ImportError as error:
            raise GbflowError(f"The model lacks a package: {error}. Install its requirements.") from error
        except TextModelError as error:
            raise GbflowError(str(error)) from None
        except Exception as error:  # each library has its own error for a damaged file
            raise GbflowError(f"The model in {folder} is damaged ({error}). Restore it, or retrain.") from error


def cause_of(error: BaseException, rows: Any = None) -> str:
    """Return an error of a library or of a user's code in one line. If it is about gaps, name the columns with any."""
    text = " ".join(str(error).split())
    if "NaN" in text and isinstance(rows, pd.DataFrame) and len(with_gaps := rows.columns[rows.isna().any()]):
        first = text.partition(". ")[0][:_LONGEST_CAUSE]
        return f"{first}. Cells are missing in {some(with_gaps)}: fill them, or add an imputer to the estimator."
    return f"{type(error).__name__}: {text[:_LONGEST_CAUSE]}"


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Every estimator then read the space, and a time was one number."""
    columns, roles = document["encoder"]["columns"], document["schema"]["roles"]
    kinds = {each["column"]: roles[each["column"]] for each in columns}
    return {**document, "view": "space", "decision": {}, "encoder": {"kinds": kinds, "columns": columns}}
