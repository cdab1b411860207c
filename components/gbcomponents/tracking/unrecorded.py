"""A pipeline's latest failures that MLflow could not record, because the disk was full or MLflow was down.

They are kept in the home, in a file whose room is reserved in advance and which is overwritten in place.
"""

import hashlib
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from gbcomponents import home
from gbcomponents.secrets import redact

_RESERVED_BYTES = 4096  # one block of most file systems, and about ten failures
_LONGEST_REASON = 500  # characters, so that one failure always fits


class Failure(BaseModel):
    """When and why a run failed. It has no `run_id` if it never got an MLflow run."""

    time: float
    reason: str
    run_id: str | None
    source: str = "retrain"


class _Document(BaseModel):
    format_version: Literal[1] = 1
    failures: list[Failure]


def reserve(name: str) -> None:
    """Make room for the pipeline's failures, while there is some."""
    path = _path(name)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(b" " * (_RESERVED_BYTES - file.tell()))


def note(name: str, error: BaseException, run_id: str | None = None, source: str = "retrain") -> None:
    """Keep a failure, if room was reserved for the pipeline. The oldest ones give way."""
    reason = " ".join(redact(str(error)).split()) or type(error).__name__
    reason = reason.encode(errors="replace").decode()[:_LONGEST_REASON]
    failure = Failure(time=time.time(), reason=reason, run_id=run_id, source=source)
    document = _Document(failures=[*failures(name), failure])
    while len(content := document.model_dump_json().encode()) > _RESERVED_BYTES:
        del document.failures[0]
    with suppress(OSError), _path(name).open("r+b") as file:
        file.write(content.ljust(_RESERVED_BYTES))


def failures(name: str) -> list[Failure]:
    """Return the kept failures, the oldest first."""
    try:
        return _Document.model_validate_json(_path(name).read_bytes()).failures
    except (OSError, ValidationError):
        return []


def reason_of(name: str, run_id: str) -> str | None:
    """Return why an MLflow run failed, if that was kept."""
    return next((failure.reason for failure in failures(name) if failure.run_id == run_id), None)


def _path(name: str) -> Path:
    digest = hashlib.sha256(f"{redact(home.tracking_uri())} {name}".encode()).hexdigest()
    return home.gbflow_home() / "failures" / f"{digest[:16]}.json"
