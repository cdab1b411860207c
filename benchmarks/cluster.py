"""Whole runs on Dask: python benchmarks/cluster.py DATA [--rows N] [--worker-memory SIZE] [--also-local]

Writes mixed rows as a Parquet folder, starts `dask scheduler` and two `dask worker` processes on loopback, and runs
`gbflow run` and `gbflow predict` through them. `--also-local` repeats the run in one process, and compares the two.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
from memory import PeakMemory, Timed
from workloads import mixed_rows, show

from gbcomponents.cluster import connect

FILE_ROWS = 250_000
SCORES = ("accuracy", "g_mean", "roc_auc", "log_loss", "baseline_roc_auc", "sampling_ratio")


def write_folder(adult: pd.DataFrame, rows: int, folder: Path) -> float:
    """Return the megabytes that the rows take in pandas."""
    folder.mkdir()
    for number in range(rows // FILE_ROWS):
        part = mixed_rows(adult, FILE_ROWS, seed=number)
        part.to_parquet(folder / f"part-{number:04}.parquet", index=False)
    return part.memory_usage(deep=True).sum() / 1e6 * rows / FILE_ROWS


@contextmanager
def dask(*arguments: str) -> Iterator[int]:
    listen = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = os.environ | {"DASK_LOGGING__DISTRIBUTED": "error"}
    command = [sys.executable, "-m", "dask", *arguments, *listen]
    with subprocess.Popen(command, env=quiet, stdout=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


@contextmanager
def cluster(worker_memory: str, scratch: Path) -> Iterator[tuple[str, list[int]]]:
    """Yield the address, and the process ids of the scheduler and the workers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    worker = ["worker", address, "--nthreads", "1", "--memory-limit", worker_memory, "--local-directory", str(scratch)]
    with ExitStack() as stack:
        pids = [stack.enter_context(dask("scheduler", "--port", str(port)))]
        for _ in range(2):
            stack.enter_context(dask(*worker))
        with connect(address) as client:
            client.wait_for_workers(2, timeout=60)
            pids += client.run(os.getpid).values()  # a worker is the child of its command
        yield address, pids


def gbflow(*arguments: object, pids: list[int]) -> tuple[Timed, dict[str, int]]:
    """Run a command. Return it, and its seconds with each process's peak."""
    with PeakMemory(pids) as memory:
        timed = Timed("-m", "gbflow", *arguments)
    peaks = dict(zip(("scheduler MB", "worker 1 MB", "worker 2 MB"), map(round, memory.peak), strict=False))
    costs = {"s": round(timed.seconds), "caller MB": round(timed.peak)} | peaks
    print(f"gbflow {arguments[0]}: {costs}", file=sys.stderr, flush=True)
    return timed, costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--worker-memory", default="5GB")
    parser.add_argument("--also-local", action="store_true")
    arguments = parser.parse_args()
    adult, runs, costs = pd.read_parquet(arguments.data / "business" / "adult.parquet"), {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["GBFLOW_HOME"], data = f"{scratch}/home", Path(scratch) / "rows"
        megabytes = write_folder(adult, arguments.rows, data)
        run = "run", data, "--target", "label", "--json", "--name"
        with cluster(arguments.worker_memory, Path(scratch)) as (address, pids):
            runs["Dask"], costs["run on Dask"] = gbflow(*run, "dask", "--scheduler", address, pids=pids)
            predict = "predict", "dask", data, "--out", f"{scratch}/answers.parquet", "--scheduler", address
            costs["predict on Dask"] = gbflow(*predict, pids=pids)[1]
        if arguments.also_local:
            runs["local"], costs["run in one process"] = gbflow(*run, "local", pids=[])
    results = {name: json.loads(timed.output) for name, timed in runs.items()}
    show(f"{arguments.rows:,} mixed rows, {megabytes:,.0f} MB in pandas", pd.DataFrame(costs).T)
    show("stages", pd.concat({name: pd.DataFrame(timed.stages).T for name, timed in runs.items()}, axis=1))
    show("scores", pd.DataFrame({name: result["metrics"] for name, result in results.items()}).filter(SCORES, axis=0))
    if arguments.also_local:
        print("\nThe same rows:", results["Dask"]["dataset_digest"] == results["local"]["dataset_digest"])


if __name__ == "__main__":
    main()
