"""The record of how a learner was chosen. This module ships inside saved models."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Choice:
    """What was tried on held-out training rows, how each scored, and what was chosen."""

    chosen: str
    """`lightgbm`, `linear` or `blend`."""
    reason: str
    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each candidate, trained on the labels as given: its `accuracy`, `roc_auc`, `adjusted_log_loss` and `rows`."""
    weights: dict[str, float] = field(default_factory=dict)
    """Of a blend's members."""
    dropped: tuple[str, ...] = ()
    """The candidates that were so far behind that they were not tried further."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "dropped", tuple(self.dropped))  # JSON makes a list of it
