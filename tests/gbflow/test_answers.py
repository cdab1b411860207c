"""The four questions that a run answers first, and its next steps."""

import html
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from gbcomponents import tracking
from tests.gbflow.customers import customers

QUESTIONS = ("Is the new model in use?", "How good is it?", "What is wrong with my data?", "What should I do next?")


def test_the_questions_come_first_and_each_warning_once(table, command, document):
    rows = customers()
    rows.loc[:2, "outcome"], rows.loc[11, "customer"] = None, rows.loc[10, "customer"]
    rows.to_csv(table, index=False)
    shown = command("run", table, "--target", "outcome", "--id", "customer", "--set", "validation.checks.row_keys=warn")
    result = document(
        "run", table, "--target", "outcome", "--id", "customer", "--set", "validation.checks.row_keys=warn"
    )
    page = html.unescape(Path(result["report"]).read_text())
    for text, details in ((shown.stdout, "Details"), (page, "From input to sample")):
        places = [text.index(each) for each in (*QUESTIONS, details)]
        assert places == sorted(places)
    for text in (" ".join(shown.stderr.split()), page):
        assert text.count("Rows without a label") == text.count("The id column") == 1
    assert "A ball is a sphere" in page
    logged = tracking.open_store().client.get_run(result["run_id"]).data.metrics
    main = {name.removeprefix("main."): value for name, value in logged.items() if name.startswith("main.")}
    assert main.keys() >= {"sampling_ratio", "noise_count", "accuracy", "g_mean"} and main.items() <= logged.items()


@pytest.mark.slow
def test_a_held_run_opens_with_its_cause_and_a_repair_that_works(table, command, document):
    command("run", table, "--target", "outcome", "--id", "customer")
    rows = customers()
    rows.assign(closed=rows["outcome"].map({"left": "moved away"})).to_csv(table, index=False)
    printed = command("run", table, "--target", "outcome", "--id", "customer").stdout
    shown = " ".join(printed.split())
    assert shown.startswith("Model 2 was held, because") and shown.count("gives the target away") == 1
    assert "too high, because the model can read the label from 'closed'" in shown

    assert command("run", table, "--target", "outcome", "--id", "customer").stdout.split()[:4] == shown.split()[:4]
    command("reject", table.stem, 2, "--reason", "Leak")
    settled = " ".join(command("run", table, "--target", "outcome", "--id", "customer").stdout.split())
    assert "This input stays out" in settled and "was held" not in settled and "gbflow promote" not in settled

    repair = next(line for line in printed.splitlines() if line.startswith("    gbflow "))
    repaired = document(*shlex.split(repair)[1:])
    assert (repaired["held"], repaired["columns"]["closed"], repaired["model_version"]) == (False, "ignored", 3)


@pytest.mark.slow
def test_the_next_steps_work_when_pasted(tmp_path, document, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    customers().to_csv("my rows.csv", sep=";", index=False)
    flags = ("--target", "outcome", "--id", "customer", "--name", "pasted", "--delimiter", ";", "--role", "fee=numeric")
    result = document("run", "my rows.csv", *flags, "--set", "gate.minimum.accuracy=1")
    assert result["answers"]["in_use"][0].startswith("No.")
    steps = [shlex.split(step["command"])[1:] for step in result["answers"]["next_steps"]]
    assert [step[0] for step in steps] == ["review", "review", "predict", "promote", "ui"]
    assert steps[1][-1] == "--for-testing"
    for step in steps[:-1]:  # `gbflow ui` takes nothing from the run, and has tests of its own
        if step[0] != "review":
            command(*step)
            continue
        with subprocess.Popen([sys.executable, "-m", "gbflow", *step], stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout.readline().startswith("Review at http://127.0.0.1")
            finally:
                server.terminate()
    assert document("status", "pasted")["champion"]["model_version"] == 1
    assert len(pd.read_csv("predictions.csv")) == 240
