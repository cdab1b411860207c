"""What the balls add to a sample, by classifier and budget: python benchmarks/balls.py DATA

The audited draw is made without any ball, with the balls' borders, and as it ships, with the balls as its strata too.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import suites
from joblib import Parallel, delayed
from suites import Case
from workloads import show

from gbcomponents.training import make_classifier
from gbcore import AuditedClassifier, steps
from gbcore.estimators.base import encode_for
from gbcore.groups.folds import validation_folds
from gbcore.learning.trainer import Trainer
from gbcore.selection import drawing
from gbcore.utils.threads import thread_budget

CLASSIFIERS = ("lightgbm", "xgboost", "rf", "dt", "knn", "svm", "logistic")
BUDGETS = (0.02, 0.05, 0.1, 0.25)
ROWS, TEST_ROWS = 6000, 3000


def measure(case: Case) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    rows = encode_for(AuditedClassifier(n_jobs=1), case.X[:ROWS], case.y[:ROWS])
    evidence, folds = steps.audit(rows), validation_folds(rows.y, rows.groups.ids, 0)
    geometry, nowhere = steps.granulate(rows, evidence, steps.SamplingOptions()), np.zeros(len(rows.y), dtype=bool)
    unstratified = {"_stratified_keys": lambda evidence, _: evidence.random_key}
    draws = {
        "no balls": (geometry._replace(borderline=nowhere, is_noise=nowhere, is_low_density=nowhere), unstratified),
        "borders": (geometry, unstratified),
        "borders and strata": (geometry, {}),
    }
    test, records = rows.encoder.views(case.X_test[:TEST_ROWS]), []
    for (draw, (balls, replaced)), budget, name in product(draws.items(), BUDGETS, CLASSIFIERS):
        with patch.dict(vars(drawing), replaced):
            selection = steps.select(evidence, balls, steps.SamplingOptions(budget=budget))
        estimator = make_classifier(name, {}, rows.views.trees.shape, 0, 1)
        training_set, view = (
            steps.make_training_set(evidence, selection, soft=estimator.takes_soft_labels),
            estimator.view,
        )
        with thread_budget(1):
            fitted = Trainer(estimator, rows.matrix(view), rows.y, folds, rows.encoder.categories, 0).finish(
                training_set
            )
            predicted = fitted.proba(getattr(test, view)[:], rows.classes).argmax(axis=1)
        accuracy = (predicted == case.y_test[:TEST_ROWS]).mean()
        records.append({"draw": draw, "budget": budget, "classifier": name, "accuracy": accuracy})
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder business")
    data = parser.parse_args().data
    done = Parallel(-1, batch_size=1)(
        delayed(measure)(case) for rate in (0, 0.2) for case in suites.business(data, rate)
    )
    records = pd.concat(dict(enumerate(map(pd.DataFrame, done))), names=["case"]).reset_index()
    table = 100 * records.pivot_table("accuracy", ["classifier", "budget", "case"], "draw")
    for draw in ("borders", "borders and strata"):
        gains = table[draw] - table["no balls"]
        by_case = gains.groupby(["classifier", "case"]).mean().groupby("classifier")
        by_budget = gains.groupby(["classifier", "budget"]).mean().unstack()
        show(f"{draw}: points of accuracy over no balls", by_budget.assign(mean=by_case.mean(), error=by_case.sem()))


if __name__ == "__main__":
    main()
