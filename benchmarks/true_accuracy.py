"""The estimate of a model's accuracy on true labels: python benchmarks/true_accuracy.py DATA

The test labels are as noisy as the training labels. Checks are the first 150 test rows of the queue, drawn 100 times.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import suites
from joblib import Parallel, delayed
from suites import Case
from workloads import show

from gbcore import AuditedClassifier, NoiseAuditor, steps
from gbcore.audit.true_accuracy import ScoredRows, estimate_accuracy, testing_order
from gbcore.data.flips import flip_labels
from gbcore.data.origin import Origin
from gbcore.estimators.base import encode_for
from gbcore.metrics.comparison import interval, mean_score

ROWS, CHECKS, DRAWS = 6000, 150, 100


def measure(suite: str, case: Case, given: np.ndarray) -> dict[str, object]:
    warnings.simplefilter("ignore")
    X, y, X_test, truth, given = case.X[:ROWS], case.y[:ROWS], case.X_test[:2000], case.y_test[:2000], given[:2000]
    transitions = steps.audit(encode_for(NoiseAuditor(n_jobs=1), X, y)).findings.transitions
    proba = AuditedClassifier(n_jobs=1).fit(X, y).predict_proba(X_test)
    predicted, unchecked = proba.argmax(axis=1), np.full(len(truth), -1)
    accuracy, blind = (
        (predicted == truth).mean(),
        estimate_accuracy(ScoredRows(proba, predicted, given, unchecked), transitions),
    )
    # The queue comes from an audit of the whole table, which knows nothing of the model.
    of_queue = steps.audit(encode_for(NoiseAuditor(n_jobs=1), pd.concat([X, X_test]), np.r_[y, given])).model.proba[
        len(y) :
    ]
    rng, draws = np.random.default_rng(0), []
    for _ in range(DRAWS):
        checked, asked = unchecked.copy(), testing_order(of_queue, given, rng.random(len(given)))[:CHECKS]
        checked[asked] = truth[asked]
        answers = ScoredRows(proba, predicted, given, checked, origins=np.full(CHECKS, Origin.TEST.value))
        low, high = estimate_accuracy(answers, transitions).interval
        at_random = interval("accuracy", mean_score(rng.choice(predicted == truth, CHECKS)))
        draws.append((low <= accuracy <= high, high - low, np.ptp(at_random)))
    holds, width, random_width = np.mean(draws, axis=0)
    return {
        "suite": suite,
        "table": case.table,
        "true": accuracy,
        "measured": (predicted == given).mean(),
        "error": blind.value - accuracy,
        "holds": float(blind.interval[0] <= accuracy <= blind.interval[1]),
        "checked: holds": holds,
        "checked: width over random": width / random_width,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business and real-noise")
    data, jobs = parser.parse_args().data, []
    for suite, rate in (("clean", 0), ("flipped", 0.2)):
        for case in suites.business(data, rate):
            jobs.append((suite, case, flip_labels(case.y_test[:, None], case.y_test, rate, random_state=1)))
    for whole in suites.real_noise(data, folds=1):
        is_test = np.random.default_rng(0).random(len(whole.y)) < 1 / 3
        if is_test.sum() > 3 * CHECKS:
            sides = whole.X[~is_test], whole.y[~is_test], whole.truth[~is_test], whole.X[is_test], whole.truth[is_test]
            jobs.append(("real", Case(whole.table, *sides), whole.y[is_test]))
    table = pd.DataFrame(Parallel(-1, batch_size=1)(delayed(measure)(*job) for job in jobs)).set_index(
        ["suite", "table"]
    )
    show("by table", table)
    show("means", table.assign(error=table["error"].abs()).groupby("suite").mean())


if __name__ == "__main__":
    main()
