"""A Parquet folder on Dask, with each process's peak memory: python benchmarks/cluster.py FOLDER [--rows N]

Starts `dask scheduler` and two `dask worker` processes on loopback, runs `gbflow sample` through them and then on one
machine, and checks that both keep the same rows.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
from memory import PeakMemory
from workloads import scale_workload, show

from gbcomponents.cluster import connect

FILE_ROWS = 250_000


@contextmanager
def dask(*arguments: str) -> Iterator[int]:
    listen = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", *arguments, *listen]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def sample(data: Path, out: Path, *options: str) -> tuple[float, float]:
    """Return the command's seconds and peak megabytes."""
    command = [sys.executable, "-m", "gbflow", "sample", str(data), "--target", "label", "--out", str(out), *options]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
    if status:
        raise SystemExit("gbflow sample failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=10_000_000)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (data := scratch / "data").mkdir()
        for number in range(arguments.rows // FILE_ROWS):
            X, y = scale_workload(arguments.folder, FILE_ROWS, seed=number)
            pd.DataFrame(X).add_prefix("x").assign(label=y).to_parquet(data / f"part-{number:04}.parquet")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        address, worker = f"tcp://127.0.0.1:{port}", ["--nthreads", "1", "--memory-limit", "1GB"]
        pids = [stack.enter_context(dask("scheduler", "--port", str(port)))]
        for _ in range(2):
            stack.enter_context(dask("worker", address, *worker, "--local-directory", str(scratch)))
        with connect(address) as client:
            client.wait_for_workers(2, timeout=60)
            pids += client.run(os.getpid).values()  # a worker is the child of its command
            client.run(exec, "import gbcomponents.cluster.folder")  # so that idle includes the libraries
            client.run_on_scheduler(exec, "import gbcomponents.cluster.folder")
        with PeakMemory(pids) as memory:
            seconds, peak = sample(data, scratch / "cluster.parquet", "--scheduler", address)
        table = pd.DataFrame({"idle MB": memory.idle, "peak MB": memory.peak}, ["scheduler", "worker 1", "worker 2"])
        table.loc["gbflow sample --scheduler", ["seconds", "peak MB"]] = seconds, peak
        table.loc["gbflow sample", ["seconds", "peak MB"]] = sample(data, scratch / "local.parquet")
        show(f"{arguments.rows:,} x 10, {arguments.rows * 88 / 1e6:,.0f} MB in memory", table)
        print(
            "The same rows:",
            pq.read_table(scratch / "cluster.parquet").equals(pq.read_table(scratch / "local.parquet")),
        )


if __name__ == "__main__":
    main()
