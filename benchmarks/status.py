"""`gbflow status` on a long history, beside an earlier commit's: python benchmarks/status.py COMMIT [--runs 1000]

The earlier commit runs the demo, and its run is copied in MLflow's database. Today's code then finds a pipeline of that
release: its first call makes the history, and is timed apart. The target is a ratio below 2.
"""

import argparse
import os
import sqlite3
import statistics
import subprocess
import sys
import time
import uuid
from contextlib import closing
from pathlib import Path

import pandas as pd
from commits import environment_of
from workloads import show

DAY_MS = 86_400_000
REPEATS = 3


def seconds(environment: dict[str, str], *arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gbflow", *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def add_earlier_nights(database: Path, nights: int) -> None:
    """Copy the only run, with its tags, parameters and metrics, to each of the nights before it."""
    with closing(sqlite3.connect(database)) as connection, connection:
        for table in ("runs", "tags", "params", "latest_metrics"):
            rows = pd.read_sql(f"select * from {table}", connection)
            copies = pd.concat(rows.assign(run_uuid=uuid.UUID(int=night).hex) for night in range(nights))
            if table == "runs":
                copies["start_time"] -= [DAY_MS * (night + 1) for night in range(nights)]
            copies.to_sql(table, connection, if_exists="append", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    with environment_of(arguments.commit) as then:
        now = os.environ | {"GBFLOW_HOME": then["GBFLOW_HOME"]}
        seconds(then, "demo", "--set", "training.classifier=dt")
        add_earlier_nights(Path(then["GBFLOW_HOME"], "mlflow.db"), arguments.runs - 1)
        print(f"The first call, which makes the history, took {seconds(now, 'status'):.1f} s.")
        medians = {}
        for command in ("status", "status demo"):
            pairs = [[seconds(side, *command.split()) for side in (then, now)] for _ in range(REPEATS)]
            medians[command] = list(map(statistics.median, zip(*pairs, strict=True)))
    table = pd.DataFrame.from_dict(medians, orient="index", columns=["then", "now"])
    show(f"Seconds with {arguments.runs:,} runs", table.assign(ratio=table["now"] / table["then"]))


if __name__ == "__main__":
    main()
