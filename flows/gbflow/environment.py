"""Sets up the process before Prefect reads its settings at import. `gbcomponents` sees to the other libraries."""

import atexit
import ctypes
import gc
import logging
import os
import platform
import sys
import tomllib
import warnings
from pathlib import Path

from gbcomponents.home import gbflow_home

_DEFAULTS = {
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}
_QUIET = {
    "HF_HUB_DISABLE_PROGRESS_BARS": "1",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",  # the Prefect UI still gets every line
    "PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL": "CRITICAL",
}
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # each stage also collects what it has left
_M_ARENA_MAX = -8  # of glibc's malloc.h


def prepare() -> None:
    """Turn telemetry off, and keep Prefect's state under `GBFLOW_HOME` unless the user has set Prefect up."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    if not _prefect_is_configured():
        os.environ["PREFECT_HOME"] = str(gbflow_home() / "prefect")
        warnings.filterwarnings("ignore", "Failed to create the Prefect home")  # the first run creates it


def collect_garbage_seldom() -> None:
    """The libraries make a million lasting objects. Searching those for cycles took a fifth of a small run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or the interpreter searches them several times more on its way out


def share_one_heap() -> None:
    """Let each thread, and Arrow, use the memory that another has freed. That saves a large run a sixth of its peak."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if "MALLOC_ARENA_MAX" not in os.environ and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def debugging() -> bool:
    """Return whether `GBFLOW_DEBUG` asks for tracebacks and the libraries' own logs."""
    return os.environ.get("GBFLOW_DEBUG", "").lower() not in ("", "0", "false")


def silence_libraries() -> None:
    """Keep the libraries' logs and warnings off the terminal, where a command speaks for itself."""
    if debugging():
        return
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)
    logging.lastResort = logging.NullHandler()
    logging.captureWarnings(True)
    warnings.simplefilter("ignore")
    for package in ("gbcore", "gbcomponents"):
        logging.getLogger(package).handlers = [_CurrentStderr()]  # says why a command is waiting


class _CurrentStderr(logging.Handler):
    """Looks standard error up for each line, since a live progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def _prefect_is_configured() -> bool:
    if any(os.environ.get(f"PREFECT_{name}") for name in ("HOME", "API_URL", "PROFILE", "PROFILES_PATH")):
        return True
    try:
        profiles = tomllib.loads((Path.home() / ".prefect" / "profiles.toml").read_text(encoding="utf-8"))
    except (OSError, RuntimeError, ValueError):
        return False
    active = profiles.get("profiles", {}).get(profiles.get("active"), {})
    return bool(active.keys() - {"PREFECT_SERVER_ALLOW_EPHEMERAL_MODE"})  # Prefect's own default profile sets that one
