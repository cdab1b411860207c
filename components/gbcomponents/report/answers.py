"""What the report and the terminal say first: one sentence, and the answers to four questions."""

import math
from dataclasses import dataclass

from gbcomponents.auditing import explain_groups, explain_rate
from gbcomponents.errors import some
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.holds import split_first_sentence, state_hold
from gbcomponents.report.next_steps import Step, next_steps
from gbcomponents.report.page import as_clause, percent
from gbcomponents.report.summary import costs_more, describe_cost, describe_review, judge_model
from gbcomponents.wording import count


@dataclass(frozen=True)
class Answers:
    """`in_use`, `quality` and `data` are lists of paragraphs."""

    headline: str
    """What became of the model. It is in the past tense, so that it stays true."""
    holds: list[str]
    """The paragraphs of `data` for which the run was held. The headline and the first step tell the first."""
    in_use: list[str]
    quality: list[str]
    data: list[str]
    next_steps: list[Step]
    leading_steps: int
    """How many of the steps belong with the headline: the one that matters most, and what must be done before it."""


def answer_questions(facts: RunFacts) -> Answers:
    """Say whether the model is in use, how good it is, what is wrong with the data, and what to do next."""
    leading, others = next_steps(facts)
    return Answers(
        headline=_headline(facts),
        holds=list(facts.drift.holds),
        in_use=_in_use(facts),
        quality=_quality(facts),
        data=_data(facts),
        next_steps=[*leading, *others],
        leading_steps=len(leading),
    )


def _headline(facts: RunFacts) -> str:
    model, metrics = f"Model {facts.model_version}", facts.evaluation.metrics
    if facts.drift.is_held:
        return state_hold(facts)
    if facts.gate.attention:
        return facts.gate.attention
    if not facts.gate.passed:
        return f"{model} was not promoted: {as_clause(split_first_sentence(facts.gate.reason)[0])}"
    if names := _misleading_columns(facts):
        return f"{model} became the champion, but it can read the label from {some(names)}, so its scores mislead."
    if costs_more(facts):
        costs = f"{metrics['cost']:.3f} a row, against {metrics['baseline_cost']:.3f} for the baseline"
        return f"{model} became the champion, but on the test labels its mistakes cost {costs}."
    if facts.settings.training.rule != "most_probable" and math.isfinite(metrics["recall"]):
        found = f"{percent(metrics['recall'])} of the test rows labelled {facts.evaluation.sought!r}"
        return f"{model} became the champion, and found {found}."
    return f"{model} became the champion, with a test accuracy of {percent(metrics['accuracy'])}."


def _misleading_columns(facts: RunFacts) -> list[str]:
    return [name for columns in facts.validation.misleading.values() for name in columns]


def _in_use(facts: RunFacts) -> list[str]:
    model = f"Model {facts.model_version}"
    if facts.gate.passed:
        return [f"Yes. {model} is now the champion, the model that answers predictions. {facts.gate.reason}"]
    if facts.drift.is_held:
        return [
            "No. The run is held until a person has looked at what is wrong with the data. "
            f"{model} is saved, and predictions do not change."
        ]
    return [f"No. {model} is saved but not promoted, so predictions do not change. {facts.gate.reason}"]


def _quality(facts: RunFacts) -> list[str]:
    evaluation = facts.evaluation
    metrics, (low, high) = evaluation.metrics, evaluation.intervals["accuracy"]
    span = f" (95% interval {percent(low)} to {percent(high)})" if math.isfinite(low) else ""
    tested = evaluation.confusion.sum()
    largest = evaluation.confusion.sum(axis=1).max() / tested
    scores = (
        f"It agrees with {percent(metrics['accuracy'])} of the labels of {count(tested, 'test row')}"
        f"{span}. Always predicting the most common class would give {percent(largest)}."
    )
    baseline = ""
    if facts.guard.trained_on != "all":
        peer = "The best plain learner" if facts.model.choice else "The same classifier without gbflow"
        baseline = f"{peer}, the baseline, reaches {percent(metrics['baseline_accuracy'])}. "
    verdict = baseline + judge_model(facts).headline
    opening = [describe_review(facts), _doubt_about_scores(facts), _scores_of_aim(facts)]
    return list(filter(None, [*opening, scores, verdict, evaluation.true_accuracy_note]))


def _scores_of_aim(facts: RunFacts) -> str:
    """With costs or a decision rule, accuracy is not what the user asked for, so these scores come before it."""
    if facts.settings.training.rule == "most_probable":
        return ""
    metrics, sought = facts.evaluation.metrics, facts.evaluation.sought
    sentences = [describe_cost(facts)]
    if math.isfinite(metrics["recall"]):
        sentences.append(f"It finds {percent(metrics['recall'])} of the test rows labelled {sought!r} (recall).")
    if math.isfinite(metrics["precision"]):
        sentences.append(f"Of its {sought!r} predictions, {percent(metrics['precision'])} match the label (precision).")
    return " ".join(filter(None, [*sentences, "Your decision rule may give up some accuracy for this."]))


def _doubt_about_scores(facts: RunFacts) -> str:
    if not (names := _misleading_columns(facts)):
        return ""
    return f"The scores below are probably too high, because the model can read the label from {some(names)}."


def _data(facts: RunFacts) -> list[str]:
    metrics, evidence = facts.sample.metrics, facts.audit.evidence
    suspects = "The audit finds no training label worth checking, which does not prove that all are right."
    if metrics["suspect_count"]:
        suspects = (
            f"Of {count(metrics['input_rows'], 'training label')}, {count(metrics['suspect_count'], 'is', 'are')} "
            f"worth checking, and {count(metrics['audit_noise_count'], 'of those is', 'of those are')} more likely "
            "wrong than right."
        )
    paragraphs = [*facts.drift.holds, f"{suspects} {explain_rate(evidence)}", *map(str, facts.slices)]
    return list(filter(None, [*paragraphs, explain_groups(evidence)]))
