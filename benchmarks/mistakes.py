"""Finding real mistakes, and learning from checks, beside cleanlab: python benchmarks/mistakes.py DATA [--parts ...]

cleanlab gets out-of-fold probabilities from LightGBM, and for "linear AP" from logistic regression, on TF-IDF for text.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import suites
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score, f1_score
from sklearn.model_selection import StratifiedKFold
from suites import Case
from workloads import show

from gbcore import AuditedClassifier, NoiseAuditor

STRENGTHS = (1, 10)  # of the logistic regression
PARTS = ("finding", "checking", "flagging")


def audited(case: Case, rows: list[int] | np.ndarray = ()) -> NoiseAuditor:
    warnings.simplefilter("ignore")
    return NoiseAuditor(n_jobs=1).fit(case.X, case.y, checked={row: case.truth[row] for row in rows})


def holds(audit: NoiseAuditor, case: Case) -> float:
    low, high = audit.noise_rate_interval_
    return float(low <= (case.y != case.truth).mean() <= high)


def linear_ranking(case: Case) -> np.ndarray:
    """Return cleanlab's ranking over five folds, the most suspect highest, for the C that predicts the labels best."""
    from cleanlab.rank import get_label_quality_scores

    proba = np.zeros((len(STRENGTHS), len(case.y), case.y.max() + 1))
    for seen, held in StratifiedKFold(5, shuffle=True, random_state=0).split(case.X, case.y):
        found = peers.logistic(case.X.iloc[seen], case.y[seen], case.X.iloc[held], STRENGTHS)
        proba[np.ix_(range(len(STRENGTHS)), held, np.unique(case.y[seen]))] = found
    best = max(proba, key=lambda each: np.log(each[np.arange(len(each)), case.y] + 1e-6).mean())
    return 1 - get_label_quality_scores(case.y, best)


def finding(case: Case) -> dict[str, object]:
    audit, (flags, ranking), wrong = audited(case), peers.cleanlab_view(case.X, case.y), case.y != case.truth
    return {
        "F1": f1_score(wrong, audit.is_suspect_),
        "cleanlab F1": f1_score(wrong, flags),
        "AP": average_precision_score(wrong, audit.noise_score_),
        "cleanlab AP": average_precision_score(wrong, ranking),
        "linear AP": average_precision_score(wrong, linear_ranking(case)),
        "interval holds": holds(audit, case),
    }


def checking(case: Case) -> dict[str, object]:
    """A tenth of the labels, in two rounds; and for the rate also as many from the top of the ranking alone."""
    count, blind = int(np.clip(len(case.y) // 10, 50, 300)), audited(case)
    asked = blind.next_to_check(count // 2).tolist()
    asked += audited(case, asked).next_to_check(count - count // 2).tolist()
    audit, of_top = audited(case, asked), audited(case, np.argsort(-blind.noise_score_)[:count])
    model = AuditedClassifier(n_jobs=1).fit(case.X, case.y, checked={row: case.truth[row] for row in asked})
    top, corrected = np.argsort(-peers.cleanlab_view(case.X, case.y)[1])[:count], case.y.copy()
    corrected[top], rate = case.truth[top], (case.y != case.truth).mean()
    return {
        "accuracy": model.score(case.X_test, case.y_test),
        "cleanlab accuracy": peers.scores(case.y_test, peers.stopped_lightgbm(case.X, corrected, case.X_test))[
            "accuracy"
        ],
        "rate error": abs(audit.noise_rate_ - rate),
        "interval holds": holds(audit, case),
        "top only: error": abs(of_top.noise_rate_ - rate),
        "top only: holds": holds(of_top, case),
    }


def flagging(case: Case) -> dict[str, object]:
    return {"flagged": audited(case).is_noise_.mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    data = arguments.data
    for part, cases in (
        (finding, suites.real_noise(data, 1)),
        (checking, suites.real_noise(data)),
        (flagging, suites.business(data)),
    ):
        if part.__name__ not in arguments.parts:
            continue
        cases = list(cases)
        records = Parallel(-1, batch_size=1)(map(delayed(part), cases))
        table = pd.DataFrame(records, index=[case.table for case in cases]).groupby(level=0).mean()
        show(part.__name__, pd.concat([table, table.agg(["mean", "median"])]))


if __name__ == "__main__":
    main()
