"""The default classifier beside plain learners and an earlier commit: python benchmarks/learners.py DATA [COMMIT]

The plain learners are LightGBM with its defaults and stopped early, and logistic regression with C of 1 and of 10. On
each table, the best of them on the test rows counts, for accuracy and for AUC apart. Seconds are CPU time with one
thread. Tables with real mistakes give the first of their three folds, unless --all-folds is given.
"""

import argparse
import io
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import suites
from commits import environment_of
from joblib import Parallel, delayed
from suites import Case
from threadpoolctl import threadpool_limits
from workloads import show

from gbcore import AuditedClassifier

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


@cache
def warm_up() -> None:
    """Keep imports and compilation off the clock."""
    X = np.random.default_rng(0).random((300, 4))
    AuditedClassifier(n_jobs=1).fit(X, X[:, 0] > 0.5)


def default(case: Case) -> dict[str, object]:
    warm_up()
    start, model = time.process_time(), AuditedClassifier(n_jobs=1)
    scores = peers.scores(case.y_test, model.fit(case.X, case.y).predict_proba(case.X_test))
    chosen = model.choice_.chosen if hasattr(model, "choice_") else "lightgbm"
    return {"accuracy": scores["accuracy"], "auc": scores["auc"], "s": time.process_time() - start, "chosen": chosen}


def plain(case: Case) -> dict[str, object]:
    answers = peers.logistic(case.X, case.y, case.X_test, (1, 10))
    if len(peers.text_columns(case.X)) < case.X.shape[1]:  # LightGBM reads no text
        answers += [each(case.X, case.y, case.X_test) for each in (peers.default_lightgbm, peers.stopped_lightgbm)]
    best = pd.DataFrame([peers.scores(case.y_test, proba) for proba in answers]).max()
    return {"accuracy": best["accuracy"], "auc": best["auc"], "test rows": len(case.y_test)}


def alone(method: Callable[[Case], dict[str, object]], case: Case) -> dict[str, object]:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return method(case)


def measure(method: str, data: str, all_folds: bool, only: list[str], jobs: int) -> pd.DataFrame:
    """Return the figures by table, of the `gbcore` that this process has imported."""
    import learners  # the workers find its functions by this name, also when it runs as a script

    found = cases(Path(data), all_folds, only)
    work = (delayed(learners.alone)(getattr(learners, method), case) for _, case in found)
    index = pd.MultiIndex.from_tuples([(suite, case.table) for suite, case in found], names=["suite", "table"])
    records = pd.DataFrame(Parallel(jobs, batch_size=1, pre_dispatch="n_jobs")(work), index)
    how = {name: "first" if name == "chosen" else "mean" for name in records}
    return records.groupby(["suite", "table"], sort=False).agg(how)


def measure_elsewhere(commit: str, *arguments: object) -> pd.DataFrame:
    with environment_of(commit) as earlier:
        code = f"import learners; print(learners.measure('default', *{arguments!r}).to_csv())"
        written = subprocess.check_output([sys.executable, "-c", code], env=earlier)
    return pd.read_csv(io.BytesIO(written), index_col=[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business, real-noise, rich-columns and over-time")
    parser.add_argument("commit", nargs="?")
    parser.add_argument("--all-folds", action="store_true")
    parser.add_argument("--only", nargs="+", default=[], help="these suites or tables")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    arguments, scores = (str(given.data.resolve()), given.all_folds, given.only, given.jobs), ["accuracy", "auc"]
    now, best = measure("default", *arguments), measure("plain", *arguments)
    parts = {"now": now, "lead on plain, points": 100 * (now[scores] - best[scores])}
    if given.commit:
        then = measure_elsewhere(given.commit, *arguments)
        parts["change, points"] = 100 * (now[scores] - then[scores])
        parts["then"] = then[["s"]].assign(**{"time ratio": now["s"] / then["s"]})
    table = pd.concat(parts, axis=1)
    show("By table", table)
    show("Means", table.select_dtypes("number").groupby("suite", sort=False).mean())
    leads = parts["lead on plain, points"][best["test rows"] >= _ENOUGH_TEST_ROWS]
    show(f"Over {_MOST_BEHIND} points behind a plain learner", leads[leads.min(axis=1) < -_MOST_BEHIND])


if __name__ == "__main__":
    main()
