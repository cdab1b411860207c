"""The default classifier beside plain learners and an earlier commit: python benchmarks/learners.py DATA [COMMIT]

The plain learners are LightGBM with its defaults and stopped early, and logistic regression with C of 1 and of 10. On
each table, the best of them on the test rows counts, for accuracy and for AUC apart. Seconds are CPU time with one
thread. Tables with real mistakes give the first of their three folds, unless --all-folds is given.
"""

import argparse
from pathlib import Path

import pandas as pd
import peers
import suites
from any_commit import Measure, measure, timed_model
from suites import Case
from workloads import show

_MOST_BEHIND = 1.5  # points behind the best plain learner, on a table with enough test rows
_ENOUGH_TEST_ROWS = 1000


def cases(data: Path, all_folds: bool, only: list[str]) -> list[tuple[str, Case]]:
    by_suite = {
        "real-noise": list(suites.real_noise(data))[:: 1 if all_folds else 3],
        "made-up": [*suites.many_classes(), *suites.wide()],
        "rich-columns": suites.rich_columns(data),
        "near copies": suites.near_copies(data),
        "business": suites.business(data),
    }
    found = [(suite, case) for suite, of_suite in by_suite.items() for case in of_suite]
    return [(suite, case) for suite, case in found if not only or {suite, case.table} & set(only)]


def plain(case: Case) -> dict[str, object]:
    answers = peers.logistic(case.X, case.y, case.X_test, (1, 10))
    if len(peers.text_columns(case.X)) < case.X.shape[1]:  # LightGBM reads no text
        answers += [each(case.X, case.y, case.X_test) for each in (peers.default_lightgbm, peers.stopped_lightgbm)]
    best = pd.DataFrame([peers.scores(case.y_test, proba) for proba in answers]).max()
    return {"accuracy": best["accuracy"], "auc": best["auc"], "test rows": len(case.y_test)}


def by_table(method: Measure, found: list[tuple[str, Case]], jobs: int, commit: str | None = None) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples([(suite, case.table) for suite, case in found], names=["suite", "table"])
    records = pd.DataFrame(measure(method, [case for _, case in found], jobs, commit), index)
    how = {name: "first" if name == "chosen" else "mean" for name in records}
    return records.groupby(["suite", "table"], sort=False).agg(how)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business, real-noise, rich-columns and over-time")
    parser.add_argument("commit", nargs="?")
    parser.add_argument("--all-folds", action="store_true")
    parser.add_argument("--only", nargs="+", default=[], help="these suites or tables")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    found, scores = cases(given.data, given.all_folds, given.only), ["accuracy", "auc"]
    now, best = by_table(timed_model, found, given.jobs), by_table(plain, found, given.jobs)
    parts = {"now": now, "lead on plain, points": 100 * (now[scores] - best[scores])}
    if given.commit:
        then = by_table(timed_model, found, given.jobs, given.commit)
        parts["change, points"] = 100 * (now[scores] - then[scores])
        parts["then"] = then[["s"]].assign(**{"time ratio": now["s"] / then["s"]})
    table = pd.concat(parts, axis=1)
    show("By table", table)
    show("Means", table.select_dtypes("number").groupby("suite", sort=False).mean())
    leads = parts["lead on plain, points"][best["test rows"] >= _ENOUGH_TEST_ROWS]
    show(f"Over {_MOST_BEHIND} points behind a plain learner", leads[leads.min(axis=1) < -_MOST_BEHIND])


if __name__ == "__main__":
    main()
