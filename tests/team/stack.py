"""The team stack as local processes: the scripts of docker/, with the environment that the Compose file gives them."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.team.compose import DOCKER, services
from tests.team.processes import Api, answers, environment, free_port, running, wait_for


def on_this_machine(command, env):
    """Return the arguments and the environment with which to start a service's command as a local process."""
    program, *arguments = map(str, command)
    return [str(DOCKER / program) if program.endswith(".sh") else program, *arguments], env


@dataclass(frozen=True)
class Stack:
    folder: Path
    passwords: dict
    environments: dict
    prefect_url: str
    mlflow_url: str
    ui_url: str
    postgres: dict  # the environment in which PostgreSQL's programs reach the server as its owner
    launch: Callable

    @property
    def prefect(self):
        return Api(f"{self.prefect_url}/api", ("admin", self.passwords["PREFECT_PASSWORD"]))

    @property
    def mlflow(self):
        return Api(f"{self.mlflow_url}/api/2.0/mlflow", ("admin", self.passwords["MLFLOW_PASSWORD"]))

    def gbflow(self, *arguments, **changes):
        """Run a command as `docker compose exec worker gbflow` does."""
        command, env = self.launch(["gbflow", *arguments], {**self.environments["worker"], **changes})
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)

    def deploy(self, config, *flags):
        """Deploy a pipeline, and return its deployment's id."""
        result = self.gbflow("deploy", config, *flags, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)[0]["id"]


@contextmanager
def postgres(port, settings, log):
    """Do what the PostgreSQL image does: create a cluster that asks for passwords, and run init-databases.sh."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    assert installed[-1], "these tests need PostgreSQL 15 or later: apt-get install postgresql"
    programs = Path(installed[-1]).resolve().parent
    with tempfile.TemporaryDirectory(prefix="gbflow-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(settings["POSTGRES_PASSWORD"])
        owner = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            owner["user"] = "nobody"
            for path in (folder, folder / "password"):
                shutil.chown(path, "nobody")
        create = ["-D", "data", "-U", "postgres", "-E", "UTF8", "--pwfile=password", "--auth=scram-sha-256", "-N"]
        subprocess.run([programs / "initdb", *create], check=True, **owner)
        start = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder, "-F"]
        with running(start, log, **owner) as server:
            client = {"PGHOST": "127.0.0.1", "PGPORT": str(port), "PGPASSWORD": settings["POSTGRES_PASSWORD"]}
            env = {**settings, **client, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
            wait_for(
                lambda: subprocess.run(["pg_isready", "-qU", "postgres"], env=env).returncode == 0, "PostgreSQL", server
            )
            subprocess.run([DOCKER / "init-databases.sh"], env=env, check=True)
            yield env


@contextmanager
def running_stack(folder, passwords, restore=lambda postgres: None, launch=on_this_machine):
    """Start the stack from `folder/.env`. `restore` is called while PostgreSQL alone is running."""
    ports = {name: free_port() for name in ("postgres", "prefect", "mlflow", "worker", "ui")}
    urls = {name: f"http://127.0.0.1:{port}" for name, port in ports.items()}
    compose = services(
        folder / ".env",
        PREFECT_PUBLIC_URL=urls["prefect"],
        MLFLOW_PUBLIC_URL=urls["mlflow"],
        MLFLOW_ARTIFACTS_DESTINATION=str(folder / "artifacts"),
        MLFLOW_WORKERS="1",
        WORKER_LIMIT="2",
    )

    def localised(name):
        """Swap the containers' addresses for loopback ports. The worker's differ from the public ones, as there."""
        env = environment(folder / name)
        for key, value in compose[name]["environment"].items():
            if value is not None:
                env[key] = (
                    str(value)
                    .replace("prefect:4200", f"localhost:{ports['prefect']}")
                    .replace("mlflow:5000", f"localhost:{ports['mlflow']}")
                )
        local = {"LISTEN_HOST": "127.0.0.1", "LISTEN_PORT": str(ports[name])}
        return {**env, **local, "PGHOST": "127.0.0.1", "PGPORT": str(ports["postgres"])}

    environments = {name: localised(name) for name in ("prefect", "mlflow", "worker", "ui")}
    environments["prefect"]["PREFECT_SERVER_DEPLOYMENTS_CONCURRENCY_SLOT_WAIT_SECONDS"] = "10"
    environments["worker"].update(PREFECT_WORKER_QUERY_SECONDS="4", PREFECT_WORKER_PREFETCH_SECONDS="0")
    with ExitStack() as cleanup:

        def start(*names):
            started = {}
            for name in names:
                command, env = launch(compose[name]["command"], environments[name])
                started[name] = cleanup.enter_context(running(command, folder / f"{name}.log", env=env))
            for name, process in started.items():
                health = urls[name] + "/" + compose[name]["healthcheck"]["test"][-1].split("/", 3)[3]
                wait_for(lambda health=health: answers(health), f"a healthy {name}", process)

        settings = compose["postgres"]["environment"]
        owner = cleanup.enter_context(postgres(ports["postgres"], settings, folder / "postgres.log"))
        restore(owner)
        start("prefect", "mlflow")
        start("worker", "ui")
        yield Stack(folder, passwords, environments, urls["prefect"], urls["mlflow"], urls["ui"], owner, launch)
