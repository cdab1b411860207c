"""The page of one run."""

import json
import math

from gbcomponents.errors import some
from gbcomponents.report import classes
from gbcomponents.report.answers import answer_questions
from gbcomponents.report.command import reproducing_command
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import render_page
from gbcomponents.report.row_map import draw_map
from gbcomponents.report.summary import (
    ROW_SETS,
    TEST_SCORES,
    allows_for_noise,
    describe_aim,
    judge_model,
    read_scores,
)

_MOST_VERSIONS = 30
_SHOWN_ELSEWHERE = ("target", "roles", "ignored", "unlabelled_rows")


def render_run(facts: RunFacts) -> str:
    """Return the run's report: one HTML page that needs no other file, and whose size does not grow with the rows."""
    row_values = facts.settings.report.row_values
    fates, scores, tested = classes.count_fates(facts), read_scores(facts), classes.tested_classes(facts)
    ends = [abs(end) for score in scores.values() for end in (score.low, score.high, score.difference)]
    answers = answer_questions(facts)
    left_out = {*facts.drift.holds, *(() if row_values else facts.table.warnings)}  # said already, or quoting cells
    return render_page(
        "gbcomponents.report",
        "run.html",
        facts=facts,
        ROW_SETS=ROW_SETS,
        TEST_SCORES=TEST_SCORES,
        aim_note=describe_aim(facts),
        answers=answers,
        warnings=[each for each in facts.warnings if each not in left_out],
        outcome=judge_model(facts),
        scores=scores,
        allows_for_noise=allows_for_noise(facts),
        transitions=classes.largest_transitions(facts),
        reach=max(0.01, *filter(math.isfinite, ends)),
        fates=fates,
        listed_fates=classes.largest_classes(fates, classes.MOST_CLASSES),
        map=draw_map(facts, fates) if row_values else None,
        suspects=classes.top_suspects(facts) if row_values else [],
        swaps=classes.suspected_swaps(facts),
        tested=[facts.evaluation.classes[position] for position in tested],
        confusion=classes.cut_confusion(facts.evaluation.confusion, tested),
        baseline_confusion=classes.cut_confusion(facts.evaluation.baseline_confusion, tested),
        errors=classes.common_errors(facts),
        guesses=_describe_guesses(facts),
        trend=_trend(facts),
        command=reproducing_command(facts.settings),
    )


def _describe_guesses(facts: RunFacts) -> dict[str, str]:
    """Spell each guess as its setting would be. Of one that is made column by column, name the columns."""
    described = {}
    for name, guess in facts.table.guesses.items():
        if name in _SHOWN_ELSEWHERE or guess == {}:
            continue
        if isinstance(guess, dict):
            columns = {value: [key for key in guess if guess[key] == value] for value in dict.fromkeys(guess.values())}
            described[name] = "; ".join(f"{json.dumps(value)} in {some(keys)}" for value, keys in columns.items())
        else:
            described[name] = json.dumps(guess, ensure_ascii=False)
    return described


def _trend(facts: RunFacts) -> dict[str, dict[int, float]]:
    """Return each metric's value by data set version, for the latest versions and this one."""
    versions = {**facts.history, facts.dataset_version: {**facts.sample.metrics, **facts.evaluation.metrics}}
    shown = sorted({*sorted(versions)[-_MOST_VERSIONS:], facts.dataset_version})
    return {
        name: {
            version: versions[version][name]
            for version in shown
            if math.isfinite(versions[version].get(name, math.nan))
        }
        for name in versions[facts.dataset_version]
    }
