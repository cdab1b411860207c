"""Runs the Prefect and MLflow servers over the local state, on loopback, for as long as a command needs them."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.home import gbflow_home

HOST = "127.0.0.1"
_START_SECONDS = 300
_STOP_SECONDS = 30
_LOOK_SECONDS = 1  # between looks at whether a shared server's command has ended


@dataclass(frozen=True)
class Server:
    """A local server. It has no process when another gbflow command started it, and that command ends it."""

    name: str
    url: str
    health_path: str
    process: subprocess.Popen[bytes] | None = None

    def wait_until_ready(self) -> None:
        """Return once the server answers."""
        deadline = time.monotonic() + _START_SECONDS
        while not self._answers():
            self.check_running()
            if time.monotonic() > deadline:
                raise GbflowError(
                    f"The {self.name} server did not answer in {_START_SECONDS} s. See {_file(self.name, 'log')}."
                )
            time.sleep(0.5)

    def check_running(self) -> None:
        """Raise a `GbflowError`, with the end of the log, if the server's process has ended."""
        if self.process and self.process.poll() is not None:
            log = _file(self.name, "log")
            ending = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
            raise GbflowError(f"The {self.name} server stopped. Its log, {log}, ends with:\n{ending}")

    def _answers(self) -> bool:
        try:
            return httpx.get(self.url + self.health_path, timeout=5, trust_env=False).is_success
        except httpx.TransportError:
            return False


@contextmanager
def prefect_server(port: int) -> Iterator[Server]:
    """Start Prefect's API, scheduler and UI on the database that `gbflow run` writes to."""
    url = f"http://{HOST}:{port}"
    environment = {
        "PREFECT_UI_URL": url,
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(_file("Prefect", "ui")),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,  # by default, any page open in a browser may call the API
        # Leases kept in memory are lost in a restart, and a pipeline would then hold its one slot for good.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
    }
    with _running("Prefect", port, "/api/health", ["prefect", "server", "start"], environment) as server:
        yield server


@contextmanager
def taking_over(shared: Server, tell: Callable[[str], None]) -> Iterator[None]:
    """If another command runs the Prefect server and ends during this block, start it anew at the same address."""
    if shared.process:
        yield
        return
    port, done = int(shared.url.rpartition(":")[2]), threading.Event()

    def stand_by() -> None:
        try:
            while not done.wait(_LOOK_SECONDS):
                with prefect_server(port) as server:
                    if server.process:
                        tell(f"The other gbflow command has ended. Starting the Prefect server at {server.url}...")
                        done.wait()
        except (GbflowError, OSError) as error:
            tell(f"Cannot take the Prefect server over. {error}")

    thread = threading.Thread(target=stand_by, name="gbflow-stand-by")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def mlflow_server(port: int, store: str) -> Iterator[Server]:
    """Start MLflow's UI on a tracking store."""
    environment = {"MLFLOW_BACKEND_STORE_URI": store, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with _running("MLflow", port, "/health", ["mlflow", "server", "--workers", "1"], environment) as server:
        yield server


@contextmanager
def _running(
    name: str, port: int, health_path: str, command: Sequence[str], environment: Mapping[str, str]
) -> Iterator[Server]:
    """Start the server, or share the one that another command runs on this home: one database has one scheduler."""
    lock, address = FileLock(_file(name, "lock")), _file(name, "url")
    with FileLock(_file(name, "starting")):  # the address is written before anyone can look for it
        try:
            lock.acquire(blocking=False)
        except Timeout:
            server = Server(name, address.read_text(), health_path)
        else:
            try:
                address.write_text(f"http://{HOST}:{port}")
                server = Server(name, address.read_text(), health_path, _start(name, port, command, environment))
            except BaseException:
                lock.release()
                raise
    try:
        yield server
    finally:
        if server.process:
            _stop(server.process)
            lock.release()


def _start(name: str, port: int, command: Sequence[str], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"The {name} server cannot listen on port {port}: {os.strerror(error.errno or 0)}. "
            f"Choose another with --{name.lower()}-port."
        ) from None
    log = _file(name, "log")
    with log.open("wb") as output:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", *command, "--host", HOST, "--port", str(port)],
            env={**os.environ, **environment},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C must not reach the server while runs still report their end to it
        )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_SECONDS)
    except (subprocess.TimeoutExpired, KeyboardInterrupt):
        process.kill()
        process.wait()


def _file(name: str, extension: str) -> Path:
    folder = gbflow_home() / "servers"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{name.lower()}.{extension}"
