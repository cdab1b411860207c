"""Repeated rows beside single ones: python benchmarks/groups.py DATA

Each table is cut to 1,500 training rows, 15% of whose labels are flipped. Then every row is repeated with its label.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from quality import make_trial
from workloads import Data, load, show

from gbcore import AuditedClassifier, NoiseAuditor

SETS = ("banana", "dry_bean", "htru2", "magic", "page_blocks", "pumpkin_seeds", "shuttle")
# The rows for each subject, their jitter in standard deviations or ranges, and whether they are named as `groups`.
FORMS = {
    "single rows": (1, 0, False),
    "2 exact copies": (2, 0, False),
    "3 near copies": (3, 0.01, False),
    "3 rows, jitter 0.2% of the range": (3, 0.002, False),
    "3 rows, jitter 0.1": (3, 0.1, False),
    "3 rows, jitter 0.1, named": (3, 0.1, True),
}


def measure(name: str, data: Data, form: str) -> dict[str, object]:
    warnings.simplefilter("ignore")
    trial, (rows, jitter, is_named) = make_trial(data, "uniform", 0.15, 0), FORMS[form]
    subject = np.repeat(np.arange(1500), rows)
    X, y, wrong = trial.X[subject], trial.y[subject], trial.flipped[subject]
    spread = np.ptp(X, axis=0) if "range" in form else X.std(axis=0)
    X = X + jitter * spread * np.random.default_rng(0).normal(size=X.shape)
    groups = subject if is_named else None
    audit = NoiseAuditor(n_jobs=1).fit(X, y, groups=groups)
    low, high = audit.noise_rate_interval_
    return {
        "form": form,
        "set": name,
        "found": audit.is_noise_[wrong].mean(),
        "interval holds": float(low <= wrong.mean() <= high),
        "accuracy": AuditedClassifier(n_jobs=1).fit(X, y, groups=groups).score(trial.X_test, trial.y_test),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder paper")
    sets = {name: load(parser.parse_args().data / "paper" / f"{name}.parquet") for name in SETS}
    done = Parallel(-1, batch_size=1)(delayed(measure)(name, sets[name], form) for name in SETS for form in FORMS)
    table = pd.DataFrame(done).set_index(["form", "set"])
    show("share of the flipped labels that is found", table["found"].unstack())
    show("means", table.groupby("form", sort=False).mean())


if __name__ == "__main__":
    main()
