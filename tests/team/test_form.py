import pytest

from tests.team.browser import open_page
from tests.team.processes import finished, write_pipeline

pytestmark = pytest.mark.team


def test_a_run_from_the_form_changes_one_setting_and_keeps_the_others(stack):
    config = write_pipeline(stack.folder, "form", seed=3, sampling={"rho": 7}, split={"test_size": 0.4})
    deployment = stack.deploy(config)

    with open_page() as page:
        page.goto(stack.prefect_url)
        password = page.locator("input[type=password]")
        password.fill(f"admin:{stack.passwords['PREFECT_PASSWORD']}")
        password.press("Enter")
        password.wait_for(state="detached")
        page.goto(f"{stack.prefect_url}/v2/deployments/deployment/{deployment}")
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Custom run").click()
        rho = page.get_by_text("Density tolerance").locator("xpath=../../..").locator("input")
        assert rho.input_value() == "7"
        rho.fill("9")
        page.screenshot(path=stack.folder / "form.png")
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        run = finished(stack.prefect, created.value.json()["id"])
    assert run["state_type"] == "COMPLETED"

    champion = stack.mlflow.get("/registered-models/alias", name="form", alias="champion")["model_version"]
    tracked = stack.mlflow.get("/runs/get", run_id=champion["run_id"])["run"]["data"]
    params = {param["key"]: param["value"] for param in tracked["params"]}
    expected = {"sampling.rho": "9", "seed": "3", "split.test_size": "0.4", "training.classifier": "dt"}
    assert {key: params[key] for key in expected} == expected
    assert stack.prefect.get(f"/deployments/{deployment}")["parameters"]["rho"] == 7

    (summary,) = stack.prefect.post("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
    assert f"{stack.mlflow_url}/#/experiments/" in summary["data"]
    assert champion["run_id"] in summary["data"]
    link = {tag["key"]: tag["value"] for tag in tracked["tags"]}["prefect.flow_run_url"]
    assert link.startswith(stack.prefect_url)
    assert link.endswith(run["id"])
