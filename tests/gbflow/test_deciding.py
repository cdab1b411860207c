"""Holds, decays and decisions as a team meets them: in Prefect's states, artifacts and events, and in the commands."""

import json
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from prefect import flow, get_client
from prefect.events.actions import DoNothing
from prefect.events.schemas.automations import AutomationCore, EventTrigger
from prefect.runtime import deployment

import gbflow
from gbcomponents.errors import InputError
from gbcomponents.settings.loading import load_settings
from gbflow.plumbing import notifications
from gbflow.plumbing.deployments import build_deployments, register
from gbflow.plumbing.orchestration import connected
from tests.gbflow import prefect_records as prefect
from tests.gbflow.customers import customers

pytestmark = pytest.mark.slow

QUICK = {"classifier": "dt", "guard": False, "n_jobs": 1, "settings": {"id": "customer"}}


def leaking(rows):
    frame = customers(rows, wrong=0.2)
    return frame.assign(closed=np.where(frame["outcome"] == "left", "yes", "no"))


def states(name):
    return [(run["state_type"], run["state_name"]) for run in prefect.flow_runs(name)]


def summary(name):
    run = prefect.flow_runs(name)[-1]
    return prefect.search("artifacts", artifacts={"flow_run_id": {"any_": [run["id"]]}})[0]["data"]


def test_a_hold_is_shown_decided_and_taken_back(command, document):
    name = "leaking"
    gbflow.retrain(leaking(400).drop(columns="closed"), "outcome", name, **QUICK)
    with connected():
        register(build_deployments(load_settings(None, {"data": "a.csv", "target": "outcome", "name": name}))[-1][0])
        assert flow(lambda: gbflow.retrain(leaking(400), "outcome", name, **QUICK))()["held"]
    assert gbflow.retrain(leaking(400), "outcome", name, **QUICK)["skipped"]
    assert states(name) == [("COMPLETED", "Completed"), ("COMPLETED", "Held"), ("COMPLETED", "Held")]
    (alarm,) = prefect.eventually(lambda: prefect.events(name, "gbflow.drift.detected"))
    link = alarm["payload"]["message"].split()[-1]
    assert link in summary(name)

    form = json.loads(unquote(link.partition("/run?parameters=")[2]))
    assert gbflow.decide(**form, action="accept", reason="[b]known[/b]", user="a")["champion"] == 2
    assert "gbflow promote" not in command("status", name).stdout
    command("rollback", name, "--reason", "it leaks")
    with pytest.raises(InputError, match="Nothing was changed"):
        gbflow.decide(**form, action="accept")
    assert gbflow.retrain(leaking(420), "outcome", name, **QUICK)["held"]
    assert [item["kind"] for item in document("status", name)["attention"]] == ["held"]

    command("reject", name, 3)
    assert not gbflow.retrain(leaking(440), "outcome", name, **QUICK)["promoted"]
    assert (states(name)[-1], document("status", name)["attention"]) == (("COMPLETED", "Rejected"), [])
    assert [(each["event"], each["model_version"]) for each in document("history", name)] == [
        ("promoted", 1), ("held", 2), ("skipped", 2), ("promoted", 2), ("rolled_back", 1), ("held", 3),
        ("rejected", 3), ("held", 4),
    ]  # fmt: skip
    assert "[b]known[/b]" in command("history", name).stdout
    assert len(prefect.events(name, "gbflow.drift.detected")) == 2


def test_the_automation_of_an_earlier_release_learns_of_decays(monkeypatch):
    earlier = {"gbflow.run.failed", "gbflow.drift.detected", "gbflow.model.promoted", "prefect.flow-run.Crashed"}
    automation = AutomationCore(name=notifications.NAME, trigger=EventTrigger(expect=earlier), actions=[DoNothing()])
    with connected(), get_client(sync_client=True) as client:
        identifier = client.create_automation(automation)
        monkeypatch.setitem(deployment.FIELDS, "id", lambda: str(identifier))
        notifications.keep_hearing_of_decay()
        assert client.read_automation(identifier).trigger.expect > earlier | {"gbflow.model.decayed"}
        client.delete_automation(identifier)


def test_a_decay_outlives_rows_without_labels_and_a_failure(document):
    name, recent = "decaying", customers(400, seed=1, first_key=5001)
    gbflow.retrain(customers(400), "outcome", name, **QUICK)
    gbflow.monitor(name, recent.assign(outcome=recent["outcome"].sample(frac=1, random_state=0).to_numpy()))
    calm = gbflow.monitor(name, recent.drop(columns="outcome"))
    assert 'class="verdict caution"' in Path(calm["report"]).read_text() and "found decayed" in summary(name)
    with pytest.raises(InputError):
        gbflow.monitor(name, "gone.csv")
    assert [item["kind"] for item in document("status", name)["attention"]] == ["decayed", "failed"]
    assert len(prefect.eventually(lambda: prefect.events(name, "gbflow.model.decayed"))) == 1
    assert prefect.events(name, "gbflow.drift.detected") == []

    gbflow.monitor(name, recent)
    assert document("status", name)["attention"] == []
    assert [state for _, state in states(name)] == ["Completed", "Decayed", "Decayed", "Failed", "Completed"]
    assert prefect.flow_runs(name)[1]["name"].startswith("decaying monitor model 1 decayed, accuracy 0.")
