"""The shipped model beside stopped LightGBM: python benchmarks/shipped.py DATA [SUITE ...]

The shipped model is the champion of a real run of the flow.
"""

import argparse
import os
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import suites
from joblib import Parallel, delayed
from suites import Case
from workloads import show

PEER = "stopped LightGBM"
Methods = Callable[[Case], dict[str, np.ndarray]]


def champion(case: Case, **options: object) -> np.ndarray:
    """Run the flow in a home of this process's own, and return its champion's probabilities for the test rows."""
    home = os.environ["BENCHMARK_HOMES"] + f"/{os.getpid()}"
    os.environ.update(GBFLOW_HOME=home, PREFECT_HOME=f"{home}/prefect", PREFECT_LOGGING_LEVEL="ERROR")
    import gbflow
    from gbcomponents import tracking

    with tempfile.TemporaryDirectory() as folder:
        data, test = f"{folder}/{Path(folder).name}.parquet", f"{folder}/test.parquet"
        case.X.assign(label=case.y).to_parquet(data, index=False)
        case.X_test.assign(label=case.y_test).to_parquet(test, index=False)
        result = gbflow.retrain(data, "label", n_jobs=1, settings={"split": {"test_data": test}}, **options)
    return tracking.load_champion(tracking.open_store(), result["name"]).model.predict_proba(case.X_test).to_numpy()


def default(case: Case) -> dict[str, np.ndarray]:
    return {"gbflow": champion(case)}


def budgets(case: Case) -> dict[str, np.ndarray]:
    return {f"budget {share}": champion(case, budget=share, guard=False) for share in (0.25, 0.1)}


def with_skrub(case: Case) -> dict[str, np.ndarray]:
    return {**default(case), "after skrub": peers.after_skrub(case.X, case.y, case.X_test)}


SUITES: dict[str, tuple[Callable, Methods]] = {
    "clean": (suites.business, default),
    "flipped": (partial(suites.business, flipped=0.2), default),
    "real-noise": (suites.real_noise, default),
    "budgets": (partial(suites.business, fewest_rows=10_000), budgets),
    "rich-columns": (suites.rich_columns, with_skrub),
    "rare-2": (partial(suites.rare, share=0.02), default),
    "rare-0.2": (partial(suites.rare, share=0.002), default),
    "sizes": (suites.sizes, default),
}


def measure(case: Case, methods: Methods) -> list[dict[str, object]]:
    warnings.simplefilter("ignore")
    answers = {PEER: peers.stopped_lightgbm(case.X, case.y, case.X_test), **methods(case)}
    return [{"table": case.table, "method": name, **peers.scores(case.y_test, each)} for name, each in answers.items()]


def report(suite: str, records: pd.DataFrame) -> None:
    by_table = records.groupby(["method", "table"], sort=False).mean()
    show(suite, by_table.swaplevel().sort_index(level=0, sort_remaining=False))
    means, leads = by_table.groupby("method", sort=False).mean(), 100 * (by_table - by_table.loc[PEER])
    show(f"{suite}, means", means.assign(ratio=means["log-loss"] / means.loc[PEER, "log-loss"]))
    show(f"{suite}, lead in points", leads.groupby("method", sort=False)[["accuracy", "auc"]].agg(["mean", "median"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business, real-noise and rich-columns")
    parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as homes:
        os.environ["BENCHMARK_HOMES"] = homes
        for suite in arguments.suites:
            cases, methods = SUITES[suite]
            done = Parallel(-1, batch_size=1)(delayed(measure)(case, methods) for case in cases(arguments.data))
            if done:
                report(suite, pd.DataFrame([record for records in done for record in records]))


if __name__ == "__main__":
    main()
