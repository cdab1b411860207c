"""What checked labels and a text model buy: python benchmarks/checks.py DATA [--seeds N]

Each seed cuts a table to 9,000 rows and trains on two thirds. A tenth of the labels (50 to 300) is checked in two
rounds of `next_to_check`. Scores are accuracies on true test labels.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import suites
from joblib import Parallel, delayed
from sklearn.model_selection import train_test_split
from workloads import show

from gbcore import AuditedClassifier, steps
from gbcore.audit.check_value import gain_of_doubling
from gbcore.audit.checks import Checked
from gbcore.columns.frames import as_frame, find_kinds
from gbcore.estimators.base import encode_for
from gbcore.text.files import SUGGESTED_MODEL

MOST_ROWS = 9000


def measure(case: suites.Case, seed: int, text_model: str | None) -> dict[str, object]:
    warnings.simplefilter("ignore")
    seen, held = train_test_split(
        np.random.default_rng(seed).permutation(len(case.y))[:MOST_ROWS], test_size=1 / 3, shuffle=False
    )
    X, y, truth, model = (
        case.X.iloc[seen],
        case.y[seen],
        case.truth[seen],
        AuditedClassifier(n_jobs=1, text_model=text_model),
    )
    rows, count = encode_for(model, X, y), int(np.clip(len(y) // 10, 50, 300))
    evidence, asked, history = steps.audit(rows), np.empty(0, np.intp), []
    for more in (count // 2, count - count // 2, count):  # the last round only tests the forecast
        asked = np.sort(np.r_[asked, steps.to_check(evidence, rows.seed)[0][:more]])
        evidence = steps.revise(rows, evidence, checked := Checked(asked, truth[asked]))
        history.append((checked, (evidence.findings.proba.argmax(axis=1) == truth).mean()))
    (checked, before), (_, after) = history[1:]

    def score(labels: np.ndarray, **options: object) -> float:
        return model.fit(X, labels, **options).score(case.X.iloc[held], case.truth[held])

    return {
        "table": case.table,
        "text model": bool(text_model),
        "unchecked": score(y),
        "checked": score(y, checked=dict(zip(checked.positions, checked.truth, strict=True))),
        "true labels": score(truth),
        "forecast of doubling": gain_of_doubling(rows, evidence.model, checked),
        "gain of doubling": after - before,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder real-noise")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    jobs = [
        delayed(measure)(case, seed, text_model)
        for case in suites.real_noise(arguments.data, folds=1)
        for text_model in [None, *[SUGGESTED_MODEL] * ("text" in find_kinds(as_frame(case.X)).values())]
        for seed in range(arguments.seeds)
    ]
    by_table = pd.DataFrame(Parallel(-1, batch_size=1)(jobs)).groupby(["text model", "table"]).mean()
    show("by table", by_table)
    means = by_table.groupby("text model").mean()
    gap = means["true labels"] - means["unchecked"]
    show("means", means.assign(**{"share of the gap closed": (means["checked"] - means["unchecked"]) / gap}))


if __name__ == "__main__":
    main()
