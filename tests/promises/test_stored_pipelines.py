"""What format_3 holds beyond the pipeline `customers` and its retraining.

`customers` was monitored once, on recent.csv. `shrunk` is a logistic model whose second run is held, because its table
lost rows. `voted` learned from votes.csv, with XGBoost, a forest, a tree, nearest neighbours and a calibrated SVM.
review.csv is the log of two reviewers, with a skip, a withdrawal and a dispute.
"""

import json
from pathlib import Path

import pandas as pd
import pytest
from prefect.flows import load_flow_from_entrypoint

import gbflow
from gbcomponents.auditing.review_log import ReviewLog

pytestmark = pytest.mark.parametrize("stored", ["format_3"], indirect=True)


def test_a_held_run_is_told_and_can_be_accepted(home, document):
    pytest.importorskip("sklearn", "1.9")  # which stored one of the models
    status = document("status", "shrunk")
    assert [run["outcome"] for run in status["runs"]] == ["held", "promoted"]
    assert "100 labelled rows" in status["runs"][0]["reason"]
    assert document("promote", "shrunk", 2) == {"champion": 2, "previous": 1, "dataset_version": 2}


@pytest.mark.slow
def test_a_held_input_stays_held_until_it_is_accepted(home, document):
    run = "run", "shrunk.csv", "--target", "outcome", "--id", "customer", "--classifier", "logistic", "--force"
    assert document(*run)["held"]
    document("promote", "shrunk", 2)
    assert not document(*run)["held"]


def test_the_monitors_run_is_told(home, document):
    watched = document("status", "customers")["monitor"]
    assert (watched["model_version"], watched["decayed"], watched["drifted"]) == (2, False, False)
    assert watched["finding"].startswith("No new row has a label yet")


@pytest.mark.slow
def test_the_monitors_deployment_knows_the_champions_rows(stored, home):
    text = (stored / "monitor_deployment.json").read_text()
    deployment = json.loads(text.replace("/srv/gbflow", str(home.parent)))
    result = load_flow_from_entrypoint(deployment["entrypoint"])(**deployment["parameters"])
    assert (result["model_version"], result["decayed"], result["drifted"]) == (2, False, False)
    assert result["finding"].startswith("No new row has a label yet")


def test_a_version_keeps_its_annotators_and_consensus(home, document):
    assert document("versions", "verify", "voted")["ok"]
    for part in ("annotators", "consensus"):
        document("versions", "export", "voted", 1, "--part", part, "--out", f"{part}_now.csv")
    pd.testing.assert_frame_equal(pd.read_csv("annotators_now.csv"), pd.read_csv("annotators.csv"))
    assert len(pd.read_csv("consensus_now.csv")) >= len(gbflow.load_version("voted", 1)) > 0


def test_each_family_of_models_gives_the_answers_that_it_gave(home, document):
    pytest.importorskip("sklearn", "1.9")  # which stored one of the models
    models = pd.read_csv("other_predictions.csv").groupby(["pipeline", "model"])
    assert len(models) == 7
    for (name, version), answers in models:
        document("predict", name, "voted.csv", "--model-version", version, "--out", "now.csv", "--probabilities")
        then = answers.drop(columns=["pipeline", "model"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(pd.read_csv("now.csv")[list(then)].head(len(then)), then, obj=f"{name} {version}")


def test_the_review_log_keeps_its_decisions_skips_and_dispute(home, document):
    log = ReviewLog(Path("review.csv"), pd.Series(["00041", "00066", "00104", "00125"]))
    log.refresh()
    assert sorted(log.decisions["key"]) == ["00041", "00041", "00066", "00066", "00125"]
    assert log.skips[["reviewer", "key"]].to_numpy().tolist() == [["a", "00104"]]
    result = document("sample", "settings.yaml", "--corrections", "review.csv")
    assert result["decisions"] == 2
    assert any("disagree" in warning and "00041" in warning for warning in result["warnings"])
