"""The evidence that a flow run's process has died: its mark is still in the home, and the mark's lock is free.

The system frees a dead process's locks. This module leaves Prefect unimported, so that any command can afford a look.
"""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock

from gbcomponents.home import gbflow_home


@dataclass(frozen=True)
class Mark:
    """One attempt at a flow run. `server` is the API's address, or '' for the temporary server."""

    flow_run_id: str
    attempt: int
    server: str
    host: str = field(default_factory=socket.gethostname)
    format_version: int = 1

    @property
    def path(self) -> Path:
        return _folder() / f"{self.flow_run_id}-{self.attempt}.json"

    def remove(self) -> None:
        for path in (self.path, self.path.with_suffix(".lock")):
            with suppress(OSError):
                path.unlink()


@contextmanager
def holding(mark: Mark) -> Iterator[None]:
    """Show that the run is alive. The mark stays, until someone has seen that Prefect knows how the run ended."""
    mark.path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(mark.path.with_suffix(".lock"), thread_local=False):
        mark.path.write_text(json.dumps(asdict(mark)), encoding="utf-8")
        yield


def abandoned_marks() -> list[Mark]:
    """Return the marks whose process is gone. A lock proves nothing about another machine that shares the home."""
    marks = []
    for path in _folder().glob("*.json"):
        with suppress(OSError, ValueError, TypeError):  # a held lock raises a TimeoutError, which is an OSError
            mark = Mark(**json.loads(path.read_text(encoding="utf-8")))
            if mark.host == socket.gethostname():
                with FileLock(path.with_suffix(".lock"), blocking=False):
                    marks.append(mark)
    return marks


def _folder() -> Path:
    return gbflow_home() / "locks" / "flow-runs"
