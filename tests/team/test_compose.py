import re
import stat
import subprocess
import tomllib

import pytest
from dask.utils import parse_bytes
from distributed.cli import dask_worker

from tests.team.compose import DOCKER, config, make_env, services

pytestmark = pytest.mark.team


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    env_file = tmp_path_factory.mktemp("compose") / ".env"
    make_env(env_file)
    return services(env_file)


def test_every_service_has_a_health_check_and_only_dask_is_optional(compose):
    assert all(service["healthcheck"]["test"] for service in compose.values())
    always = {name for name, service in compose.items() if "profiles" not in service}
    assert always == {"postgres", "prefect", "mlflow", "worker", "ui"}


def test_only_the_servers_with_passwords_publish_ports_and_only_on_loopback(compose):
    published = {name: service["ports"] for name, service in compose.items() if "ports" in service}
    assert published.keys() == {"prefect", "mlflow", "ui"}
    assert all("127.0.0.1" in str(port) for ports in published.values() for port in ports)


def test_no_password_has_a_default(tmp_path):
    passwords = make_env(tmp_path / "full.env")
    assert len(set(passwords.values())) == 6
    for missing in passwords:
        (tmp_path / ".env").write_text("".join(f"{k}={v}\n" for k, v in passwords.items() if k != missing))
        result = config(tmp_path / ".env")
        assert result.returncode != 0
        assert "make-env.sh" in result.stderr


def test_passwords_are_private_and_never_replaced(tmp_path):
    file = tmp_path / ".env"
    make_env(file)
    before = file.read_text()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert subprocess.run([DOCKER / "make-env.sh", file]).returncode == 1
    assert file.read_text() == before


@pytest.mark.parametrize("script", ["init-databases.sh", *sorted(each.name for each in DOCKER.glob("start-*.sh"))])
def test_scripts_refuse_to_start_without_credentials(script):
    result = subprocess.run([DOCKER / script], env={"PATH": "/usr/bin:/bin"}, capture_output=True, text=True)
    assert result.returncode != 0
    assert "must be set" in result.stderr


def test_the_worker_keeps_its_hostname_with_its_home(compose):
    assert compose["worker"]["hostname"] == "gbflow-worker"


@pytest.mark.parametrize(
    ("variables", "threads", "memory"), [({}, 2, 4e9), ({"DASK_THREADS": "3", "DASK_MEMORY": "500mb"}, 3, 5e8)]
)
def test_dask_reads_the_limits_of_a_worker(tmp_path, variables, threads, memory):
    make_env(tmp_path / ".env")
    worker = services(tmp_path / ".env", **variables)["dask-worker"]
    options = dask_worker.main.make_context("worker", worker["command"][2:]).params
    assert (options["nthreads"], parse_bytes(options["memory_limit"])) == (threads, memory)
    assert memory <= parse_bytes(worker["mem_limit"]) < 1.1 * memory  # Docker counts in powers of two


def test_the_image_reads_every_source_and_its_threads_do_not_spin():
    recipe = (DOCKER / "Dockerfile").read_text()
    offered = tomllib.loads((DOCKER.parent / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert set(re.search(r"'\.\[(.*)\]'", recipe)[1].split(",")) == offered.keys() - {"bench", "dev"}
    assert "OMP_WAIT_POLICY=PASSIVE" in recipe.rpartition("\nENV ")[2]


def test_the_workers_get_the_keys_to_their_sources_and_the_servers_do_not(tmp_path):
    make_env(tmp_path / ".env")
    found = services(tmp_path / ".env", HF_TOKEN="hub", AWS_SECRET_ACCESS_KEY="bucket")
    holders = {
        key: {name for name, service in found.items() if service.get("environment", {}).get(key)}
        for key in ("HF_TOKEN", "AWS_SECRET_ACCESS_KEY")
    }
    assert holders["HF_TOKEN"] == {"worker", "dask-worker"}
    assert holders["AWS_SECRET_ACCESS_KEY"] == {"worker", "dask-worker", "mlflow"}
