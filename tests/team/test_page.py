"""The page of `gbflow ui` as the stack serves it, and its way into MLflow."""

import json

import httpx
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.team.browser import open_page
from tests.team.processes import write_pipeline

pytestmark = pytest.mark.team


@pytest.mark.parametrize("auth", [None, ("admin", ""), ("admin", "password1234")])
def test_the_page_needs_the_password(stack, auth):
    assert httpx.get(stack.ui_url, auth=auth, trust_env=False).status_code == 401
    assert httpx.post(f"{stack.ui_url}/decisions", auth=auth, trust_env=False).status_code == 401


def test_a_colleague_reads_the_report_of_a_held_run_and_accepts_it(stack):
    folder = stack.folder / "decided"
    folder.mkdir()
    config = write_pipeline(folder, "decided")
    assert stack.gbflow("run", config).returncode == 0
    pd.read_csv(folder / "tumours.csv").head(200).to_csv(folder / "tumours.csv", index=False)
    assert json.loads(stack.gbflow("run", config, "--json").stdout)["held"]

    with open_page(http_credentials={"username": "ann", "password": stack.passwords["PREFECT_PASSWORD"]}) as page:
        page.goto(stack.ui_url)
        hold = page.locator("article", has_text="decided")
        expect(hold.locator("pre")).to_contain_text("gbflow run")
        hold.get_by_role("link", name="See the report").click()
        expect(page.locator(".headline")).to_contain_text("Model 2 was held, because the table has 200 labelled rows")
        page.go_back()
        hold.get_by_label("Reason").fill("The older rows were archived.")
        hold.get_by_role("button", name="Accept model 2").click()
        expect(page.get_by_role("status")).to_contain_text("is model version 2", timeout=60_000)
        runs = page.locator("section", has_text="decided").get_by_role("link", name="Runs in MLflow")
        link = runs.get_attribute("href")

    champion = stack.mlflow.get("/registered-models/alias", name="decided", alias="champion")["model_version"]
    assert champion["version"] == "2"
    events = json.loads(stack.gbflow("history", "decided", "--json").stdout)
    assert [event["reason"] for event in events if event["user"] == "ann"] == ["The older rows were archived."]

    assert link.startswith(stack.mlflow_url)
    with open_page(http_credentials={"username": "admin", "password": stack.passwords["MLFLOW_PASSWORD"]}) as page:
        page.goto(link)
        page.get_by_text("model 1 promoted").first.wait_for()
