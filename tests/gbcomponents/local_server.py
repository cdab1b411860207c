"""One of MLflow's servers as a child process on loopback."""

import os
import signal
import socket
import subprocess
import time
from contextlib import suppress

import requests


class LocalServer:
    def __init__(self, command, folder, environment=None):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        self._command = [*command, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
        self._environment = (environment or dict(os.environ)) | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        self._folder = folder
        self._process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        log = self._folder / "server.log"
        if self._process is None:
            with log.open("a") as file:
                self._process = subprocess.Popen(
                    self._command, cwd=self._folder, env=self._environment, stdout=file, stderr=file, process_group=0
                )
        deadline = time.monotonic() + 300
        while not self._answers():
            assert self._process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)

    def stop(self):
        if self._process is not None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None

    def _answers(self):
        try:
            return requests.get(f"{self.url}/health", timeout=5).ok
        except requests.RequestException:
            return False
