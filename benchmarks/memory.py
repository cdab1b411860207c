"""Peak resident memory of processes, from the high-water mark that Linux keeps."""

import re
from pathlib import Path
from typing import Self


def megabytes(pid: int, field: str) -> float:
    """Return `VmRSS` (now) or `VmHWM` (the peak) of a process."""
    return int(re.findall(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


class PeakMemory:
    """Records each process's memory on entry (`idle`) and its peak until exit (`peak`)."""

    def __init__(self, pids: list[int]) -> None:
        self.pids = pids

    def __enter__(self) -> Self:
        for pid in self.pids:
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # resets the mark
        self.idle = [megabytes(pid, "VmRSS") for pid in self.pids]
        return self

    def __exit__(self, *_: object) -> None:
        self.peak = [megabytes(pid, "VmHWM") for pid in self.pids]
