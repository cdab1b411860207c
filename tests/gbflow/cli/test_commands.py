import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from gbcomponents.settings.loading import load_settings
from gbflow.cli import main
from gbflow.cli.common import to_json
from tests.gbflow.customers import customers


def python(code, *arguments, **environment):
    """Run code in a fresh interpreter that knows nothing of Prefect, and return the JSON on its last line."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith(("PREFECT_", "MLFLOW_", "GX_"))}
    command = [sys.executable, "-c", f"import json, os, sys\n{code}", *map(str, arguments)]
    done = subprocess.run(command, env=clean | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def imported_by(*command_lines):
    code = (
        "from gbflow.cli import main\n"
        "for line in json.loads(sys.argv[1]): assert not main(line, standalone_mode=False)\n"
        "print(json.dumps([*sys.modules]))"
    )
    return set(python(code, json.dumps(command_lines)))


def test_help_imports_nothing_heavy():
    modules = imported_by(["--help"], *([name, "--help"] for name in main.list_commands(None)))
    assert not modules & {"numpy", "pandas", "prefect", "mlflow", "pydantic", "sklearn"}


@pytest.mark.slow
def test_single_stages_import_neither_prefect_nor_mlflow(table):
    modules = imported_by(*([name, str(table), "--target", "outcome"] for name in ("validate", "audit", "sample")))
    assert "great_expectations" in modules and not modules & {"prefect", "mlflow"}


@pytest.mark.parametrize(
    ("environment", "profiles", "is_ours"),
    [
        ({}, "", True),
        ({}, 'active = "ephemeral"\n[profiles.ephemeral]\nPREFECT_SERVER_ALLOW_EPHEMERAL_MODE = "true"', True),
        ({}, 'active = "team"\n[profiles.team]\nPREFECT_API_URL = "http://127.0.0.1:4200/api"', False),
        ({"PREFECT_API_URL": "http://127.0.0.1:4200/api"}, "", False),
        ({"PREFECT_PROFILE": "team"}, "", False),
    ],
)
def test_importing_turns_telemetry_off_and_respects_a_prefect_setup(tmp_path, environment, profiles, is_ours):
    (tmp_path / ".prefect").mkdir()
    (tmp_path / ".prefect" / "profiles.toml").write_text(profiles)
    code = "import gbflow; print(json.dumps(dict(os.environ)))"
    found = python(code, HOME=str(tmp_path), GBFLOW_HOME=str(tmp_path / "state"), **environment)
    assert found.get("PREFECT_HOME") == (str(tmp_path / "state" / "prefect") if is_ours else None)
    assert (found["MLFLOW_DISABLE_TELEMETRY"], found["GX_ANALYTICS_ENABLED"]) == ("true", "false")


def test_sample_writes_the_users_rows_within_the_budget(table, document, tmp_path):
    result = document("sample", table, "--target", "last", "--budget", "0.1", "--out", tmp_path / "kept.csv")
    assert result["input_rows"] == 240 and result["sampled_rows"] <= 24
    roles = {"customer": "ignored", "months": "numeric", "fee": "numeric", "calls": "numeric", "plan": "categorical"}
    assert result["columns"] == roles
    kept = pd.read_csv(tmp_path / "kept.csv", dtype={"customer": str})
    assert len(kept.merge(customers(), on=["customer", "fee", "outcome"])) == result["sampled_rows"]


def test_reader_flags_and_roles_are_applied_and_shown(table, command):
    table.write_text("Exported on Monday\n" + customers().to_csv(index=False, sep=";", decimal=","))
    flags = "--delimiter", ";", "--skip-rows", 1, "--decimal", ",", "--role", "calls=ignored", "--header"
    shown = command("validate", table, "--target", "outcome", *flags).stdout
    assert "delimiter=';'" in shown and "2 numeric: months, fee" in shown


def test_the_suspects_file_comes_back_as_corrections(table, document, tmp_path):
    flags, out = (table, "--target", "outcome", "--id", "customer"), tmp_path / "suspects.csv"
    before = document("audit", *flags, "--out", out)
    suspects = pd.read_csv(out, dtype=str)
    assert suspects["key"].tolist() == [row["key"] for row in before["to_check"]] != []
    assert {row["key"] for row in before["suspects"]} < set(suspects["key"])
    suspects.assign(decision="keep").to_csv(out, index=False)
    after = document("audit", *flags, "--corrections", out)
    assert not {row["key"] for row in after["suspects"]} & set(suspects["key"])


def test_summaries_show_the_users_text_as_it_is(table, command):
    customers().replace({"left": "[bold]left[/x]", "stayed": ":smile:"}).to_csv(table, index=False)
    shown = command("audit", table, "--target", "outcome").stdout
    assert "[bold]left[/x]" in shown and ":smile:" in shown


def test_a_failed_validation_exits_with_3_and_keeps_its_evidence(table, document, tmp_path):
    customers().assign(outcome="left").to_csv(table, index=False)
    result = document("validate", table, "--target", "outcome", "--out", tmp_path / "evidence.json", status=3)
    assert [check["name"] for check in result["checks"] if check["status"] == "fail"] == ["one_class"]
    assert json.loads((tmp_path / "evidence.json").read_text())["evidence"]["success"] is False
    assert document("sample", table, "--target", "outcome", status=3)["exit_status"] == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sampel {table}", "Did you mean 'sample'"),
        ("sample {table}", "Pass --target"),
        ("sample {table} --target outcom", "Did you mean 'outcome'"),
        ("sample {table} --target outcome --rho x", "not a valid integer"),
        ("sample {table} --target outcome --role fee", "COL=ROLE"),
        ("sample {table} --target outcome --out {table}", "overwrite"),
        ("run {table} --target outcome --classifier lightgmb", "Did you mean 'lightgbm'"),
        ("run {table} --target outcome --set sampling.roh=3", "Did you mean 'rho'"),
        ("run {table}x --target outcome", "no such file"),
        ("run --config {table}.yaml", "Cannot read"),
        ("init {table} --target outcome --out {table} --force", "overwrite"),
    ],
)
def test_bad_usage_exits_with_2_and_one_json_document(table, document, line, message):
    before = table.read_bytes()
    assert message in document(*(word.format(table=table) for word in line.split()), status=2)["error"]
    assert table.read_bytes() == before


def test_init_writes_a_file_that_runs_and_never_replaces_one_unasked(table, command, document, monkeypatch):
    customers().rename(columns={"fee": 'fee: "net" #1', "plan": "no"}).to_csv(table, index=False)
    monkeypatch.chdir(table.parent)
    found = document("init", table.name, "--target", "last", "--name", "shop", "--set", "sampling.rho=7")
    settings = load_settings("shop.yaml", {})
    assert (settings.data, settings.target, settings.sampling.rho) == (str(table), "outcome", 7)
    assert settings.read.roles == found["columns"] == document("validate", "shop.yaml")["columns"]
    assert str(table.parent) not in (table.parent / "shop.yaml").read_text()
    assert "--force" in command("init", table, "--target", "last", "--name", "shop", status=2).stderr


def test_init_names_a_file_that_does_not_exist(table, command, monkeypatch):
    monkeypatch.chdir(table.parent)
    told = command("init", table, "--target", "last", "--set", "sampling.corrections=review.csv").stderr
    assert "review.csv does not exist yet" in " ".join(told.split()) and told.count("Warning") == 1


def test_json_is_strict():
    values = {"gap": float("nan"), "count": pd.Series([3]).iloc[0], 1: pd.Series([0.5]).to_numpy()}
    assert json.loads(to_json(values)) == {"gap": None, "count": 3, "1": [0.5]}
