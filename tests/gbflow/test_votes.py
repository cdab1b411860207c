"""Votes and Label Studio's exports, through the commands."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from uv import find_uv_bin

import gbcomponents as gb
from tests.gbflow.customers import customers

FLAGS = ("--target", "outcome", "--id", "customer")
ROWS = customers(wrong=0)
WRONG = {"careful": 0.05, "usual": 0.15, "careless": 0.4}
CONVERTER = """
from label_studio_sdk.converter import Converter

view = '<Table name="row" value="$plan"/>' + "".join(
    f'<Choices name="{name}" toName="row"><Choice value="left"/></Choices>' for name in ("outcome", "sure")
)
for form in ("CSV", "JSON_MIN"):
    Converter(f"<View>{view}</View>", ".").convert("export.json", form, form, is_dir=False)
"""


def long_votes():
    random, other = np.random.default_rng(0), ROWS["outcome"].map({"left": "stayed", "stayed": "left"})
    return pd.concat(
        ROWS.assign(annotator=name, outcome=other.where(random.random(len(ROWS)) < wrong, ROWS["outcome"]))
        for name, wrong in WRONG.items()
    )


def annotation(annotator, *choices, **fields):
    result = {"from_name": "outcome", "to_name": "row", "type": "choices", "value": {"choices": list(choices)}}
    return {"completed_by": annotator, "was_cancelled": False, "ground_truth": False, "result": [result], **fields}


def exported_tasks():
    votes = long_votes().groupby("customer")
    cells = json.loads(ROWS.drop(columns=["customer", "outcome"]).to_json(orient="records"))
    notes = [[annotation(vote.annotator, vote.outcome) for vote in each.itertuples()] for _, each in votes]
    return [{"id": place + 1, "data": data, "annotations": notes[place]} for place, data in enumerate(cells)]


def assert_ranks_the_annotators(found):
    assert [each["annotator"] for each in found["annotators"]] == ["careless", "usual", "careful"]


@pytest.mark.parametrize("layout", ["repeated ids", "long", "wide"])
def test_every_layout_of_votes_is_read(layout, table, document):
    votes, file = long_votes(), table.with_name("votes.csv")
    (votes if layout == "repeated ids" else ROWS.drop(columns="outcome")).to_csv(table, index=False)
    if layout == "wide":
        votes.pivot(index="customer", columns="annotator", values="outcome").to_csv(file)
    else:
        votes[["customer", "annotator", "outcome"]].to_csv(file, index=False)
    flags = ("--annotator", "annotator") if layout == "repeated ids" else ("--votes", file)
    assert_ranks_the_annotators(document("audit", table, *FLAGS, *flags))


@pytest.mark.slow
def test_a_run_stores_the_consensus_and_the_annotators(table, command, document):
    long_votes().to_csv(table, index=False)
    result = document("run", table, *FLAGS, "--annotator", "annotator")
    assert result["metrics"]["input_rows"] < len(ROWS)
    command("versions", "export", table.stem, "--part", "consensus", "--out", table.with_name("consensus.csv"))
    consensus = pd.read_csv(table.with_name("consensus.csv"), dtype={"key": str}).set_index("key")
    truth = ROWS.set_index("customer")["outcome"][consensus.index]
    assert (consensus["votes"] == 3).all() and (consensus["consensus"] == truth).mean() > 0.97


@pytest.mark.parametrize("habit", ["wide with a reviewer", "float ids", "rater", "capitals", "no-break space"])
def test_a_file_of_votes_is_read_as_people_save_it(habit, table):
    votes, file = long_votes()[["customer", "annotator", "outcome"]], table.with_name("votes.csv")
    votes = votes.replace({"careful": "reviewer", "usual": "the usual"})
    saved = {
        "wide with a reviewer": votes.pivot(index="customer", columns="annotator", values="outcome").reset_index(),
        "float ids": votes.astype({"customer": float}),
        "rater": votes.rename(columns={"annotator": "rater"}),
        "capitals": votes.rename(columns=str.upper),
        "no-break space": pd.concat([votes[::2], votes[1::2].replace({"the usual": "the\xa0usual"})]),
    }
    saved[habit].to_csv(file, index=False)
    ROWS.drop(columns="outcome").to_csv(table, index=False)
    found = gb.read(table, target="outcome", id="customer", votes=str(file)).table.votes
    assert found["annotator"].nunique() == 3 and len(found) == len(votes)


def test_votes_that_cannot_be_used_get_a_message(table, command, document):
    file, votes = table.with_name("votes.csv"), long_votes()[["customer", "annotator", "outcome"]]
    first = votes.head(1)
    pd.concat([votes, first, first.assign(customer="99999")]).to_csv(file, index=False)
    warnings = " ".join(document("audit", table, *FLAGS, "--votes", file)["warnings"])
    assert "99999" in warnings and "count once" in warnings
    pd.concat([votes[1:], first.assign(outcome="lefr")]).to_csv(file, index=False)
    assert "Did you mean 'left'" in command("audit", table, *FLAGS, "--votes", file, status=2).output


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_the_flat_exports_of_label_studio_lose_their_bookkeeping(suffix, table, document):
    flat = (
        long_votes().rename(columns={"customer": "id"}).assign(annotation_id=range(720), lead_time=np.arange(720) / 7)
    )
    file = table.with_suffix(suffix)
    flat.to_csv(file, index=False) if suffix == ".csv" else flat.to_json(file, orient="records")
    out = table.with_name("queue.csv")
    assert_ranks_the_annotators(document("audit", file, "--target", "outcome", "--out", out))
    assert {"fee", "lead_time", "annotation_id"} & set(pd.read_csv(out).columns) == {"fee"}


def test_the_full_export_keeps_skips_double_choices_and_ground_truth_apart(table, document):
    tasks, file = exported_tasks(), table.with_suffix(".json")
    tasks[0]["annotations"].append(annotation("skipper", "left", was_cancelled=True))
    tasks[1]["annotations"].append(annotation("undecided", "left", "stayed"))
    tasks[2]["annotations"].append(annotation("expert", "left", ground_truth=True))
    file.write_text(json.dumps(tasks))
    found = document("audit", file, "--target", "outcome")
    assert_ranks_the_annotators(found)
    assert found["checked_count"] == 1
    assert all(words in " ".join(found["warnings"]) for words in ("skipped", "more than one choice"))


def test_the_queue_goes_to_label_studio_and_comes_back_as_corrections(table, command, document):
    file = table.with_name("tasks.json")
    command("audit", table, *FLAGS, "--label-studio", "--out", file)
    tasks = json.loads(file.read_text())[:5]
    for number, task in enumerate(tasks, 1):
        task |= {"id": number, "annotations": [{"completed_by": 1, "result": task["predictions"][0]["result"]}]}
    (folder := table.with_name("reviews")).mkdir()
    (folder / "export.json").write_text(json.dumps(tasks))
    assert document("audit", table, *FLAGS, "--corrections", folder)["checked_count"] == 5
    assert '<Choice value="stayed" />' in table.with_name("tasks-config.xml").read_text()


@pytest.mark.slow
def test_label_studios_own_converter_writes_exports_that_read_alike(tmp_path, document):
    tasks = exported_tasks()
    tasks[0]["annotations"].append(annotation("skipper", "left", was_cancelled=True))
    tasks[1]["annotations"].append(annotation("undecided", "left", "stayed"))
    tasks[2]["annotations"] = []
    tasks[3]["annotations"].append(annotation("careless", "left"))
    tasks[3]["annotations"].append(annotation("careless", "stayed"))
    for task in tasks:
        task["data"]["outcome"] = "an old label"
    for number, note in enumerate(note for task in tasks for note in task["annotations"]):
        note |= {"id": number, "lead_time": number / 7, "created_at": "2025-03-03T10:00:00Z"}
        note["result"].append({**note["result"][0], "from_name": "sure", "value": {"choices": [f"{number % 2 == 0}"]}})
        note["completed_by"] = {"id": number, "email": note["completed_by"]}
    (tmp_path / "export.json").write_text(json.dumps(tasks))
    # Its many dependencies stay out of this environment, where they would change how workbooks are written.
    isolated = [find_uv_bin(), "run", "--isolated", "--no-project", "--python", sys.executable]
    subprocess.run(
        [*isolated, "--with", "label-studio-sdk==2.1.6", "python", "-c", CONVERTER], cwd=tmp_path, check=True
    )

    files = "export.json", "CSV/result.csv", "JSON_MIN/result.json"
    full, *converted = (document("audit", tmp_path / file, "--target", "outcome") for file in files)
    assert_ranks_the_annotators(full)
    for found in converted:
        assert found["columns"] == full["columns"] and found["unlabelled_rows"] == full["unlabelled_rows"] == 1
        assert [each["votes"] for each in found["annotators"]] == [each["votes"] for each in full["annotators"]]
        assert all(words in " ".join(found["warnings"]) for words in ("more than one choice", "later one", "'sure'"))
        assert [each["accuracy"] for each in found["annotators"]] == pytest.approx(
            [each["accuracy"] for each in full["annotators"]], abs=0.02
        )


def test_a_first_label_is_no_check(table, command, document):
    frame, file = customers(400, wrong=0.2), table.with_name("new.csv")
    pd.DataFrame({"key": frame["customer"][:100], "decision": frame["outcome"][:100]}).to_csv(file, index=False)
    frame.assign(outcome=frame["outcome"][100:]).to_csv(table, index=False)
    found = document("audit", table, *FLAGS, "--corrections", file)
    assert (found["checked_count"], found["newly_labelled_count"]) == (0, 100) and found["noise_count"] > 30
    assert "Judging by the other columns" in found["noise_rate_note"]
