"""The default model and the ensemble beside AutoGluon: python benchmarks/ensemble.py DATA PYTHON [--seconds S]

PYTHON is that of AutoGluon's own environment; see autogluon_peer.py. Everything has one core. Tables with real mistakes
give their first fold. With --keep, AutoGluon's predictions stay in a folder, and are not made again.
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import suites
from joblib import Parallel, delayed
from suites import Case
from workloads import show

from gbcore import AuditedClassifier

PEER = Path(__file__).with_name("autogluon_peer.py")


def autogluon(case: Case, python: str, seconds: int, folder: Path) -> np.ndarray:
    if not (folder / "proba.npy").exists():
        folder.mkdir(parents=True, exist_ok=True)
        case.X.assign(label=case.y).to_parquet(folder / "train.parquet", index=False)
        case.X_test.to_parquet(folder / "test.parquet", index=False)
        subprocess.run([python, PEER, folder, str(seconds)], env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True)
    return np.load(folder / "proba.npy")


def measure(suite: str, case: Case, given: argparse.Namespace, folder: Path) -> list[dict[str, object]]:
    warnings.simplefilter("ignore")
    answers, times = {"AutoGluon": autogluon(case, given.python, given.seconds, folder / case.table)}, {}
    estimators = {"default": None} if given.no_ensemble else {"default": None, "ensemble": "ensemble"}
    for method, estimator in estimators.items():
        start = time.process_time()
        answers[method] = AuditedClassifier(estimator, n_jobs=1).fit(case.X, case.y).predict_proba(case.X_test)
        times[method] = time.process_time() - start
    answers["skrub"] = peers.after_skrub(case.X, case.y, case.X_test)
    return [
        {"suite": suite, "table": case.table, "method": name, "s": times.get(name), **peers.scores(case.y_test, proba)}
        for name, proba in answers.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business, rich-columns and real-noise")
    parser.add_argument("python")
    parser.add_argument("--seconds", type=int, default=60, help="AutoGluon's time limit")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--tables", nargs="+", help="only these")
    parser.add_argument("--no-ensemble", action="store_true", help="leave out the ensemble, which is slow")
    given = parser.parse_args()
    cases = [("clean", case) for case in (*suites.business(given.data), *suites.rich_columns(given.data))]
    cases += [("real mistakes", case) for case in list(suites.real_noise(given.data))[::3]]
    cases = [(suite, case) for suite, case in cases if case.table in (given.tables or [case.table])]
    with tempfile.TemporaryDirectory() as scratch:
        jobs = (delayed(measure)(*each, given, given.keep or Path(scratch)) for each in cases)
        records = pd.DataFrame([record for done in Parallel(-1, batch_size=1)(jobs) for record in done])
    for suite, of_suite in records.groupby("suite"):
        table = of_suite.pivot(index="table", columns="method", values=["accuracy", "auc", "log-loss", "s"])
        show(str(suite), pd.concat([table, table.agg(["mean"])]).dropna(axis=1))


if __name__ == "__main__":
    main()
