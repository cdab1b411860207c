"""Settings for splitting, training and deciding what ships."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from gbcomponents.settings.base import Section

Classifier = Literal["dt", "knn", "rf", "xgboost", "lightgbm", "svm", "logistic"]
ClassifierOrEnsemble = Literal[Classifier, "ensemble"]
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


class SplitSettings(Section):
    """Which rows are held out for testing."""

    test_size: float = Field(0.25, gt=0, lt=1)
    """Share of the rows held out."""
    test_data: str | None = None
    """A separate table of test rows; all of `data` is then for training."""
    group: str | None = None
    """A column whose rows are not independent, such as a customer. They share a side of the split, and every fold."""
    time: str | None = None
    """A column by which the latest rows are held out."""

    @property
    def withholds_newest(self) -> bool:
        """Whether the test rows are the table's newest, which the shipped model must then learn too."""
        return bool(self.time) and not self.test_data


class TrainingSettings(Section):
    """The classifier."""

    classifier: ClassifierOrEnsemble = "lightgbm"
    """The classifier to train: `lightgbm`, `ensemble`, `xgboost`, `rf`, `dt`, `knn`, `svm` or `logistic`."""
    params: dict[str, JsonValue] = Field({})
    """Arguments for the classifier's constructor."""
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
    """The accepted loss in accuracy, balanced accuracy or AUC; five times this share of log-loss."""


class GateSettings(Section):
    """What a model must reach to become the champion."""

    minimum: dict[ScoreName, Annotated[float, Field(ge=0, le=1)]] = Field({})
    """Lowest accepted test scores."""
    maximum_cost: float | None = Field(None, ge=0)
    """The highest accepted cost a test row."""
    compare: list[ComparedScore] = Field(["accuracy", "balanced_accuracy", "roc_auc", "adjusted_log_loss"])
    """The scores that are compared with the champion's. Costs or a decision rule replace this default."""
    tolerance: float = Field(0.01, ge=0, le=1)
    """The accepted loss against the champion, if chance explains no more; five times this share of log-loss or cost."""
