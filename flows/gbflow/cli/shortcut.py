"""Finds that nothing has changed without starting Prefect's temporary server, which takes longer than the check.

A stamp of the file's bytes only says that the check is worth trying. The run's fingerprint decides.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from gbcomponents.errors import GbflowError
from gbcomponents.home import gbflow_home
from gbcomponents.settings import Settings


def stamp_of(settings: Settings) -> str | None:
    """Hash a local file and the settings. With a Prefect server there is no stamp, so that it shows every skip."""
    if os.environ.get("PREFECT_API_URL") or settings.sampling.scheduler or not os.path.isfile(settings.data):
        return None
    with suppress(OSError), open(settings.data, "rb") as file:
        digest = hashlib.file_digest(file, "sha256")
        digest.update(settings.model_dump_json().encode())
        return digest.hexdigest()
    return None


def remember(name: str, stamp: str | None) -> None:
    """Note what a pipeline last ran on."""
    if stamp:
        with suppress(OSError):
            _path(name).parent.mkdir(parents=True, exist_ok=True)
            _path(name).write_text(stamp)


def skipped_result(settings: Settings, stamp: str | None) -> dict[str, Any] | None:
    """Return the result of a skipped run, or None if the flow must decide. The flow also reports any failure."""
    with suppress(OSError, GbflowError):
        if stamp and _path(settings.name).read_text() == stamp:
            from gbcomponents.tracking import close_abandoned, open_store
            from gbcomponents.tracking.skipping import skip_if_unchanged
            from gbcomponents.versioning.run_input import read_input

            store = open_store(patience=0)
            close_abandoned(store, settings.name)
            with store.lock(settings.name):
                return skip_if_unchanged(store, settings.name, read_input(settings).uncorrected.fingerprint(settings))
    return None


def _path(name: str) -> Path:
    return gbflow_home() / "stamps" / name
