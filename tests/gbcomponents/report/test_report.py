import html
import re
import shlex
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from gbcomponents.promotion.gate import Gate
from gbcomponents.report import render_run, summary_markdown, verdict
from gbcomponents.report.answers import answer_questions
from gbcomponents.report.charts import Axis, lay_out_dates, lay_out_lines
from gbcomponents.report.classes import common_errors, count_fates, suspected_swaps, top_suspects
from gbcomponents.report.command import reproducing_command
from gbcomponents.report.documents import describe_run
from gbcomponents.report.page import markdown_table, shorten
from gbcomponents.report.row_map import draw_map
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, parse_assignments
from gbcomponents.settings.pipeline import ReportSettings
from gbcomponents.training import Guard
from gbcomponents.validation import Check
from tests.gbcomponents.made_tables import balls_of, fates_of, rows_of
from tests.gbcomponents.reported_runs import blobs, hostile_text, many_classes, moons, run_steps, two_classes

MARKDOWN = MarkdownIt("gfm-like", {"linkify": False})


def section(page, name):
    markup = re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def with_differences(**intervals):
    """The two-class run, trained on its sample, with the given intervals and all others around zero."""
    facts = two_classes()
    even = {name: (-0.01, 0.01) for name in facts.evaluation.intervals if name.startswith("difference_")}
    chosen = facts.evaluation.intervals | even | {f"difference_{name}": ends for name, ends in intervals.items()}
    guard = Guard("sample", facts.sample.training_set, "The guard is switched off.")
    return replace(facts, guard=guard, evaluation=replace(facts.evaluation, intervals=chosen))


def test_the_verdict_gives_rows_suspects_scores_and_promotion():
    facts = with_differences(accuracy=(0.021, 0.11))
    counts, scores, text = facts.sample.metrics, facts.evaluation.metrics, verdict(facts)
    assert f"keeps {counts['sampled_rows']} of {counts['input_rows']} training rows" in text
    assert f"the audit flags {counts['noise_count']} labels" in text
    assert f"{scores['accuracy']:.1%} against {scores['baseline_accuracy']:.1%}" in text
    assert "95% interval +2.1 to +11.0" in text
    assert text.endswith("It was promoted: there was no earlier champion to compare it with.")
    assert verdict(replace(facts, gate=Gate(False, "It is worse.", {}))).endswith("not promoted: it is worse.")


@pytest.mark.parametrize(
    ("intervals", "opening", "quoted"),
    [
        ({"accuracy": (0.01, 0.05)}, "gbflow helped: it raised accuracy.", "accuracy"),
        ({"accuracy": (0.0, 0.05)}, "gbflow did not measurably help or hurt", "accuracy"),
        ({"g_mean": (-0.05, -0.01)}, "gbflow did not help: it lowered G-mean.", "G-mean"),
        ({"accuracy": (0.01, 0.05), "g_mean": (-0.3, -0.1)}, "gbflow raised accuracy, but lowered G-mean.", "G-mean"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_show(intervals, opening, quoted):
    text = verdict(with_differences(**intervals))
    assert text.startswith(opening)
    assert f"test {quoted} is" in text


@pytest.mark.parametrize(
    ("intervals", "metrics", "words"),
    [
        ({"adjusted_log_loss": (0.01, 0.05)}, {}, "but worsened the probabilities"),
        ({"roc_auc": (-0.05, -0.01)}, {}, "but lowered AUC"),
        ({}, {"roc_auc": 0.5}, "AUC looks worse"),
        ({"log_loss": (0.01, 0.3)}, {"log_loss": 9.0}, "wrong test labels punish a confident model"),
        ({}, {"balanced_accuracy": 0.1}, "its decision threshold shifted"),
    ],
)
def test_more_hits_alone_are_never_called_help(intervals, metrics, words):
    facts = with_differences(accuracy=(0.01, 0.05), **intervals)
    facts = replace(facts, evaluation=replace(facts.evaluation, metrics=facts.evaluation.metrics | metrics))
    assert words in verdict(facts) and "helped" not in render_run(facts)


def test_a_class_that_is_never_predicted_and_the_columns_in_use_are_named():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=900), "flat": rng.random(900) < 0.002})
    frame["label"] = np.where(rng.random(900) < 0.03 + 0.02 * (frame["x"] > 0), "fraud", "ok")
    page = html.unescape(render_run(run_steps(frame, training={"classifier": "lightgbm"})))
    assert "never predicts 'fraud'" in page
    assert "x 100%" in section(page, "columns") and "no use for flat" in section(page, "columns")


