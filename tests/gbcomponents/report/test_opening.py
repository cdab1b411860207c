"""The sentence and the command that a run's report and summaries open with."""

import html
import re
import shlex
from dataclasses import replace
from datetime import datetime

import pytest
from markdown_it import MarkdownIt
from sklearn.tree import DecisionTreeClassifier

from gbcomponents.promotion.gate import Gate
from gbcomponents.report import render_run, summary_markdown, verdict
from gbcomponents.report.answers import answer_questions
from gbcomponents.settings.loading import with_changes
from tests.gbcomponents.reported_runs import held, held_for_a_leak, moons, two_classes

CUT_SHORT = "The table has 9 labelled rows, and had 90. Check whether the export was cut short."


def first_step(facts):
    step = answer_questions(facts).next_steps[0]
    return step.why, shlex.split(step.command)


def values_of(flag, words):
    return [words[place + 1] for place, word in enumerate(words) if word == flag]


def test_every_form_of_a_held_run_opens_with_the_cause_and_then_the_repair():
    facts = held_for_a_leak()
    cause = "'closed. <b>Why</b>' alone gives the target away: it predicts 99% of the labels."
    assert verdict(facts).startswith(f"Model 1 was held, because {cause}")
    for page in (render_run(facts).partition("</header>")[2], MarkdownIt().render(summary_markdown(facts))):
        first_paragraph, first_command = (
            re.search(rf"<{tag}\b.*?</{tag}>", page, re.DOTALL)[0] for tag in ("p", "pre")
        )
        assert cause in html.unescape(first_paragraph) and "<b>" not in page
        assert "gbflow run" in first_command and "'closed. <b>Why</b>=ignored'" in html.unescape(first_command)
        assert "gbflow promote rows 1" in page


def test_the_repair_takes_out_every_new_leak_and_key_and_keeps_the_other_roles():
    leaks, keys = {"a": "A leak.", "b": "B leak.", "accepted": "An old leak."}, {"k": "A key.", "l": "Another."}
    facts = held("A leak.", "B leak.", *keys.values(), CUT_SHORT, leakage=leaks, repeated_key=keys)
    facts = replace(facts, settings=with_changes(facts.settings, {"read.roles": {"zip": "categorical"}}))
    why, words = first_step(facts)
    assert values_of("--role", words) == ["zip=categorical", "l=ignored", "a=ignored", "b=ignored"]
    assert values_of("--group", words) == ["k"] and why.startswith("Repair the input")
    assert answer_questions(facts).headline.startswith("Model 1 was held for 5 reasons, and the first is that")
    assert CUT_SHORT in render_run(facts) and CUT_SHORT in summary_markdown(facts)


def test_a_fault_of_the_input_gets_its_advice_and_the_same_run_again():
    why, words = first_step(held(CUT_SHORT))
    assert why == (
        "Check whether the export was cut short. Repair the input if it is faulty. If the change is real, accept the "
        "run with `gbflow promote rows 1`. After a repair, run again:"
    )
    assert words[:2] == ["gbflow", "run"] and "--role" not in words


def test_a_leak_in_a_first_run_leads_too():
    facts = two_classes()
    facts = replace(facts, validation=replace(facts.validation, misleading={"leakage": {"a": "A leak."}}))
    assert "can read the label from 'a'" in answer_questions(facts).headline
    assert values_of("--role", first_step(facts)[1]) == ["a=ignored"]


def test_a_frame_is_saved_before_the_repair_and_an_estimator_is_asked_for():
    facts = held_for_a_leak()
    settings = with_changes(facts.settings, {"data": moons(20), "training": {"estimator": DecisionTreeClassifier()}})
    answers = answer_questions(replace(facts, settings=settings))
    save, repair = answers.next_steps[: answers.leading_steps]
    assert save.command == "data.to_parquet('rows.parquet')" and repair.command.startswith("gbflow run rows.parquet")
    assert "MODULE:NAME" in repair.why and "MODULE:NAME" in repair.command


def test_a_decayed_champion_that_stays_is_told_first():
    gate = Gate(False, "AUC fell.", {}, attention="The champion has decayed, and the new model was not promoted.")
    assert answer_questions(replace(two_classes(), gate=gate)).headline == gate.attention


@pytest.mark.parametrize("passed", [True, False])
def test_a_report_has_its_date_and_says_nothing_that_time_makes_false(passed):
    time, gate = datetime.fromisoformat("2025-03-04T07:06+02:00"), Gate(passed, "AUC fell. By much.", {})
    facts = replace(two_classes(), time=time, gate=gate)
    page = render_run(facts)
    assert "2025-03-04 05:06 UTC" in page and "In use" not in page and "is now the champion" not in page
    assert ("became the champion" if passed else "was not promoted: AUC fell.<") in page
    assert first_step(facts)[1][1] == "review"


def test_a_cost_above_the_baselines_opens_the_report_with_the_way_to_the_baseline():
    facts = two_classes()
    settings = with_changes(facts.settings, {"training.costs": {str(facts.evaluation.sought): 4}})
    metrics = facts.evaluation.metrics | {"cost": 0.645, "baseline_cost": 0.5}
    intervals = facts.evaluation.intervals | {"difference_cost": (0.04, 0.25)}
    facts = replace(
        facts, settings=settings, evaluation=replace(facts.evaluation, metrics=metrics, intervals=intervals)
    )
    assert "cost 0.645 a row, against 0.500" in answer_questions(facts).headline
    assert "sampling.sampler=none" in values_of("--set", first_step(facts)[1])
    assert "0.500 without gbflow" in render_run(facts)
