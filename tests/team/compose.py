"""Reads the Compose file through `docker-compose config`, which needs no Docker engine."""

import os
import shutil
import subprocess
from pathlib import Path

import yaml

DOCKER = Path(__file__).parents[2] / "docker"


def make_env(file):
    """Run make-env.sh, and return the passwords that it writes."""
    subprocess.run([DOCKER / "make-env.sh", file], check=True)
    return dict(line.split("=") for line in file.read_text().splitlines())


def config(env_file, **variables):
    program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    command = [*program, "--env-file", env_file, "--file", DOCKER / "compose.yaml", "--profile", "dask", "config"]
    return subprocess.run(command, env={"PATH": os.environ["PATH"], **variables}, capture_output=True, text=True)


def services(env_file, **variables):
    result = config(env_file, **variables)
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout)["services"]