def test_with_costs_the_answer_starts_with_the_cost_and_the_recall():
    frame = moons()
    costly = frame["label"].iloc[0]
    facts = run_steps(frame, training={"classifier": "dt", "costs": {costly: 5}})
    first, metrics = answer_questions(facts).quality[0], facts.evaluation.metrics
    assert first.startswith(f"Its mistakes cost {metrics['cost']:.3f} a row")
    assert f"It finds {metrics['recall']:.1%} of the test rows labelled {facts.evaluation.sought!r}" in first
    assert answer_questions(two_classes()).quality[0].startswith("It agrees with")


def test_the_learners_that_auto_tried_are_shown():
    facts = run_steps(moons(400), training={"classifier": "auto"}, guard={"enabled": False})
    choice, result = facts.model.choice, describe_run(facts, "")
    tried = {each["learner"]: each for each in result["learner_choice"]["tried"]}
    assert tried.keys() >= {"lightgbm", "linear"}
    assert result["classifier"] == choice.chosen and tried[choice.chosen]["outcome"] == "chosen"
    accuracy = choice.scores["linear"]["accuracy"]
    assert tried["linear"]["accuracy"] == facts.detailed_metrics["learner.linear.accuracy"] == accuracy
    assert facts.detailed_metrics[f"learner.{choice.chosen}.chosen"] == 1
    assert re.search(rf"linear[a-z ]* {accuracy:.1%}", section(render_run(facts), "scores"))
    assert choice.reason in section(render_run(facts), "scores")
    assert describe_run(two_classes(), "")["learner_choice"] is None


def test_ratings_are_also_scored_by_distance():
    frame = moons(800, noise=0)
    stars = pd.qcut(frame["width"] + np.random.default_rng(0).normal(0, 0.3, len(frame)), 5, labels=False) + 1
    facts = run_steps(frame.assign(label=stars), guard={"enabled": False})
    text, metrics = section(render_run(facts), "scores"), facts.evaluation.metrics
    assert f"Mean distance in steps lower is better {metrics['mean_distance']:.3f}" in text
    assert f"Weighted kappa higher is better {metrics['weighted_kappa']:.3f}" in text
    assert "kappa" not in render_run(two_classes())


def test_a_fallback_is_named_with_its_reason_everywhere():
    facts = run_steps(moons(600, noise=0), sampling={"sampler": "srs", "budget": 4})
    assert facts.guard.trained_on != "sample"
    assert "the sample lost" in facts.guard.reason
    for text in (verdict(facts), summary_markdown(facts), section(render_run(facts), "scores")):
        assert facts.guard.reason in text


def test_the_fates_of_each_class_add_up_to_its_input():
    facts = many_classes()
    fates = count_fates(facts)
    assert fates["rows"].to_dict() == facts.table.labels.value_counts().to_dict()
    assert fates["kept"].to_dict() == rows_of(facts.sample).labels.value_counts().to_dict()
    assert "A " + " ".join(str(fates.loc["A", name]) for name in ("rows", "kept", "dropped", "noise", "test")) in (
        section(render_run(facts), "rows")
    )


def test_the_suspects_are_flipped_rows_with_their_own_values():
    facts, clean = two_classes(), moons(noise=0)
    suspects = top_suspects(facts)
    assert [row.noise_score for row in suspects] == sorted((row.noise_score for row in suspects), reverse=True)
    for row in suspects:
        source = clean.iloc[int(row.key) - 1]
        assert row.suggested_label == source["label"] != row.label
        assert row.against and all(float(value) == source[name] for name, value in row.against)
    assert {swap[:2] for swap in suspected_swaps(facts)} == {("ill", "healthy"), ("healthy", "ill")}


