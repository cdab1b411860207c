"""Where local state lives."""

import os
from pathlib import Path

LOCAL_MLFLOW_URL = "http://127.0.0.1:5000"


def gbflow_home() -> Path:
    """Return `GBFLOW_HOME`, by default `~/.gbflow`, as an absolute path. The folder may not exist yet."""
    return Path(os.environ.get("GBFLOW_HOME") or "~/.gbflow").expanduser().resolve()


def local_database() -> Path:
    """Return the SQLite file that MLflow uses when no tracking server is set."""
    return gbflow_home() / "mlflow.db"


def artifact_root() -> Path:
    """Return the folder for MLflow's files when no tracking server keeps them."""
    return gbflow_home() / "artifacts"


def tracking_uri() -> str:
    """Return `MLFLOW_TRACKING_URI`, by default the local database."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{local_database()}"


def report_path(name: str, run_id: str) -> Path:
    """Return where this machine keeps a run's page."""
    return gbflow_home() / "reports" / name / run_id / "report.html"
