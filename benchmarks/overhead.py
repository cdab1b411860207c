"""A warm `gbflow run` on banana beside a bare flow: python benchmarks/overhead.py FOLDER

The bare flow imports the same libraries, fits one LightGBM and logs it to MLflow with stated requirements. Both use
Prefect's temporary server and SQLite, and both have run once before. The figures are medians of three.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from speed import seconds
from workloads import show

BARE = """
import sys
import great_expectations, imblearn, lightgbm, mlflow, numba, pandas, sklearn
from prefect import flow

@flow
def bare(path):
    frame = pandas.read_parquet(path)
    model = lightgbm.LGBMClassifier(verbose=-1).fit(frame.drop(columns="label"), frame["label"])
    with mlflow.start_run():
        mlflow.sklearn.log_model(model, name="model", pip_requirements=["lightgbm"], serialization_format="cloudpickle")

bare(sys.argv[1])
"""
ENVIRONMENT = {
    "DO_NOT_TRACK": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",  # creating the database can outlast the default 20
}


def run_python(arguments: list[str], folder: str, env: dict[str, str]) -> None:
    result = subprocess.run([sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(result.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    banana = str(parser.parse_args().folder.resolve() / "banana.parquet")
    with tempfile.TemporaryDirectory() as home:
        Path(home, "bare.py").write_text(BARE)
        bare_state = {"PREFECT_HOME": f"{home}/prefect", "MLFLOW_TRACKING_URI": f"sqlite:///{home}/mlflow.db"}
        commands = {
            "bare flow s": (["bare.py", banana], bare_state),
            "gbflow run s": (
                ["-m", "gbflow", "run", banana, "--target", "label", "--force"],
                {"GBFLOW_HOME": f"{home}/gb"},
            ),
        }
        table = pd.DataFrame()
        for name, (command, state) in commands.items():
            run = partial(run_python, command, home, os.environ | ENVIRONMENT | state)
            run()
            table.loc["banana", name] = seconds(run)
    show("overhead", table.assign(ratio=table["gbflow run s"] / table["bare flow s"]))


if __name__ == "__main__":
    main()
