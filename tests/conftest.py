"""Keeps every test away from the user's state and servers, and makes property tests repeatable."""

import gc
import os
import tempfile

from hypothesis import HealthCheck, settings

_scratch = tempfile.TemporaryDirectory(prefix="gbflow-tests-", ignore_cleanup_errors=True)
for _name in [name for name in os.environ if name.startswith(("MLFLOW_", "PREFECT_"))]:
    del os.environ[_name]
os.environ.update(
    GBFLOW_HOME=f"{_scratch.name}/gbflow",
    PREFECT_HOME=f"{_scratch.name}/prefect",
    GBFLOW_CACHE=f"{_scratch.name}/cache",
    DO_NOT_TRACK="true",
    HF_HUB_DISABLE_TELEMETRY="1",
    GX_ANALYTICS_ENABLED="false",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_MODEL_CATALOG_URI="",
    OMP_WAIT_POLICY="PASSIVE",
    OPENBLAS_THREAD_TIMEOUT="16",  # or its threads spin after each call, on a core that other tests need
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
)
gc.set_threshold(200_000)  # by default, the libraries' million objects are searched for cycles again and again

collect_ignore = ["gbflow/warmed.py"]  # importing it does work

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.register_profile(  # make fuzz: new inputs on every run
    "fuzz",
    derandomize=False,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", "20000")),
    print_blob=True,
    suppress_health_check=[HealthCheck.too_slow],
)


def pytest_configure(config):
    settings.load_profile(config.getoption("--hypothesis-profile") or "repeatable")
