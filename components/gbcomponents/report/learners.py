"""Which learners `auto` tried, how each scored, and what it chose."""

from dataclasses import dataclass

from gbcomponents.report.page import percent
from gbcore.learning.choice import Choice

_PLAIN = "plain "


@dataclass(frozen=True)
class Tried:
    """One candidate, with its scores on held-out training rows. A plain one has learned the labels as given."""

    learner: str
    outcome: str
    """`chosen`, `baseline`, `dropped early`, or empty."""
    accuracy: float
    roc_auc: float
    adjusted_log_loss: float
    rows: int


@dataclass(frozen=True)
class LearnerChoice:
    """The choices for the model and for the baseline, as one table."""

    chosen: str
    reason: str
    weights: dict[str, float]
    """Each member's share in a blend."""
    tried: list[Tried]

    @classmethod
    def of(cls, model: Choice, baseline: Choice | None, *, is_plain: bool) -> "LearnerChoice":
        """With `is_plain`, the guard has fallen back on the labels as given, so the model is the baseline."""
        tried = _tried(model, _PLAIN if is_plain else "", "chosen")
        if baseline and not is_plain:
            tried += _tried(baseline, _PLAIN, "baseline")
        weights = {name: weight / sum(model.weights.values()) for name, weight in model.weights.items()}
        shares = " and ".join(f"{percent(weight, 0)} {name}" for name, weight in weights.items())
        return cls(model.chosen, f"{model.reason} The blend is {shares}." if shares else model.reason, weights, tried)

    @property
    def metrics(self) -> dict[str, float]:
        """The table as MLflow's metrics."""
        return {
            f"learner.{each.learner.replace(' ', '_')}.{name}": value
            for each in self.tried
            for name, value in (
                ("accuracy", each.accuracy),
                ("roc_auc", each.roc_auc),
                ("adjusted_log_loss", each.adjusted_log_loss),
                ("rows", each.rows),
                ("chosen", float(each.outcome == "chosen")),
            )
        }


def _tried(choice: Choice, prefix: str, winner: str) -> list[Tried]:
    outcomes = {**dict.fromkeys(choice.dropped, "dropped early"), choice.chosen: winner}
    return [
        Tried(
            prefix + name,
            outcomes.get(name, ""),
            its["accuracy"],
            its["roc_auc"],
            its["adjusted_log_loss"],
            int(its["rows"]),
        )
        for name, its in choice.scores.items()
    ]
