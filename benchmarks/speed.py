"""Speed beside the peers: python benchmarks/speed.py FOLDER [sets] [blas] [exact] [million] [audited] [compile]

Every figure is a ratio within one run: warm, two threads on each side, the median of three.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from imblearn.under_sampling import EditedNearestNeighbours
from lightgbm import LGBMClassifier
from memory import PeakMemory
from threadpoolctl import threadpool_limits
from workloads import Data, load_all, scale_workload, show

from gbcomponents.sampling.catalogue import select_rows
from gbcomponents.settings.sampling import SamplingSettings
from gbcore import GBABS, AuditedGBABS

THREADS = 2
MOST_NARROW_FEATURES = 20  # with more, the search uses matrix products
ENN = EditedNearestNeighbours(sampling_strategy="all", n_neighbors=5, kind_sel="mode", n_jobs=THREADS)
EXACT, DEFAULT = GBABS(partition_size=None, n_jobs=THREADS), GBABS(n_jobs=THREADS)


def seconds(work: Callable[..., object], *arguments: object) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def against_enn(sets: dict[str, Data]) -> pd.DataFrame:
    times = {
        name: [seconds(ENN.fit_resample, *data), seconds(EXACT.fit_resample, *data)] for name, data in sets.items()
    }
    table = pd.DataFrame(times, index=["ENN s", "GBABS s"]).T
    if len(table) > 1:
        table.loc["total"] = table.sum()
    return table.assign(**{"times faster": table["ENN s"] / table["GBABS s"]})


def all_products(X: np.ndarray, block: int = 512) -> None:
    """Multiply every row by every other, and do nothing with the results."""
    out = np.empty((block, len(X)), X.dtype)
    for start in range(0, len(X), block):
        rows = X[start : start + block]
        np.matmul(rows, X.T, out=out[: len(rows)])


def against_blas(folder: Path) -> pd.DataFrame:
    times = {
        name: [seconds(all_products, np.ascontiguousarray(X, np.float32)), seconds(EXACT.fit_resample, X, y)]
        for name, (X, y) in load_all(folder).items()
        if X.shape[1] > MOST_NARROW_FEATURES
    }
    table = pd.DataFrame(times, index=["BLAS s", "GBABS s"]).T
    return table.assign(ratio=table["GBABS s"] / table["BLAS s"])


def megabytes_above_idle(folder: Path, rows: int) -> float:
    """Peak resident memory of one default call, above that of the warm process holding the input."""
    X, y = scale_workload(folder, rows)
    GBABS(partition_size=500).fit_resample(X[:2000], y[:2000])
    with PeakMemory([os.getpid()]) as memory:
        DEFAULT.fit_resample(X, y)
    return memory.peak[0] - memory.idle[0]


def million(folder: Path) -> pd.DataFrame:
    table = pd.DataFrame()
    for rows in (100_000, 1_000_000):
        X, y = scale_workload(folder, rows)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            table.loc[rows, "MB above idle"] = fresh.submit(megabytes_above_idle, folder, rows).result()
        table.loc[rows, "of input"] = table.loc[rows, "MB above idle"] / (X.nbytes / 1e6)
        table.loc[rows, "GBABS s"] = seconds(DEFAULT.fit_resample, X, y)
        table.loc[rows, "LightGBM s"] = seconds(LGBMClassifier(n_jobs=THREADS, verbose=-1).fit, X, y)
        table.loc[rows, "LightGBM fits"] = table.loc[rows, "GBABS s"] / table.loc[rows, "LightGBM s"]
        table.loc[rows, ["partitions", "kept"]] = DEFAULT.n_partitions_, len(DEFAULT.sample_indices_) / rows
    table.loc["growth"] = table.iloc[1] / table.iloc[0]
    return table


def audited(folder: Path) -> pd.DataFrame:
    X, y = scale_workload(folder, 1_000_000)
    ours = seconds(AuditedGBABS(n_jobs=THREADS).fit_resample, X, y)
    peer = seconds(select_rows, "cleanlab", X, y, SamplingSettings(), 0, THREADS)
    return pd.DataFrame({"AuditedGBABS s": [ours], "cleanlab s": [peer], "ratio": [ours / peer]})


def compile_time(_: Path) -> pd.DataFrame:
    code = (
        "import time, numpy as np; from gbcore import GBABS; X = np.random.default_rng(0).random((200, {}))\n"
        "start = time.perf_counter(); GBABS().fit(X, X[:, 0] > 0.5); print(time.perf_counter() - start)"
    )
    table = pd.DataFrame()
    for features in (4, 40):
        with tempfile.TemporaryDirectory() as cache:
            for call in ("first ever s", "first in a later process s"):
                command, env = [sys.executable, "-c", code.format(features)], os.environ | {"NUMBA_CACHE_DIR": cache}
                table.loc[f"{features} features", call] = float(subprocess.check_output(command, env=env))
    return table


def main() -> None:
    parts: dict[str, Callable[[Path], pd.DataFrame]] = {
        "sets": lambda folder: against_enn(load_all(folder)),
        "blas": against_blas,
        "exact": lambda folder: against_enn({"100,000 x 10": scale_workload(folder, 100_000)}),
        "million": million,
        "audited": audited,
        "compile": compile_time,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(THREADS):
        for part in arguments.parts:
            show(part, parts[part](arguments.folder))


if __name__ == "__main__":
    main()
