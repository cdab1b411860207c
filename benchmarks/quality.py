"""Quality beside the peers: python benchmarks/quality.py FOLDER [noise] [structured] [budget] [paper] [partitions]

Stratified 75/25 split; three seeds for sets under 3,000 rows, otherwise one. Training labels are flipped and test
labels stay clean. Scores are means over the sets and over a decision tree, 5-nearest-neighbours and LightGBM.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lightgbm import LGBMClassifier
from sklearn.metrics import f1_score
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier
from workloads import Data, load_all, show

from gbcomponents.sampling.catalogue import draw_by_class, select_rows
from gbcomponents.settings.sampling import SamplingSettings
from gbcore import GBABS, AuditedGBABS
from gbcore.data.flips import FlipKind, flip_labels
from gbcore.metrics.classification import classification_scores


class Trial(NamedTuple):
    """Training rows with flipped labels, and clean test rows."""

    X: np.ndarray
    y: np.ndarray
    flipped: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    seed: int


Choices = Iterator[tuple[str, np.ndarray, dict[str, float]]]  # a method, its rows, and what else it measured


def make_trial(data: Data, kind: FlipKind, rate: float, seed: int) -> Trial:
    X, X_test, y, y_test = train_test_split(*data, test_size=0.25, stratify=data[1], random_state=seed)
    noisy = flip_labels(X, y, rate, kind=kind, random_state=seed)
    return Trial(X, noisy, noisy != y, X_test, y_test, seed)


def score(trial: Trial, rows: np.ndarray) -> dict[str, float]:
    classifiers = (
        DecisionTreeClassifier(random_state=trial.seed),
        KNeighborsClassifier(min(5, len(rows))),
        LGBMClassifier(reg_lambda=1, random_state=trial.seed, n_jobs=1, verbose=-1),
    )
    guesses = [model.fit(trial.X[rows], trial.y[rows]).predict(trial.X_test) for model in classifiers]
    means = pd.DataFrame([classification_scores(trial.y_test, guess) for guess in guesses]).mean()
    return {"accuracy": means["accuracy"], "balanced": means["balanced_accuracy"], "kept": len(rows) / len(trial.y)}


def detection(trial: Trial, flags: np.ndarray) -> dict[str, float]:
    return {"f1": f1_score(trial.flipped, flags) if trial.flipped.any() else np.nan, "flagged": flags.mean()}


def cleaners(trial: Trial) -> Choices:
    for peer in ("enn", "cleanlab"):
        rows = select_rows(peer, trial.X, trial.y, SamplingSettings(), trial.seed, n_jobs=1)
        yield peer, rows, detection(trial, ~np.isin(np.arange(len(trial.y)), rows))
    ours = AuditedGBABS(random_state=trial.seed, n_jobs=1).fit(trial.X, trial.y)
    error = abs(ours.noise_rate_ - trial.flipped.mean())
    yield "AuditedGBABS", ours.sample_indices_, {**detection(trial, ours.is_noise_), "rate error": error}


def everything(trial: Trial) -> Choices:
    yield "all rows", np.arange(len(trial.y)), {}
    if trial.flipped.any():
        yield "right labels only", np.flatnonzero(~trial.flipped), {}
    yield "GBABS", GBABS(random_state=trial.seed, n_jobs=1).fit(trial.X, trial.y).sample_indices_, {}
    yield from cleaners(trial)


def budgets(trial: Trial) -> Choices:
    for share in (0.1, 0.25):
        ours = AuditedGBABS(budget=share, random_state=trial.seed, n_jobs=1).fit(trial.X, trial.y)
        size, audited = len(ours.sample_indices_), np.flatnonzero(~ours.is_noise_)
        yield f"{share:.0%} AuditedGBABS", ours.sample_indices_, {}
        yield f"{share:.0%} stratified", draw_by_class(trial.y, size, trial.seed), {}
        yield f"{share:.0%} of audited rows", audited[draw_by_class(trial.y[audited], size, trial.seed)], {}


def partitionings(trial: Trial) -> Choices:
    for sampler in (GBABS, AuditedGBABS):
        for name, size in (("exact", None), ("partitioned", len(trial.y) // 8)):
            fitted = sampler(partition_size=size, random_state=trial.seed, n_jobs=1).fit(trial.X, trial.y)
            yield f"{sampler.__name__} {name}", fitted.sample_indices_, {"partitions": fitted.n_partitions_}


def run_trial(name: str, data: Data, kind: FlipKind, rate: float, seed: int, methods: Callable) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    trial, where = make_trial(data, kind, rate, seed), {"set": name, "noise": f"{kind} {rate:.0%}"}
    return [{**where, "method": method, **score(trial, rows), **more} for method, rows, more in methods(trial)]


def run_trials(sets: dict[str, Data], noises: list[tuple[FlipKind, float]], methods: Callable) -> pd.DataFrame:
    jobs = [
        delayed(run_trial)(name, data, kind, rate, seed, methods)
        for name, data in sorted(sets.items(), key=lambda item: -item[1][0].size)
        for kind, rate in noises
        for seed in range(3 if len(data[1]) < 3000 else 1)
    ]
    records = pd.DataFrame([record for records in Parallel(-1, batch_size=1)(jobs) for record in records])
    return records.groupby(["noise", "method", "set"]).mean()


def paper_figures(sets: dict[str, Data]) -> pd.DataFrame:
    """Five-fold decision-tree accuracy and the share of rows kept, for both variants and for all rows."""
    records = []
    for name, (X, y) in sets.items():
        for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
            for variant in ("reference", "printed", None):
                rows = train[GBABS(variant=variant).fit(X[train], y[train]).sample_indices_] if variant else train
                accuracy = DecisionTreeClassifier(random_state=0).fit(X[rows], y[rows]).score(X[test], y[test])
                records.append((name, variant or "all rows", accuracy, len(rows) / len(train)))
    table = pd.DataFrame(records, columns=["set", "rows", "accuracy", "kept"]).pivot_table(index="set", columns="rows")
    table.loc["mean without car_evaluation"] = table.drop("car_evaluation", errors="ignore").mean()
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["noise", "structured", "budget", "paper", "partitions"])
    parser.add_argument("--by-set", action="store_true", help="also print each set's figures")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    sets = load_all(arguments.folder)
    largest = dict(sorted(sets.items(), key=lambda item: len(item[1][1]))[-5:])
    parts: dict[str, tuple] = {
        "noise": (sets, [("uniform", 0), ("uniform", 0.2), ("uniform", 0.4)], everything),
        "structured": (sets, [("paired", 0.2), ("boundary", 0.2)], cleaners),
        "budget": (sets, [("uniform", 0), ("uniform", 0.2)], budgets),
        "partitions": (largest, [("uniform", 0), ("uniform", 0.2)], partitionings),
    }
    for part in arguments.parts:
        if part == "paper":
            show(part, paper_figures(sets))
            continue
        table = run_trials(*parts[part])
        if arguments.by_set:
            show(f"{part}, by set", table)
        show(part, table.groupby(["noise", "method"]).mean())


if __name__ == "__main__":
    main()
