"""PostgreSQL as a source of tables, and as the thing to back up."""

import json
import shutil
import subprocess

import pandas as pd
import pytest

from tests.team.processes import create_block, finished, write_pipeline
from tests.team.stack import running_stack

pytestmark = pytest.mark.team

ORDERS = """
SELECT 9007199254740993 + n AS id, (n * 37 % 101 / 7.0)::numeric(8, 2) AS price, nullif(n % 7, 0) AS items,
       n % 3 = 0 AS gift, timestamptz '2024-03-01 12:00+01' + n * 13 % 50 * interval '1 day' AS placed,
       date '2024-01-01' + n % 30 AS due, md5(n::text)::uuid AS token, (ARRAY['web', 'shop', NULL])[n % 5] AS channel,
       CASE WHEN n * 37 % 101 > 50 THEN 'NA' ELSE '5% off' END AS offer
FROM generate_series(1, 200) AS n
"""


def test_a_query_keeps_its_types_and_hides_its_password(stack, tmp_path):
    url = f"postgresql://postgres:${{SHOP_PASSWORD}}@127.0.0.1:{stack.postgres['PGPORT']}/postgres"
    command = ["sample", url, "--query", ORDERS, "--target", "offer", "--id", "id", "--sampler", "none", "--json"]
    result = stack.gbflow(*command, "--out", tmp_path / "orders.parquet", SHOP_PASSWORD=stack.postgres["PGPASSWORD"])
    assert result.returncode == 0, result.stderr
    roles = json.loads(result.stdout)["columns"]
    assert [roles[name] for name in ("price", "items", "placed", "due", "channel", "token")] == [
        *("numeric", "numeric", "datetime", "datetime", "categorical", "ignored")
    ]
    rows = pd.read_parquet(tmp_path / "orders.parquet")
    assert (rows["id"][0], float(rows["price"][0]), set(rows["offer"])) == (9007199254740994, 5.29, {"NA", "5% off"})

    refused = stack.gbflow(*command, SHOP_PASSWORD="not-the-password")
    assert refused.returncode == 2 and "Cannot connect" in refused.stderr
    assert "not-the-password" not in refused.stdout + refused.stderr


def test_a_restored_back_up_has_the_versions_the_champion_and_the_deployments(stack, tmp_path):
    def run_once(on):
        return finished(on.prefect, on.prefect.post(f"/deployments/{deployment}/create_flow_run")["id"])["state_type"]

    deployment = stack.deploy(write_pipeline(stack.folder, "kept"))
    assert run_once(stack) == "COMPLETED"
    dumps = {name: tmp_path / f"{name}.dump" for name in ("prefect", "mlflow", "mlflow_auth")}
    for name, dump in dumps.items():
        command = ["pg_dump", "--username", "postgres", "--format", "custom", "--file", dump, name]
        subprocess.run(command, env=stack.postgres, check=True)
    shutil.copytree(stack.folder / "artifacts", tmp_path / "artifacts")
    shutil.copy(stack.folder / ".env", tmp_path)

    def restore(postgres):
        for name, dump in dumps.items():
            subprocess.run(["pg_restore", "--username", "postgres", "--dbname", name, dump], env=postgres, check=True)

    with running_stack(tmp_path, stack.passwords, restore) as restored:
        predict = ["predict", "kept", stack.folder / "tumours.csv", "--out", tmp_path / "predictions.csv"]
        for command in (["versions", "verify", "kept"], predict):
            result = restored.gbflow(*command)
            assert result.returncode == 0, result.stderr
        assert run_once(restored) == "COMPLETED"
        assert len(restored.mlflow.get("/model-versions/search", filter="name='kept'")["model_versions"]) == 1


def test_a_deployment_predicts_into_a_table_and_a_second_run_writes_no_row_twice(stack):
    url = f"postgresql://postgres:${{SCORES_PASSWORD}}@127.0.0.1:{stack.postgres['PGPORT']}/postgres"
    create_block(stack.prefect, "secret", "scores-password", value=f"{stack.postgres['PGPASSWORD']}")
    predict = {"data": "tumours.csv", "out": url, "table": "public.scores", "probabilities": True}
    deployed = stack.gbflow("deploy", write_pipeline(stack.folder, "scoring", predict=predict), "--json")
    retraining, predicting, _ = (each["id"] for each in json.loads(deployed.stdout))
    for deployment in (retraining, predicting, predicting):
        run = stack.prefect.post(f"/deployments/{deployment}/create_flow_run")
        assert finished(stack.prefect, run["id"])["state_type"] == "COMPLETED"
    query = "SELECT count(*), max(model_version), pg_typeof(max(predicted_at)) FROM scores GROUP BY prediction_batch"
    rows = subprocess.check_output(["psql", "-XAtU", "postgres", "-c", query], env=stack.postgres, text=True)
    assert set(rows.splitlines()) == {"569|1|timestamp with time zone"}
