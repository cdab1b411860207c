"""What a run's report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Gate
from gbcomponents.sampling import Sample
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import Split
from gbcomponents.tables import AnyTable
from gbcomponents.training import Evaluation, Guard
from gbcomponents.training.by_segment import Segment, Slice
from gbcomponents.validation import Validation
from gbcomponents.validation.drift import Drift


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
    gate: Gate
    """The model is promoted when it passes."""
    run_id: str
    dataset_version: int
    dataset_digest: str
    model_version: int
    history: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    """The metrics of each earlier data set version."""

    @property
    def segment_metrics(self) -> dict[str, float]:
        return {
            f"segment.{each.column}.{each.value}.{name}": value
            for each in self.segments
            for name, value in each.metrics.items()
        }

    @property
    def model_warnings(self) -> tuple[str, ...]:
        """What a user of the model must know, whatever its scores."""
        return (*self.evaluation.warnings, *self.audit.warnings, *self.training_warnings, *self.drift.warnings)
