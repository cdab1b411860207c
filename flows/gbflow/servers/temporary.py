"""Prefect's temporary server, as a child process that lives exactly as long as its parent.

Prefect's own launcher leaves the server behind after a SIGKILL, loses it to the terminal's Ctrl-C before the run's
last state is stored, and lets several first runs create one database at once. This one does none of that.
"""

import asyncio
import os
import select
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

from gbcomponents.errors import GbflowError, InputError
from gbflow.environment import collect_garbage_seldom

_PATIENCE = 15  # seconds that a stopping server gets to store the last events


class TemporaryServer:
    """Starts booting at once, so that the caller can import its libraries meanwhile."""

    def __init__(self, home: Path, environment: dict[str, str]) -> None:
        self._log = home / "temporary-server.log"
        self.known_url = ""
        try:
            home.mkdir(parents=True, exist_ok=True)
            self._log.touch()
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"Cannot keep state in {home} ({error.strerror}). Set GBFLOW_HOME.") from None
        with self._log.open("a") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(home / "startup.lock")],
                env={**os.environ, **environment, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,
            )

    @property
    def is_booting(self) -> bool:
        """Whether `api_url` would have to wait."""
        assert self._process.stdout
        return not self.known_url and not select.select([self._process.stdout], [], [], 0)[0]

    def api_url(self) -> str:
        """Wait until the server answers, and return its address."""
        assert self._process.stdout
        self.known_url = self.known_url or self._process.stdout.readline().strip()
        if not self.known_url:
            last = "".join(self._log.read_text(errors="replace").strip().splitlines()[-1:])
            raise GbflowError(f"Prefect's temporary server did not start; is the disk full? See {self._log}. {last}")
        return self.known_url

    def stop(self) -> None:
        """Let the server store what it has received, and end it."""
        if not self.known_url:
            return  # it may be migrating its database, and ends by itself as soon as that is safe
        try:
            self._process.communicate("\n", timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()


async def _serve(lock_file: str) -> None:
    """Print the API's address once it answers, and serve until the parent writes a line or dies."""
    parent_gone, migrating = threading.Event(), threading.Lock()
    threading.Thread(target=_watch_parent, args=(parent_gone, migrating), daemon=True).start()
    to_parent, sys.stdout = sys.stdout, sys.stderr

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app

    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", lifespan="on"))
    with FileLock(lock_file), migrating:
        if parent_gone.is_set():
            return
        serving = asyncio.create_task(server.serve([listener]))
        while not server.started and not serving.done():
            await asyncio.sleep(0.02)
    if server.started and not parent_gone.is_set():
        print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", file=to_parent, flush=True)
        await asyncio.to_thread(parent_gone.wait)
        await _events_consumed()
    server.should_exit = True
    await serving


def _watch_parent(parent_gone: threading.Event, migrating: threading.Lock) -> None:
    os.read(sys.stdin.fileno(), 1)
    parent_gone.set()
    time.sleep(_PATIENCE)
    with migrating:
        os._exit(1)


async def _events_consumed() -> None:
    """Wait for the server's queue of events, through which the states of tasks arrive, to empty."""
    from prefect.server.utilities.messaging.memory import METRICS

    await asyncio.sleep(0.05)
    while METRICS["events"]["consumed"] < METRICS["events"]["published"]:
        await asyncio.sleep(0.02)


if __name__ == "__main__":
    collect_garbage_seldom()
    asyncio.run(_serve(sys.argv[1]))
    os._exit(0)  # everything is stored, and tearing the interpreter down takes a second
