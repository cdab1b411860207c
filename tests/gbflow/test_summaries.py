"""What the terminal says, from plain documents."""

import pytest
from rich.console import Console

import gbcomponents as gb
from gbcomponents.backtesting.scoring import POLICIES
from gbcomponents.report.documents import describe_input
from gbcomponents.tracking.history import Event, History
from gbcomponents.tracking.status import PipelineStatus
from gbcomponents.validation.suites import required_expectations
from gbflow.cli.backtest import _for_people
from gbflow.cli.status import _overview
from gbflow.terminal.summary import monitor_summary, sample_summary
from tests.gbcomponents.histories import READ, history

SAMPLE = {
    "target": "label", "labelled_rows": 400, "unlabelled_rows": 0, "guesses": {}, "columns": {}, "warnings": [],
    "input_rows": 400, "sampled_rows": 200, "sampling_ratio": 0.5, "suspect_count": 0, "noise_count": 0, "out": None,
}  # fmt: skip


def printed(shown):
    console = Console(width=400, color_system=None)
    with console.capture() as captured:
        console.print(shown)
    return " ".join(captured.get().split())


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ({"suspect_count": 88, "noise_count": 39}, "88 labels are worth checking, and 39 of those are likely wrong"),
        ({"suspect_count": 1, "noise_count": 1}, "1 label is worth checking, and 1 of those is likely wrong"),
        (
            {"suspect_count": 5, "noise_count": 9, "audit_noise_count": 2, "ball_noise_count": 8},
            "and 2 of those are likely wrong. The balls drop 8 rows as noise",
        ),
    ],
)
def test_the_likely_wrong_labels_are_counted_among_the_suspects(counts, words):
    assert words in printed(sample_summary(SAMPLE | counts))


def test_rows_younger_than_the_delay_are_not_said_to_have_no_label():
    data = gb.read(history(), **READ, label_delay="20d")
    assert "160 without a final label" in printed(sample_summary(SAMPLE | describe_input(data.table)))
    assert "without a final label" in str(required_expectations(data.table, min_rows=1))
    assert "3 without a label" in printed(sample_summary(SAMPLE | {"unlabelled_rows": 3}))


def test_a_backtest_says_that_the_champion_was_kept():
    scores = {policy: {"accuracy": 0.9} for policy in POLICIES}
    period = {"start": "2024-01-01", "outcome": "kept", "reason": "AUC fell.", **scores}
    words = dict.fromkeys(("every", "window", "advice", "report", "mlflow_url"), "")
    assert "champion kept" in _for_people({"score": "accuracy", "periods": [period], **scores, **words})


def test_the_monitor_says_whose_predictions_it_scores_and_where_the_parts_are():
    words = dict.fromkeys(("name", "finding", "next_step", "next_command", "report", "mlflow_url"), "")
    result = words | dict.fromkeys(("rows", "labelled_rows", "scored_rows", "model_version"), 1)
    result |= {"metrics": {}, "estimated_metrics": {}, "periods": [], "unlabelled_periods": [], "segments": []}
    result["models"] = [{"model_version": 1, "scored_rows": 1}]
    assert "The report has" not in printed(monitor_summary(result))
    assert "predictions of model" not in printed(monitor_summary(result))
    pooled = result | {"models": [*result["models"], {"model_version": 2, "scored_rows": 1}]}
    assert "of model versions 1, 2. The report has the scores for each model." in printed(monitor_summary(pooled))
    result |= {"periods": [{}], "segments": [{"column": "region"}] * 2}
    assert "The report has the scores for each period and for each value of 'region'." in printed(
        monitor_summary(result)
    )


def test_status_names_the_flow_of_each_failure():
    flows = ("retrain", "predict", "monitor")
    past = History("churn", [Event(event="failed", source=flow, reason="No trust.") for flow in flows])
    shown = printed(_overview([PipelineStatus("churn", None, [], None, past.attention, past)]))
    assert all(f"churn: {flow} failed since" in shown for flow in flows)
