"""A run in a few words: its scores and its verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from gbcomponents.report.facts import RunFacts
from gbcomponents.report.holds import state_hold
from gbcomponents.report.page import SCORE_NAMES, as_clause, percent, points
from gbcomponents.wording import count

TEST_SCORES = {**SCORE_NAMES, "precision": "Precision", "recall": "Recall", "f1": "F1"}
ROW_SETS = {"sample": "the sample", "audited": "the audited rows", "all": "all training rows"}
# The macro G-mean is shown but not judged: it says much the same as balanced accuracy.
_JUDGED = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "g_mean": "G-mean", "roc_auc": "AUC"}
_HITS = ("accuracy", "balanced_accuracy", "g_mean")
# Losses this large bar the word "helped" even where few test rows leave them open to chance.
_LARGE_AUC_LOSS, _LARGE_LOG_LOSS_RATIO = 0.02, 1.1
_PUNISHED = "Its log-loss looks worse only because wrong test labels punish a confident model."
_COST_OF_LABELS = (
    "That cost takes every test label as right. Wrong labels favour the baseline in it, so only checked test rows can "
    "show which model is cheaper."
)


@dataclass(frozen=True)
class ScoreAgainstBaseline:
    """A test score of the model and of the baseline. `low` and `high` bound their difference."""

    value: float
    interval: tuple[float, float]
    baseline: float
    baseline_interval: tuple[float, float]
    low: float
    high: float

    @property
    def difference(self) -> float:
        return self.value - self.baseline

    @property
    def direction(self) -> int:
        """1 for a gain beyond chance, -1 for such a loss, and 0 otherwise."""
        return (self.low > 0) - (self.high < 0)


@dataclass(frozen=True)
class Outcome:
    """What auditing and sampling did for the model, in one short sentence."""

    headline: str
    needs_attention: bool


def read_scores(facts: RunFacts, names: Iterable[str] = TEST_SCORES) -> dict[str, ScoreAgainstBaseline]:
    """Return the test scores by their metrics' names."""
    metrics, intervals = facts.evaluation.metrics, facts.evaluation.intervals
    return {
        name: ScoreAgainstBaseline(
            metrics[name],
            intervals[name],
            metrics[f"baseline_{name}"],
            intervals[f"baseline_{name}"],
            *intervals[f"difference_{name}"],
        )
        for name in names
        if math.isfinite(metrics[name])
    }


def judge_model(facts: RunFacts) -> Outcome:
    """Claim a gain or a loss only where the interval of the difference leaves out zero."""
    if facts.guard.trained_on == "all":
        if not facts.guard.scores and facts.sample.metrics["sampling_ratio"] == 1:
            return Outcome("Sampling removed no rows.", needs_attention=False)
        cause = "The audit and the sample did not help" if facts.guard.scores else "The sample could not be checked"
        return Outcome(f"{cause}, so all training rows trained the model.", needs_attention=True)
    if costs_more(facts):
        return Outcome(f"gbflow did not help: it raised the cost. {_COST_OF_LABELS}", needs_attention=True)
    if facts.settings.training.costs:
        is_lower = read_scores(facts, ["cost"])["cost"].direction < 0
        change = "helped: it lowered" if is_lower else "did not measurably change"
        return Outcome(f"gbflow {change} the cost.", needs_attention=False)
    scores = read_scores(facts, [*_JUDGED, "log_loss", "adjusted_log_loss"])
    ways = {name: scores[name].direction for name in _JUDGED if name in scores}
    risen, fallen = ([_JUDGED[name] for name in ways if ways[name] == way] for way in (1, -1))
    gains, losses = [f"raised {_listed(risen)}"] * bool(risen), [f"lowered {_listed(fallen)}"] * bool(fallen)
    raw, adjusted = scores["log_loss"], scores["adjusted_log_loss"]
    gains += ["improved the probabilities (allowing for wrong test labels)"] * (adjusted.direction < 0)
    losses += ["worsened the probabilities"] * (adjusted.direction > 0)

    only_hits_gained = gains and ways.get("roc_auc", 0) <= 0 and adjusted.direction >= 0
    if only_hits_gained and _is_shifted(scores, ways):
        text = f"The model ranks rows no better, but its decision threshold shifted: that {_listed([*gains, *losses])}."
        return Outcome(text, needs_attention=True)
    if gains and losses:
        return Outcome(f"gbflow {_listed(gains)}, but {_listed(losses)}.", needs_attention=True)
    if losses:
        return Outcome(f"gbflow did not help: it {_listed(losses)}.", needs_attention=True)
    if not gains:
        if any(score.direction < 0 for score in read_scores(facts, ["recall"]).values()):
            return Outcome(f"gbflow did not help: it lowered the recall of {facts.evaluation.sought!r}.", True)
        return Outcome("gbflow did not measurably help or hurt the scores.", needs_attention=False)
    if "roc_auc" in scores and scores["roc_auc"].difference < -_LARGE_AUC_LOSS:
        return Outcome(f"gbflow {_listed(gains)}, but its AUC looks worse.", needs_attention=True)
    if raw.direction > 0 or raw.value > _LARGE_LOG_LOSS_RATIO * raw.baseline:
        if allows_for_noise(facts):
            return Outcome(f"gbflow {_listed(gains)}. {_PUNISHED}", needs_attention=False)
        return Outcome(f"gbflow {_listed(gains)}, but its log-loss looks worse.", needs_attention=True)
    return Outcome(f"gbflow helped: it {_listed(gains)}.", needs_attention=False)


