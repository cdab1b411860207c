"""The scores by which the gate judges a model, which by default follow from what the model is for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from gbcomponents.settings.gate import GateSettings
from gbcomponents.settings.training import TrainingSettings
from gbcore.metrics.comparison import FEWEST_GROUPS, Comparison

CHANCE = 0.05  # with which one score of an equally good model counts as a loss
_POWER_QUANTILE = 0.84  # of the normal distribution, for a loss that is noticed four times in five
_RELEASED_DEFAULT = ["accuracy", "balanced_accuracy", "roc_auc", "log_loss"]  # which `gbflow init` wrote into files
_BY_RULE = {
    "costs": ("cost",),
    "threshold": ("cost",),
    "balanced": ("balanced_accuracy", "roc_auc"),
    "recall": ("recall", "precision"),
    "precision": ("precision", "recall"),
}
_NAMES = {
    "roc_auc": "AUC",
    "adjusted_log_loss": "adjusted_log_loss (log-loss that allows for the wrong labels that the audit found)",
}


@dataclass(frozen=True)
class Criteria:
    """The gate's settings, with the scores that are compared."""

    gate: GateSettings
    names: tuple[str, ...]
    at_least: float | None = None
    """What the first of the `names` must reach, under a rule for recall or precision."""
    chance: float = CHANCE

    @classmethod
    def of(cls, gate: GateSettings, training: TrainingSettings) -> Self:
        rule = "costs" if training.costs else training.rule
        if gate.compare not in (GateSettings().compare, _RELEASED_DEFAULT) or rule not in _BY_RULE:
            return cls(gate, tuple(gate.compare))
        return cls(gate, _BY_RULE[rule], training.at_least if rule in ("recall", "precision") else None)

    def broken_limit(self, scores: Mapping[str, float]) -> str | None:
        for name, minimum in self.gate.minimum.items():
            if scores[name] < minimum:
                return f"Its {name} of {scores[name]:.3f} is below the minimum {minimum:g}."
        if self.gate.maximum_cost is not None and scores["cost"] > self.gate.maximum_cost:
            return f"Its cost of {scores['cost']:.3f} a row is above the maximum {self.gate.maximum_cost:g}."
        return None

    def losses(self, comparison: Comparison) -> list[str]:
        """Return the scores in which the model clearly loses, the worst first."""
        return self._unexcused(comparison, comparison.losses(self.names, self.gate.tolerance, self.chance))

    def unproven(self, comparison: Comparison) -> list[str]:
        """Return the scores in which a loss beyond the tolerance is not ruled out, the least certain first.

        This is a test of non-inferiority. Every score must pass it, so no correction for their number is needed
        (Berger, 1982).
        """
        bounds = {name: self._lower_bound(comparison, name) for name in self._measured(comparison)}
        doubtful = [name for name in sorted(bounds, key=bounds.__getitem__) if bounds[name] < -self.gate.tolerance]
        return self._unexcused(comparison, doubtful)

    def detectable_loss(self, comparison: Comparison, rows: int) -> tuple[str, float]:
        """Return the first score, and the loss in it that the gate would notice four times in five.

        That loss d is k = t + 0.84 standard errors. A model that is worse by d also differs from the champion in that
        share of the n rows, so d = k * sqrt(error**2 + d / n).
        """
        name = next(iter(self._measured(comparison)), "accuracy")
        gain = comparison.gain(name)
        k, per_row = gain.quantile(self.chance) + _POWER_QUANTILE, len(gain.influence) / max(1, rows * gain.support)
        loss = (k**2 * per_row + np.sqrt(k**4 * per_row**2 + 4 * k**2 * gain.error**2)) / 2
        return name, _in_own_unit(name, max(loss, self.gate.tolerance + _POWER_QUANTILE * gain.error))

    def describe_power(self, comparison: Comparison, rows: int) -> str:
        name, loss = self.detectable_loss(comparison, rows)
        return f"On these rows the gate would usually notice {_loss_in_words(name, loss)}; a smaller loss may pass."

    def describe_doubt(self, comparison: Comparison) -> str:
        name = self.unproven(comparison)[0]
        ours, theirs, bound = (
            comparison.ours[name].value,
            comparison.theirs[name].value,
            self._lower_bound(comparison, name),
        )
        doubt = (
            f"do not rule out {_loss_in_words(name, _in_own_unit(name, -bound))}"
            if np.isfinite(bound)
            else "are too few to prove anything"
        )
        return (
            f"it is not proven as good, which gate.require_proof demands. Its {_NAMES.get(name, name)} is {ours:.3f} "
            f"against the champion's {theirs:.3f}, and these rows {doubt}. More test rows or a larger gate.tolerance "
            "would help."
        )

    def _measured(self, comparison: Comparison) -> list[str]:
        return [name for name in self.names if np.isfinite(comparison.gain(name).value)]

    def _lower_bound(self, comparison: Comparison, name: str) -> float:
        gain = comparison.gain(name)
        return -np.inf if gain.support < FEWEST_GROUPS else gain.value - gain.quantile(self.chance) * gain.error

    def _unexcused(self, comparison: Comparison, lost: list[str]) -> list[str]:
        """Under a rule for recall or precision, a loss may be the price of aiming at `at_least`."""
        if self.at_least is None or len(self.names) < 2:
            return lost
        required, other = self.names
        ours, theirs = comparison.ours[required], comparison.theirs[required]
        is_reached = not ours._replace(value=ours.value - self.at_least).is_loss(self.gate.tolerance, self.chance)
        is_closer = theirs.value < min(ours.value, self.at_least)
        return [name for name in lost if not (is_reached if name == required else is_closer and name == other)]

    def is_behind(self, comparison: Comparison) -> bool:
        return bool(np.nansum([comparison.gain(name).value for name in self.names]) < 0)

    def describe(self, comparison: Comparison, whose: str) -> str:
        """Quote the score that decides, or else the one in which the model does worst, and say why that passes."""
        lost, tolerance = self.losses(comparison), self.gate.tolerance
        gains = {name: gain for name in self.names if np.isfinite((gain := comparison.gain(name)).value)}
        name = lost[0] if lost else min(gains, key=lambda each: gains[each].value, default="accuracy")
        gain, ending = comparison.gain(name), "."
        allowed = f"{_in_own_unit(name, tolerance):.0%}" if is_loss_score(name) else f"{tolerance:g}"
        if lost:
            ending = f", a loss beyond chance and the tolerance of {allowed}."
        elif gain.is_loss(tolerance, self.chance) and self.at_least is not None:
            ending = f", which is the price of aiming at a {self.names[0]} of {self.at_least:g}."
        elif gain.is_loss(tolerance, self.chance):
            ending = ". That is only a shifted threshold: it gains as much on other classes, and its AUC is as good."
        elif -gain.value > tolerance:
            ending = ". That looks worse, but chance can explain it on so few rows."
        elif gain.value < 0:
            ending = f". That is slightly worse, but within the tolerance of {allowed}."
        ours, theirs = comparison.ours[name].value, comparison.theirs[name].value
        return f"its {_NAMES.get(name, name)} is {ours:.3f} against {whose} {theirs:.3f}{ending}"


def _in_own_unit(name: str, loss: float) -> float:
    """Return a loss as a difference in a share, or as the share by which a log-loss or a cost rises.

    `Comparison.gain` takes a fifth of the logarithm of such a ratio.
    """
    return float(np.expm1(5 * loss) if is_loss_score(name) else min(loss, 1))


def _loss_in_words(name: str, loss: float) -> str:
    if is_loss_score(name):
        return f"a rise of {loss:.0%} in {name}"
    return f"a loss of {100 * loss:.1f} points of {_NAMES.get(name, name)}"


def is_loss_score(name: str) -> bool:
    """Whether lower is better."""
    return name == "cost" or name.endswith("loss")