def test_errors_read_from_the_true_class_to_the_predicted():
    facts = two_classes()
    evaluation = replace(
        facts.evaluation, confusion=np.array([[9, 0], [7, 5]]), baseline_confusion=np.array([[8, 1], [2, 10]])
    )
    assert common_errors(replace(facts, evaluation=evaluation)) == [("ill", "healthy", 7, 2)]


def test_on_two_features_each_row_of_a_ball_lies_in_a_circle_of_its_class():
    facts = two_classes()
    fates, balls = fates_of(facts.sample), balls_of(facts.sample)
    for layer in draw_map(facts, count_fates(facts)).classes:
        covered = fates["ball"][fates["label"] == layer.name].isin(balls["ball"][balls["radius"] > 0])
        points, circles = np.array(layer.points)[covered], np.array(layer.balls)
        gaps = np.linalg.norm(points[:, None] - circles[:, :2], axis=2) - circles[:, 2]
        assert gaps.min(axis=1).max() < 1.5  # places are rounded
        assert circles[:, 2].max() < 400


def test_a_missing_cell_does_not_cost_two_features_their_balls():
    facts = hostile_text()
    picture = draw_map(facts, count_fates(facts))
    assert picture.is_exact
    assert picture.row_count == len(facts.split.train.frame.dropna())


def test_more_features_give_a_labelled_projection_without_circles():
    page = render_run(many_classes())
    assert "A projection of 8 scaled columns" in section(page, "map")
    assert re.search(r"Principal component 1 \(\d+% of variance\)", page)
    assert 'class="balls"' not in page


def test_roles_guesses_and_warnings_of_the_reader_are_shown():
    page = render_run(hostile_text())
    text = section(page, "answers") + section(page, "columns")
    for expected in ("Row key <key>", "Numeric (2) <i>$w$</i> 高さ|cm", 'delimiter ","', "<u>stray</u>"):
        assert expected in text


def test_row_values_can_be_kept_out():
    facts = hostile_text()
    private = replace(facts, settings=facts.settings.model_copy(update={"report": ReportSettings(row_values=False)}))
    shown, hidden = render_run(facts), render_run(private) + summary_markdown(private)
    for secret in ("patient-", "stray", top_suspects(facts)[0].against[0][1], 'class="marks'):
        assert secret in shown
        assert secret not in hidden
    assert "Which classes get mixed up" in hidden


def test_the_trend_ends_with_this_version():
    facts = two_classes()
    earlier = {**facts.sample.metrics, **facts.evaluation.metrics, "accuracy": 0.5}
    assert "only version so far" in section(render_run(facts), "trend")
    text = section(render_run(replace(facts, dataset_version=3, history={1: earlier, 2: {}})), "trend")
    assert f"Model, 1: 50.0% Model, 3: {facts.evaluation.metrics['accuracy']:.1%}" in text


def test_the_command_gives_the_same_settings_back():
    settings = Settings.model_validate(
        {
            "data": "/data/it's a $file.csv",
            "target": "a b",
            "id": "007",
            "seed": 3,
            "read": {"roles": {"a.b=c": "ignored", "高さ": "numeric"}, "delimiter": "\t", "sheet": "1"},
            "sampling": {"budget": 1.0, "protect": ["no", 1], "partition_size": None},
            "training": {"params": {"min_child_weight": 1e-05}},
            "drift": {"action": "off"},
        }
    )
    words = shlex.split(reproducing_command(settings).replace("\\\n", ""))
    flags = {"data": words[2], "target": words[words.index("--target") + 1], "name": words[words.index("--name") + 1]}
    assignments = [words[position + 1] for position, word in enumerate(words) if word == "--set"]
    assert load_settings(None, flags | parse_assignments(assignments)).model_dump_json() == settings.model_dump_json()


def test_the_command_holds_no_password():
    url = "postgresql://me:hunter2@db/shop"
    command = reproducing_command(Settings(data=url, target="y", split={"test_data": url}))
    assert "hunter2" not in command
    assert command.count("me:***@db") == 2


@given(st.text("ab1 <>/&;#$|*_`~[]()!\\:\n良", min_size=1))
def test_markdown_cells_show_what_was_typed(text):
    rendered = MARKDOWN.render(markdown_table(["x", "y"], [[text, "end"]]))
    cells = re.findall(r"<td>([^<]*)</td>", rendered)
    assert list(map(html.unescape, cells)) == [text.replace("\n", " ").strip(), "end"]


