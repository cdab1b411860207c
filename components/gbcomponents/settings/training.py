"""Settings for training, and for the guard."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, PlainSerializer, WithJsonSchema, field_validator, model_validator

from gbcomponents.settings.base import Section
from gbcore.learning.families import CLASSIFIERS

if TYPE_CHECKING:
    Classifier = str
    ClassifierOrEnsemble = str
else:
    Classifier = Literal[*CLASSIFIERS]
    ClassifierOrEnsemble = Literal["auto", *CLASSIFIERS, "ensemble"]
ScoreName = Literal[
    "accuracy",
    "balanced_accuracy",
    "g_mean",
    "g_mean_macro",
    "roc_auc",
    "average_precision",
    "precision",
    "recall",
    "f1",
]
ComparedScore = Literal[ScoreName, "log_loss", "adjusted_log_loss", "cost"]
Rule = Literal["most_probable", "balanced", "recall", "precision"]

_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
_LONGEST_DESCRIPTION = 400  # characters


def _describe(estimator: Any) -> str | None:
    """An object cannot be written as a setting, so its `repr` stands for it, in angle brackets."""
    if estimator is None or isinstance(estimator, str):
        return estimator
    text = re.sub(r" at 0x[0-9a-f]+", "", " ".join(repr(estimator).split()))
    return f"<{text[:_LONGEST_DESCRIPTION]}>"


OwnEstimator = Annotated[
    Any,
    PlainSerializer(_describe, when_used="json"),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "null"}]}),
]


class TrainingSettings(Section):
    """The classifier."""

    classifier: ClassifierOrEnsemble = "auto"
    """One of `auto`, `lightgbm`, `linear`, `ensemble`, `xgboost`, `catboost`, `rf`, `dt`, `knn`, `svm`, `logistic`."""
    estimator: OwnEstimator = None
    """Your own classifier instead, as `package.module:name`: an estimator, a class or a function that makes one."""
    params: dict[str, JsonValue] = Field({})
    """Arguments for the classifier's constructor. If any are given, the classifier `auto` means `lightgbm`."""
    calibrate: bool = False
    """Calibrate the probabilities on held-out rows."""
    decision: Rule = "most_probable"
    """How a class is picked: the likeliest, for balanced accuracy, or for a least recall or precision of `sought`."""
    sought: str | int | float | bool | None = None
    """The class that precision, recall, F1, `threshold` and `decision` are about; else the costliest, or rarest."""
    at_least: float = Field(0.8, gt=0, le=1)
    """The recall or precision that `decision` must reach."""
    costs: dict[str, Annotated[float, Field(gt=0, allow_inf_nan=False)]] = Field({})
    """By class, the cost of missing one of its rows; 1 if not given. The class of least expected cost is predicted."""
    threshold: float | None = Field(None, gt=0, lt=1)
    """Predict the `sought` class from this probability on."""

    @property
    def rule(self) -> str:
        """How a class is picked. Costs decide only where neither a threshold nor `decision` does."""
        if self.threshold is not None:
            return "threshold"
        return "costs" if self.costs and self.decision == "most_probable" else self.decision

    @property
    def name(self) -> str:
        """What reports call the classifier."""
        if self.estimator is None:
            return self.classifier
        if isinstance(self.estimator, str):
            return self.estimator.strip("<>").partition("(")[0]
        return getattr(self.estimator, "__name__", type(self.estimator).__name__)

    @model_validator(mode="before")
    @classmethod
    def _params_are_a_boosters(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not given.get("params") or given.get("estimator") is not None:
            return given
        return {**given, "classifier": "lightgbm"} if given.get("classifier", "auto") == "auto" else given

    @field_validator("estimator")
    @classmethod
    def _names_an_estimator(cls, estimator: Any) -> Any:
        if isinstance(estimator, str):
            is_valid = bool(_IMPORT_PATH.fullmatch(estimator)) or estimator.startswith("<")
        else:
            is_valid = estimator is None or hasattr(estimator, "fit") or callable(estimator)
        if not is_valid:
            raise ValueError("write it as package.module:name, such as models:pipeline, or pass a classifier in Python")
        return estimator

    @field_validator("costs", mode="before")
    @classmethod
    def _classes_as_text(cls, costs: Any) -> Any:
        return {str(label): cost for label, cost in costs.items()} if isinstance(costs, dict) else costs

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.threshold is not None and self.decision != "most_probable":
            raise ValueError("threshold and decision both say how a class is picked; keep one of them")
        return self


class GuardSettings(Section):
    """The check that keeps a harmful sample from training the model."""

    enabled: bool = True
    """Compare the sample with the audited rows and with all rows, and fall back when it loses."""
    tolerance: float = Field(0.01, ge=0, le=1)
    """How far accuracy, balanced accuracy or AUC may fall. Log-loss may rise by five times this share."""
