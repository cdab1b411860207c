"""The code of an earlier commit, for measuring it beside today's in one run."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def environment_of(commit: str) -> Iterator[dict[str, str]]:
    """Yield the environment in which a Python process imports that commit's packages and today's benchmarks."""
    with tempfile.TemporaryDirectory() as folder:
        export = ["git", "archive", commit, "gbcore", "components", "flows"]
        archive = subprocess.run(export, cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        path = os.pathsep.join([folder, f"{folder}/components", f"{folder}/flows", str(ROOT / "benchmarks")])
        own = {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", "GBFLOW_HOME": f"{folder}/home"}
        yield os.environ | own
