"""The image itself: the team stack's servers, deployed runs and a served model all start from it."""

import json
import subprocess
import tempfile
from pathlib import Path

import httpx
import pandas as pd
import pytest

from tests.team.compose import make_env
from tests.team.image import USER, built_image
from tests.team.processes import answers, finished, free_port, running, wait_for, write_pipeline
from tests.team.stack import running_stack

pytestmark = pytest.mark.image


@pytest.fixture(scope="module")
def stack():
    # Not under pytest's own folders, which the image's user may not enter.
    with tempfile.TemporaryDirectory(prefix="gbflow-image-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        folder.chmod(0o777)
        with built_image(folder) as launch, running_stack(folder, make_env(folder / ".env"), launch=launch) as started:
            yield started


def in_the_worker(stack, *command):
    arguments, env = stack.launch(command, stack.environments["worker"])
    return subprocess.check_output(arguments, env=env, text=True).strip()


def test_the_worker_is_not_root_and_keeps_its_caches_on_its_volume(stack):
    assert in_the_worker(stack, "id", "-u") == str(USER)
    config = write_pipeline(stack.folder, "texts", data="texts.csv", text_model="Xenova/all-MiniLM-L6-v2")
    notes = [f"parcel {row} was {'late and damaged' if row % 2 else 'on time, thanks'}" for row in range(120)]
    pd.DataFrame({"note": notes, "target": [row % 2 for row in range(120)]}).to_csv(
        stack.folder / "texts.csv", index=False
    )
    result = stack.gbflow("audit", "--config", config)
    assert result.returncode == 0, result.stderr
    volume = stack.folder / "worker"
    assert list((volume / "huggingface").rglob("*.onnx")) and list((volume / "cache" / "embeddings").iterdir())


@pytest.mark.parametrize("classifier", ["auto", "xgboost", "catboost"])
def test_a_deployed_run_makes_a_champion_that_predicts_and_is_served(stack, classifier):
    predict = {"data": "tumours.csv", "out": f"{classifier}-scores/"}
    config = write_pipeline(stack.folder, classifier, training={"classifier": classifier}, predict=predict)
    deployed = stack.gbflow("deploy", config, "--json")
    assert deployed.returncode == 0, deployed.stderr
    for deployment in json.loads(deployed.stdout)[:2]:
        run = stack.prefect.post(f"/deployments/{deployment['id']}/create_flow_run")
        assert finished(stack.prefect, run["id"])["state_type"] == "COMPLETED", deployment["name"]
    written = pd.read_parquet(stack.folder / f"{classifier}-scores").head(20)

    port = free_port()
    serve = ["mlflow", "models", "serve", "-m", f"models:/{classifier}@champion", "--env-manager", "local", "-p", port]
    command, env = stack.launch(serve, stack.environments["worker"])
    with running(command, stack.folder / "served.log", env=env) as server:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/ping"), "the served model", server)
        body = {"dataframe_records": written.iloc[:, :6].to_dict("records")}
        answer = httpx.post(f"http://127.0.0.1:{port}/invocations", json=body, timeout=120, trust_env=False)
    assert answer.json()["predictions"] == written["prediction"].tolist()
