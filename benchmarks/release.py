"""These estimators beside an earlier commit's: python benchmarks/release.py DATA COMMIT [SUITE ...]

Each side runs in a process of its own, on the same splits, and uses only public names.
"""

import argparse
import io
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import peers
import suites
from commits import environment_of
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score, f1_score
from suites import Case
from workloads import show

from gbcore import AuditedClassifier, NoiseAuditor


def model(case: Case) -> dict[str, float]:
    warnings.simplefilter("ignore")
    return peers.scores(case.y_test, AuditedClassifier(n_jobs=1).fit(case.X, case.y).predict_proba(case.X_test))


def finding(case: Case) -> dict[str, float]:
    warnings.simplefilter("ignore")
    audit, wrong = NoiseAuditor(n_jobs=1).fit(case.X, case.y), case.y != case.truth
    low, high = audit.noise_rate_interval_
    return {
        "average precision": average_precision_score(wrong, audit.noise_score_),
        "F1 of suspects": f1_score(wrong, audit.is_suspect_),
        "interval holds": float(low <= wrong.mean() <= high),
    }


SUITES: dict[str, tuple[Callable, Callable[[Case], dict[str, float]]]] = {
    "real-noise": (suites.real_noise, model),
    "clean": (suites.business, model),
    "flipped": (partial(suites.business, flipped=0.2), model),
    "finding-real": (partial(suites.real_noise, folds=1), finding),
    "finding-flipped": (partial(suites.business, flipped=0.2), finding),
}


def measure(data: Path, suite: str) -> pd.DataFrame:
    """Return the scores by table of the `gbcore` that this process has imported."""
    make_cases, method = SUITES[suite]
    cases = list(make_cases(data))
    records = Parallel(-1, batch_size=1)(map(delayed(method), cases))
    table = pd.DataFrame(records, index=[case.table for case in cases]).groupby(level=0).mean()
    return pd.concat([table, table.agg(["mean"])])


def measure_elsewhere(data: Path, suite: str, environment: dict[str, str]) -> pd.DataFrame:
    code = f"import release; print(release.measure(release.Path({str(data)!r}), {suite!r}).to_csv())"
    return pd.read_csv(io.BytesIO(subprocess.check_output([sys.executable, "-c", code], env=environment)), index_col=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business and real-noise")
    parser.add_argument("commit")
    parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    with environment_of(arguments.commit) as earlier:
        for suite in arguments.suites:
            now, then = measure(data, suite), measure_elsewhere(data, suite, earlier)
            show(suite, pd.concat({"now": now, "change in points": 100 * (now - then)}, axis=1))


if __name__ == "__main__":
    main()
