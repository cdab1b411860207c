"""These estimators beside an earlier commit's: python benchmarks/release.py DATA COMMIT [SUITE ...]

Both sides get the same splits, and use only public names.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import suites
from any_commit import Measure, finding, measure, model
from suites import Case
from workloads import show

SUITES: dict[str, tuple[Callable, Measure]] = {
    "real-noise": (suites.real_noise, model),
    "clean": (suites.business, model),
    "flipped": (partial(suites.business, flipped=0.2), model),
    "finding-real": (partial(suites.real_noise, folds=1), finding),
    "finding-flipped": (partial(suites.business, flipped=0.2), finding),
}


def by_table(method: Measure, cases: list[Case], commit: str | None = None) -> pd.DataFrame:
    records = pd.DataFrame(measure(method, cases, commit=commit), index=[case.table for case in cases])
    table = records.groupby(level=0).mean()
    return pd.concat([table, table.agg(["mean"])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business and real-noise")
    parser.add_argument("commit")
    parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
    arguments = parser.parse_args()
    for suite in arguments.suites:
        make_cases, method = SUITES[suite]
        cases = list(make_cases(arguments.data))
        now, then = by_table(method, cases), by_table(method, cases, arguments.commit)
        show(suite, pd.concat({"now": now, "change in points": 100 * (now - then)}, axis=1))


if __name__ == "__main__":
    main()
