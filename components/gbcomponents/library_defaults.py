"""What the libraries must find in the environment when they are imported: no telemetry, and threads that sleep."""

import os

_DEFAULTS = {
    "DO_NOT_TRACK": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "OMP_WAIT_POLICY": "PASSIVE",  # spinning threads make LightGBM a hundred times slower on busy cores
}


def set_library_defaults() -> None:
    """Set each variable that the user has not."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
