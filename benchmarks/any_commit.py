"""Measures that use only public names, so that today's code and an earlier commit's can run them on the same cases."""

import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import peers
from commits import environment_of
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score, f1_score
from threadpoolctl import threadpool_limits

from gbcore import AuditedClassifier, NoiseAuditor

Measure = Callable[[Any], dict[str, Any]]  # of a `suites.Case`, which an earlier commit cannot import


@cache
def _warm_up() -> None:
    """Keep imports and compilation off the clock."""
    X = np.random.default_rng(0).random((300, 4))
    AuditedClassifier(n_jobs=1).fit(X, X[:, 0] > 0.5)


def model(case: Any) -> dict[str, Any]:
    return peers.scores(case.y_test, AuditedClassifier(n_jobs=1).fit(case.X, case.y).predict_proba(case.X_test))


def timed_model(case: Any) -> dict[str, Any]:
    _warm_up()
    start, fitted = time.process_time(), AuditedClassifier(n_jobs=1)
    scores = peers.scores(case.y_test, fitted.fit(case.X, case.y).predict_proba(case.X_test))
    chosen = fitted.choice_.chosen if hasattr(fitted, "choice_") else "lightgbm"
    return {"accuracy": scores["accuracy"], "auc": scores["auc"], "s": time.process_time() - start, "chosen": chosen}


def finding(case: Any) -> dict[str, Any]:
    audit, wrong = NoiseAuditor(n_jobs=1).fit(case.X, case.y), case.y != case.truth
    low, high = audit.noise_rate_interval_
    return {
        "average precision": average_precision_score(wrong, audit.noise_score_),
        "F1 of suspects": f1_score(wrong, audit.is_suspect_),
        "interval holds": float(low <= wrong.mean() <= high),
    }


def _on_one_thread(method: Measure, case: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return method(case)


def measure(method: Measure, cases: Sequence[Any], jobs: int = -1, commit: str | None = None) -> list[dict[str, Any]]:
    """Return the figures of each case, by today's code or by that of a commit."""
    if commit is None:
        return Parallel(jobs, batch_size=1, pre_dispatch="n_jobs")(delayed(_on_one_thread)(method, c) for c in cases)
    with environment_of(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "work.pickle")
        file.write_bytes(pickle.dumps((method, [SimpleNamespace(**case._asdict()) for case in cases], jobs)))
        subprocess.run([sys.executable, "-m", "any_commit", file], env=earlier, check=True)
        return pickle.loads(file.read_bytes())


if __name__ == "__main__":
    work = Path(sys.argv[1])
    work.write_bytes(pickle.dumps(measure(*pickle.loads(work.read_bytes()))))