def costs_more(facts: RunFacts) -> bool:
    """Whether the model's mistakes on the test labels cost more than the baseline's, beyond chance."""
    return bool(facts.settings.training.costs) and read_scores(facts, ["cost"])["cost"].direction > 0


def allows_for_noise(facts: RunFacts) -> bool:
    """Whether the test labels seem wrong often enough to make the model's log-loss look worse than it is."""
    metrics = facts.evaluation.metrics
    return facts.sample.metrics["noise_rate_low"] > 0.01 and metrics["adjusted_log_loss"] < 0.99 * metrics["log_loss"]


def state_evidence(facts: RunFacts) -> str:
    """Return what follows the headline: the rows, the scores and the promotion."""
    metrics, guard = facts.sample.metrics, facts.guard
    sentences = [
        f"The sample keeps {count(metrics['sampled_rows'])} of {count(metrics['input_rows'], 'training row')} "
        f"({percent(metrics['sampling_ratio'], 0)}), the audit flags {count(metrics['noise_count'], 'label')}, "
        f"and {_compare_scores(facts)}.",
    ]
    if not facts.drift.is_held:  # a hold has been told first
        promotion = "promoted" if facts.gate.passed else "not promoted"
        sentences.append(f"It was {promotion}: {as_clause(facts.gate.reason)}")
    if guard.trained_on != "sample" and guard.scores:
        sentences.insert(0, guard.reason)
    return " ".join(sentences)


def describe_review(facts: RunFacts) -> str:
    """Say how many labels were checked and changed, and what that gained; nothing, if none was checked."""
    if not facts.decisions:
        return ""
    checks, metrics = facts.decisions - facts.newly_labelled, facts.evaluation.metrics
    counts = f"{checks:,} checked, {facts.changed:,} changed." if checks else ""
    if facts.newly_labelled:
        counts = f"{counts} {count(facts.newly_labelled, 'row was', 'rows were')} newly labelled.".strip()
    if "unchecked_accuracy" not in metrics:
        return f"{counts} All of them are test rows, so they measure the model and do not train it."
    low, high = facts.evaluation.intervals["review_gain_accuracy"]
    span = f", 95% interval {points(low)} to {points(high)}" if math.isfinite(low) else ""
    gain = points(metrics["accuracy"] - metrics["unchecked_accuracy"])
    tested = metrics.get("checked_test_rows", 0)
    caution = ""
    if metrics["accuracy"] < metrics["unchecked_accuracy"]:
        caution = " Wrong labels among the others favour a model that makes the same mistakes, so this may be no loss."
    return (
        f"{counts} Accuracy is {percent(metrics['accuracy'])}, against {percent(metrics['unchecked_accuracy'])} for a "
        f"model that is trained without the checks ({gain} points{span}). Both are scored on the same test labels, of "
        f"which {tested:,} are checked.{caution}"
    )


def describe_aim(facts: RunFacts) -> str:
    """Say which class is sought, when the model predicts it, and what its mistakes cost."""
    metrics, sentences = facts.evaluation.metrics, [f"Precision, recall and F1 are for {facts.evaluation.sought!r}."]
    if math.isfinite(metrics["threshold"]):
        sentences.append(f"The model predicts that class from a probability of {metrics['threshold']:.3g}.")
    return " ".join(filter(None, [*sentences, describe_cost(facts)]))


def describe_cost(facts: RunFacts) -> str:
    """Say what the mistakes cost; nothing, if the pipeline has no costs."""
    if not facts.settings.training.costs:
        return ""
    metrics = facts.evaluation.metrics
    return f"Its mistakes cost {metrics['cost']:.3f} a row, and the baseline's {metrics['baseline_cost']:.3f}."


def verdict(facts: RunFacts) -> str:
    """Say, as plain text, whether gbflow helped, on what evidence, and whether the model was promoted or held."""
    judged = f"{judge_model(facts).headline} {state_evidence(facts)}"
    return f"{state_hold(facts)} {judged}" if facts.drift.is_held else judged


def _is_shifted(scores: dict[str, ScoreAgainstBaseline], ways: dict[str, int]) -> bool:
    """Whether one of accuracy and the balanced scores rose while the other fell."""
    plain, balanced = scores["accuracy"].difference, scores["balanced_accuracy"].difference
    return any(ways[name] > 0 for name in _HITS) and plain * balanced < 0


def _compare_scores(facts: RunFacts) -> str:
    """Quote accuracy, unless another score is the one that fell, or the only one that moved."""
    scores = read_scores(facts)
    if facts.guard.trained_on == "all":
        low, high = scores["accuracy"].interval
        span = f"{percent(low)} to {percent(high)}" if math.isfinite(low) else "unknown on so few rows"
        return f"the model's test accuracy is {percent(scores['accuracy'].value)} (95% interval {span})"
    name = min(scores.keys() & _JUDGED.keys(), key=lambda each: ((-1, 1, 0).index(scores[each].direction), each))
    score = scores[name]
    return (
        f"the model's test {_JUDGED[name]} is {percent(score.value)} against {percent(score.baseline)} when trained on "
        f"all rows ({points(score.difference)} points, 95% interval {describe_span(score)})"
    )


def describe_span(score: ScoreAgainstBaseline) -> str:
    """Spell the interval of the difference, in points."""
    return f"{points(score.low)} to {points(score.high)}" if math.isfinite(score.low) else "unknown on so few rows"


def _listed(words: list[str]) -> str:
    link = ", and " if any(" and " in word for word in words) else " and "
    return link.join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
