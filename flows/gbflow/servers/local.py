"""Runs the Prefect and MLflow servers over the local state, on loopback, for as long as a command needs them."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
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
    """A local server. If another gbflow command has started it, it is shared, and that command ends it."""

    name: str
    url: str
    health_path: str
    process: subprocess.Popen[bytes] | None = None
    is_shared: bool = False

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


Starter = Callable[[int], AbstractContextManager[Server]]


def prefect_server(port: int) -> AbstractContextManager[Server]:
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
    start = _process("Prefect", port, "/api/health", ["prefect", "server", "start"], environment)
    return one_per_home("Prefect", "/api/health", start)


@contextmanager
def taking_over(shared: Server, start: Starter, tell: Callable[[str], None]) -> Iterator[None]:
    """If another command runs the server and ends during this block, start it anew at the same address."""
    if not shared.is_shared:
        yield
        return
    port, done = int(shared.url.rpartition(":")[2]), threading.Event()

    def stand_by() -> None:
        try:
            while not done.wait(_LOOK_SECONDS):
                with start(port) as server:
                    if not server.is_shared:
                        tell(
                            f"The other gbflow command has ended. Starting the {server.name} server at {server.url}..."
                        )
                        done.wait()
        except (GbflowError, OSError) as error:
            tell(f"The command that ran the {shared.name} server has ended, and this one cannot restart it. {error}")

    thread = threading.Thread(target=stand_by, name="gbflow-stand-by")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def mlflow_server(port: int, store: str) -> AbstractContextManager[Server]:
    """Start MLflow's UI on a tracking store."""
    environment = {"MLFLOW_BACKEND_STORE_URI": store, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    start = _process("MLflow", port, "/health", ["mlflow", "server", "--workers", "1"], environment)
    return one_per_home("MLflow", "/health", start)


def usual_or_free_port(usual: int) -> int:
    """Return the usual port, or any free one if that is taken."""
    with suppress(OSError), socket.create_server((HOST, usual)):
        return usual
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def one_per_home(name: str, health_path: str, start: AbstractContextManager[Server]) -> Iterator[Server]:
    """Start the server, or share the one that another command runs on this home: one database has one scheduler."""
    address = _file(name, "url")
    with ExitStack() as stack:
        with FileLock(_file(name, "starting")):  # the address is written before anyone can look for it
            try:
                stack.enter_context(FileLock(_file(name, "lock"), blocking=False))
            except Timeout:
                server = Server(name, address.read_text(), health_path, is_shared=True)
            else:
                server = stack.enter_context(start)
                address.write_text(server.url)
        yield server


@contextmanager
def _process(
    name: str, port: int, health_path: str, command: Sequence[str], environment: Mapping[str, str]
) -> Iterator[Server]:
    process = _start(name, port, command, environment)
    try:
        yield Server(name, f"http://{HOST}:{port}", health_path, process)
    finally:
        _stop(process)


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
