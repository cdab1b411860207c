"""A run's summary in Markdown, which Prefect shows."""

import textwrap

from gbcomponents.report.answers import answer_questions
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import as_clause, markdown_table, markdown_text, percent, points
from gbcomponents.report.summary import (
    ROW_SETS,
    TEST_SCORES,
    describe_aim,
    describe_review,
    describe_span,
    judge_model,
    read_scores,
    state_evidence,
)
from gbcomponents.wording import count


def summary_markdown(facts: RunFacts) -> str:
    """Return the verdict, the scores and the checks that need a look. It holds no values of single rows."""
    scores = markdown_table(
        ["Test score", "Model", "Baseline", "Difference in points", "95% interval"],
        (
            [
                TEST_SCORES[name],
                percent(score.value),
                percent(score.baseline),
                points(score.difference),
                describe_span(score),
            ]
            for name, score in read_scores(facts).items()
        ),
    )
    headline = judge_model(facts).headline
    parts = [
        *_opening(facts),
        *filter(None, [markdown_text(describe_review(facts))]),
        f"{headline if facts.drift.is_held else f'**{headline}**'} {markdown_text(state_evidence(facts))}",
        scores,
        markdown_text(f"{describe_aim(facts)} {facts.evaluation.true_accuracy_note}"),
        *(markdown_text(each) for each in facts.slices),
        f"Trained on {ROW_SETS[facts.guard.trained_on]} ({count(len(facts.guard.training_set.positions), 'row')}). "
        + markdown_text(facts.guard.reason),
    ]
    if choice := facts.learner_choice:
        parts.append(markdown_text(f"The learner is {choice.chosen}: {as_clause(choice.reason)}"))
    parts += map(markdown_text, facts.model_warnings)
    checks = [*facts.validation.checks, *facts.drift.checks]
    troubled = [[check.name, check.status, check.message] for check in checks if check.status != "pass"]
    parts.append(markdown_table(["Check", "Status", "Finding"], troubled) if troubled else "Every check passed.")
    return "\n\n".join(parts) + "\n"


def _opening(facts: RunFacts) -> list[str]:
    """The title, and for a held run its cause, its repair and then the ways to accept and to reject it."""
    name = markdown_text(facts.settings.name)
    if not facts.drift.is_held:
        return [f"# {name}: data set {facts.dataset_version}, model {facts.model_version}"]
    answers = answer_questions(facts)
    parts = [f"# {name}: held", f"**{markdown_text(answers.headline)}**", *map(markdown_text, answers.holds[1:])]
    for step in answers.next_steps[: answers.leading_steps + 2]:
        parts += [markdown_text(step.why), textwrap.indent(step.command, "    ")]  # unlike a fence, no text can end it
    return parts
