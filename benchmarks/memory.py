"""The resident memory of processes."""

import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil


def megabytes(pid: int, field: str) -> float:
    """Return `VmRSS` (now) or `VmHWM` (the peak) of a process."""
    return int(re.findall(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


class PeakMemory:
    """Records each process's memory on entry (`idle`) and its peak until exit (`peak`), as Linux counts them."""

    def __init__(self, pids: list[int]) -> None:
        self.pids = pids

    def __enter__(self) -> Self:
        for pid in self.pids:
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # resets the mark
        self.idle = [megabytes(pid, "VmRSS") for pid in self.pids]
        return self

    def __exit__(self, *_: object) -> None:
        self.peak = [megabytes(pid, "VmHWM") for pid in self.pids]


class Timed:
    """A Python process: its seconds, its output, and its peak memory in MB overall and during each stage."""

    def __init__(self, *arguments: object, env: dict[str, str] | None = None) -> None:
        start, self.peak, self.stages, self._recent = time.perf_counter(), 0.0, {}, 0.0
        command = [sys.executable, *map(str, arguments)]
        with (
            tempfile.TemporaryFile("w+") as output,
            psutil.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True, env=env) as process,
        ):
            threading.Thread(target=self._watch, args=[process], daemon=True).start()
            lines = [self._note(line) for line in process.stderr]
            if process.wait():
                raise SystemExit("".join(lines))
            self.seconds = time.perf_counter() - start
            output.seek(0)
            self.output = output.read()

    def _watch(self, process: psutil.Process) -> None:
        with suppress(psutil.Error):
            while process.is_running():
                self._recent = max(self._recent, process.memory_info().rss / 1e6)
                self.peak = max(self.peak, self._recent)
                time.sleep(0.05)

    def _note(self, line: str) -> str:
        """A finished stage prints its name and its seconds."""
        if found := re.fullmatch(r"\W*([a-z ]+?) +([\d.]+) s\s*", line):
            self.stages[found[1]], self._recent = {"s": float(found[2]), "MB": round(self._recent)}, 0.0
            print(f"{line.rstrip()} {self.stages[found[1]]['MB']:6} MB", file=sys.stderr, flush=True)
        return line
