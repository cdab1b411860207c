"""The wheel, installed without extras in a clean environment outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.gbflow.customers import customers

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--python", sys.executable, "--out-dir", folder, ROOT)  # through the source archive, which tests it too
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_three_typed_packages(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    packages = {name.split("/")[0] for name in names if ".dist-info/" not in name}
    assert packages == {"gbcore", "gbcomponents", "gbflow"}
    assert {f"{package}/py.typed" for package in packages} <= set(names)


def test_it_works_in_a_project_with_its_own_flows_and_components(wheel, tmp_path):
    uv("venv", "--python", sys.executable, tmp_path / "env")
    uv("pip", "install", "--python", tmp_path / "env", "--constraint", ROOT / "constraints.txt", wheel)
    for package in ("flows", "components"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("raise SystemExit('the wrong package was imported')")
    customers().to_csv(tmp_path / "rows.csv", index=False)
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env |= {"GBFLOW_HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    env.pop("PYTHONDONTWRITEBYTECODE", None)

    def gbflow(*arguments, status=0):
        command = [tmp_path / "env/bin/gbflow", *arguments, "--json"]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    assert Path(gbflow("demo")["report"]).stat().st_size > 10_000
    assert gbflow("run", "rows.csv", "--target", "outcome")["dataset_version"] == 1
    refusal = gbflow("sample", "rows.csv", "--target", "outcome", "--scheduler", "tcp://127.0.0.1:1", status=2)
    assert 'pip install ".[dask]"' in refusal["error"]
