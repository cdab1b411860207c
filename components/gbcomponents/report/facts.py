"""What a run's report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.auditing.consensus import annotators_of
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Gate
from gbcomponents.report.learners import LearnerChoice
from gbcomponents.sampling import Sample
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import Split
from gbcomponents.tables import AnyTable
from gbcomponents.training import Evaluation, Guard
from gbcomponents.training.by_segment import Segment, Slice
from gbcomponents.validation import Validation
from gbcomponents.validation.drift import Drift

_LOGGED_ANNOTATORS = 50  # the version has them all


@dataclass(frozen=True, kw_only=True)
class RunFacts:
    """The results of a run's steps. `encoded`, `audit` and `sample` describe the rows of `split.train`."""

    settings: Settings
    table: AnyTable
    validation: Validation
    drift: Drift
    split: Split
    encoded: Encoded
    audit: Audit
    sample: Sample
    guard: Guard
    evaluation: Evaluation
    segments: Sequence[Segment] = ()
    slices: Sequence[Slice] = ()
    """Where suspect labels concentrate."""
    model: Model
    reliance: Mapping[str, float] | None = None
    """Each feature's share in the model."""
    directions: Mapping[str, str] = field(default_factory=dict)
    """Which values of a feature speak for the sought class."""
    training_warnings: tuple[str, ...] = ()
    is_refitted: bool = False
    """The shipped model has learned the test rows too."""
    decisions: int = 0
    changed: int = 0
    """The decisions, on training and test rows, that replaced a label."""
    newly_labelled: int = 0
    gate: Gate
    """The model is promoted when it passes."""
    run_id: str
    dataset_version: int
    dataset_digest: str
    model_version: int
    history: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    """The metrics of each earlier data set version."""
    time: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def annotators(self) -> list[dict[str, Any]]:
        return annotators_of(self.audit)

    @property
    def learner(self) -> str:
        """The classifier that was trained: the one that was named, or the one that `auto` chose."""
        return self.model.learner_name or self.settings.training.name

    @property
    def learner_choice(self) -> LearnerChoice | None:
        return LearnerChoice.of(self.model.choice) if self.model.choice else None

    @property
    def detailed_metrics(self) -> dict[str, float]:
        """The scores of each segment and learner, and the accuracy of the annotators with the most votes."""
        metrics = {
            f"segment.{each.column}.{each.value}.{name}": value
            for each in self.segments
            for name, value in each.metrics.items()
        }
        for each in sorted(self.annotators, key=lambda each: -each["votes"])[:_LOGGED_ANNOTATORS]:
            figures = ["votes", "agreement", "accuracy", "accuracy_low", "accuracy_high"]
            metrics |= {f"annotator.{each['annotator']}.{name}": each[name] for name in figures}
        return metrics | (choice.metrics if (choice := self.learner_choice) else {})

    @property
    def warnings(self) -> list[str]:
        """Every warning of the run, once."""
        drifted = (each.message for each in self.drift.checks if each.status != "pass")
        found = [*self.validation.warnings(self.table.warnings), *drifted, *self.split.warnings, *self.sample.warnings]
        return list(dict.fromkeys([*found, *self.model_warnings]))

    @property
    def model_warnings(self) -> tuple[str, ...]:
        """What a user of the model must know, whatever its scores."""
        return (
            *self.evaluation.warnings,
            *self.encoded.warnings,
            *self.audit.warnings,
            *self.training_warnings,
            *self.drift.warnings,
        )