def test_the_summary_escapes_findings():
    facts, finding = two_classes(), "The class '<b>$x$|y</b>' is rare."
    validation = replace(facts.validation, checks=(Check("rare_classes", "warn", finding),))
    summary = summary_markdown(replace(facts, validation=validation))
    assert "$" not in summary
    assert f"<td>{html.escape(finding, quote=False)}</td>" in MARKDOWN.render(summary)


def test_long_names_keep_both_ends():
    assert shorten("start" + "x" * 99 + "end", 12) == "startxxx…end"


@given(st.floats(0, 1), st.floats(0, 1))
def test_an_axis_covers_its_values_with_a_few_ticks(one, other):
    axis = Axis.covering(min(one, other), max(one, other))
    assert 2 <= len(axis.ticks) <= 6
    assert all(0 <= axis.place(value) <= 100 for value in (one, other))


def test_a_line_skips_missing_values():
    lines = lay_out_lines({"a": {1: 0.5, 2: float("nan"), 3: 0.9}})
    (_, low, first, _), (_, high, last, _) = lines.series["a"]
    assert (first, last) == (1, 3)
    assert high < low


def test_dates_are_spaced_by_the_time_between_them_whatever_their_zone():
    line = {date(2026, 1, 21): 0.9, "2026-01-01": 0.5, "2026-01-06T09:00+09:00": 0.6, "2026-01-09": None}
    lines = lay_out_dates({"a": line}, [(pd.Timestamp("2026-01-11"), "promoted")])
    assert [(left, time) for left, _, time, _ in lines.series["a"]] == [
        (4, "2026-01-01"),
        (27, "2026-01-06"),
        (96, "2026-01-21"),
    ]
    assert lines.events == [(50, "2026-01-11", "promoted")]
    assert lines.steps == [(4, "2026-01-01"), (50, "2026-01-11"), (96, "2026-01-21")]
    assert lay_out_dates({"a": {"2026-01-01 10:30": 0.5}}).steps == [(50, "01 Jan 10:30")]
    assert lay_out_dates({"a": {}}).series == {}


def relabelled(*labels):
    return moons(120).assign(label=lambda frame: np.where(frame["label"] == "ill", *labels))


AWKWARD = {
    "true and false": lambda: run_steps(relabelled(True, False)),
    "integers": lambda: run_steps(relabelled(1, 7), sampling={"sampler": "bootstrap"}),
    "no sampling": lambda: run_steps(moons(120), sampling={"sampler": "none"}),
    "one feature": lambda: run_steps(moons(120).drop(columns="width")),
    "eight rows": lambda: run_steps(moons(8, noise=0)),
    "dates and levels": lambda: run_steps(
        moons(120).assign(width=pd.date_range("2024-01-01", periods=120), height=["a", "b", None] * 40)
    ),
    "a class of one row": lambda: run_steps(pd.concat([moons(120), moons(2).head(1).assign(label="odd")])),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_tables_are_reported_in_full(case):
    facts = AWKWARD[case]()
    page = render_run(facts)
    assert f"All {len(facts.table.frame)} " in section(page, "rows")
    assert not re.search(r"\b(nan|inf|None)\b|np\.", page + summary_markdown(facts))
    picture = draw_map(facts, count_fates(facts))
    assert sum(len(layer.points) for layer in picture.classes) == len(facts.split.train.frame)


@pytest.mark.slow
def test_classes_and_columns_beyond_the_lists_are_counted():
    facts = run_steps(blobs(range(45), 210, 450), guard={"enabled": False})
    page = render_run(facts)
    assert "5 smaller classes" in section(page, "rows")
    assert "17 more" in section(page, "map")
    assert "Of 45 classes, these 40 have the most errors" in section(page, "classes")
    assert "and 10 more" in section(page, "columns")


@pytest.mark.slow
def test_the_page_stays_small_beyond_the_pilot_rows():
    facts = run_steps(moons(130_000), training={"classifier": "logistic"}, guard={"enabled": False})
    assert len(render_run(facts).encode()) < 500_000
