"""Which learners `auto` tried, how each scored, and what it chose."""

from dataclasses import dataclass
from typing import Self

from gbcomponents.report.page import percent
from gbcore.learning.choice import Choice


@dataclass(frozen=True)
class Tried:
    """One candidate that has learned the labels as they were given, with its scores on held-out training rows."""

    learner: str
    outcome: str
    """`chosen`, `dropped early`, or empty."""
    accuracy: float
    roc_auc: float
    adjusted_log_loss: float
    rows: int


@dataclass(frozen=True)
class LearnerChoice:
    """A `Choice` as results and pages show it."""

    chosen: str
    reason: str
    weights: dict[str, float]
    """Each member's share in a blend."""
    tried: list[Tried]

    @classmethod
    def of(cls, choice: Choice) -> Self:
        outcomes = {**dict.fromkeys(choice.dropped, "dropped early"), choice.chosen: "chosen"}
        tried = [
            Tried(
                name,
                outcomes.get(name, ""),
                its["accuracy"],
                its["roc_auc"],
                its["adjusted_log_loss"],
                int(its["rows"]),
            )
            for name, its in choice.scores.items()
        ]
        weights = {name: weight / sum(choice.weights.values()) for name, weight in choice.weights.items()}
        shares = " and ".join(f"{percent(weight, 0)} {name}" for name, weight in weights.items())
        reason = f"{choice.reason} The blend is {shares}." if shares else choice.reason
        return cls(choice.chosen, reason, weights, tried)

    @property
    def metrics(self) -> dict[str, float]:
        """The table as MLflow's metrics."""
        return {
            f"learner.{each.learner}.{name}": value
            for each in self.tried
            for name, value in (
                ("accuracy", each.accuracy),
                ("roc_auc", each.roc_auc),
                ("adjusted_log_loss", each.adjusted_log_loss),
                ("rows", each.rows),
                ("chosen", float(each.outcome == "chosen")),
            )
        }
