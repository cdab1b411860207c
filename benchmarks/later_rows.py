"""Probabilities on later rows, beside LightGBM stopped on the newest ones: python benchmarks/later_rows.py DATA

At four dates of each history, a model learns all earlier rows and is scored on the next 1,800.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lightgbm import LGBMClassifier, early_stopping
from nights import READ, load
from sklearn.metrics import log_loss, roc_auc_score
from workloads import show

import gbcomponents as gb

DATES, NEXT_ROWS, MOST_ROWS = 4, 1800, 16_000


def stopped_lightgbm(frame: pd.DataFrame, cut: int) -> np.ndarray:
    """Find the rounds on the newest fifth, and then fit all earlier rows."""
    X, y, held = frame.drop(columns=["label", "key"]), frame["label"], int(0.8 * cut)
    X = X.astype({"time": "int64", **dict.fromkeys(X.select_dtypes("str"), "category")})
    model = LGBMClassifier(n_estimators=1000, learning_rate=0.05, n_jobs=1, verbose=-1)
    model.fit(X[:held], y[:held], eval_X=X[held:cut], eval_y=y[held:cut], callbacks=[early_stopping(30, verbose=False)])
    return model.set_params(n_estimators=model.best_iteration_).fit(X[:cut], y[:cut]).predict_proba(X[cut:])[:, 1]


def measure(name: str, frame: pd.DataFrame, date: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    cut = len(frame) - NEXT_ROWS * (DATES - date)
    frame = frame[: cut + NEXT_ROWS]
    model, truth = gb.train(gb.sample(gb.granulate(gb.audit(gb.read(frame[:cut], **READ))))), frame["label"][cut:]
    found = {"gbflow": model.predict_proba(frame[cut:])[1], "LightGBM": stopped_lightgbm(frame, cut)}
    return [
        {"table": name, "method": method, "AUC": roc_auc_score(truth, proba), "log-loss": log_loss(truth, proba)}
        for method, proba in found.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    frames = {file.stem: load(data, file.stem, MOST_ROWS) for file in sorted((data / "over-time").glob("*.parquet"))}
    done = Parallel(-1)(delayed(measure)(name, frames[name], date) for name, date in product(frames, range(DATES)))
    show("later rows", pd.DataFrame([each for found in done for each in found]).groupby(["table", "method"]).mean())


if __name__ == "__main__":
    main()
