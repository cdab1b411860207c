"""Settings for splitting, training and deciding what ships."""

from typing import Annotated, Literal

from pydantic import Field, JsonValue

from gbcomponents.settings.base import Section

Classifier = Literal["dt", "knn", "rf", "xgboost", "lightgbm", "svm", "logistic"]
Score = Literal["accuracy", "balanced_accuracy", "g_mean", "g_mean_macro", "roc_auc", "average_precision"]
ComparedScore = Literal[Score, "log_loss"]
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

    classifier: Classifier = "lightgbm"
    """The classifier to train."""
    params: dict[str, JsonValue] = Field({})
    """Arguments for the classifier's constructor."""
    calibrate: bool = False
    """Calibrate the probabilities on held-out rows."""
    decision: Rule = "most_probable"
    """How a class is picked: the likeliest, for balanced accuracy, or for a least recall or precision of `sought`."""
    sought: str | int | float | bool | None = None
    """The class that `decision` and `scale_pos_weight` are about; by default the rarest."""
    at_least: float = Field(0.8, gt=0, le=1)
    """The recall or precision that `decision` must reach."""


class GuardSettings(Section):
    """The check that keeps a harmful sample from training the model."""

    enabled: bool = True
    """Compare the sample with the audited rows and with all rows, and fall back when it loses."""
    tolerance: float = Field(0.01, ge=0, le=1)
    """The accepted loss in accuracy, G-mean or AUC; five times this share of log-loss."""


class GateSettings(Section):
    """What a model must reach to become the champion."""

    minimum: dict[Score, Annotated[float, Field(ge=0, le=1)]] = Field({})
    """Lowest accepted test scores."""
    compare: list[ComparedScore] = Field(["accuracy", "balanced_accuracy", "roc_auc", "log_loss"])
    """The scores that are compared with the champion's."""
    tolerance: float = Field(0.01, ge=0, le=1)
    """The accepted loss against the champion, if chance explains no more; five times this share of log-loss."""
