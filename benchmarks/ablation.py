"""What each part of the audit and of the soft labels earns: python benchmarks/ablation.py DATA [SUITE ...]

Each variant replaces some private names of gbcore. A case's learners are fitted once, and shared by all variants.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import peers
import suites
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score, f1_score
from suites import Case
from workloads import show

from gbcore import AuditedClassifier, steps
from gbcore.audit import noise_model
from gbcore.data.flips import flip_labels
from gbcore.estimators.base import encode_for
from gbcore.groups.folds import validation_folds
from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.trainer import Trainer

ROWS = 3000  # of a business table, or one of the paper's
QUICK = {"learning_rate": 0.15, "early_stopping_rounds": 10}  # since each case takes so many fits
SUIT_TO = LightGBM.suit_to
WITHOUT_LEARNERS = {
    "neighbours": ("nearest rows", "wider neighbours"),
    "kernel ridge": ("kernel ridge",),
    "linear ridge": ("linear ridge",),
    "class scores": ("class scores",),
    "nearest mean": ("nearest mean",),
    "terms": ("terms",),
    "telling features": ("telling features",),
}
WITHOUT: dict[str, dict[str, Any]] = {
    "credit prior": {"audit.stack._credit": lambda proba, _: np.full(len(proba), 1 / len(proba))},
    "pooled rate": {"audit.transition._POOLING_ERRORS": -np.inf},
    "class rates": {"audit.transition._class_rate": lambda _curve, common, _effect: common},
    "destinations": {"audit.transition._destinations": lambda n: (1 - np.eye(len(n))) / (len(n) - 1)},
    "identified share": {"audit.transition._identified_share": lambda *_: 1.0},
    "margin": {"audit.transition._MARGIN": 0.0},
    "class size power": {"audit.findings._CLASS_SIZE_POWER": 0.0},
    "distillation": {"steps._LEAST_DISTILLED": 0.0, "steps._MOST_DISTILLED": 0.0},
    "varying distillation": {"steps._LEAST_DISTILLED": steps._MOST_DISTILLED},
    "random splits in the model": {
        "learning.families.lightgbm.LightGBM.suit_to": lambda booster, task: SUIT_TO(
            booster, task._replace(is_smooth=False)
        )
    },
}


def cases(data: Path) -> Iterator[tuple[str, Case]]:
    yield from (("real", case) for case in list(suites.real_noise(data))[::3])  # the first of each table's folds
    for case in suites.business(data):
        X, truth = case.X[:ROWS], case.truth[:ROWS]
        rarest = np.bincount(truth).argmin()
        is_hidden = (truth == rarest) & (np.random.default_rng(0).random(len(truth)) < 0.3)
        labels = {
            "clean": truth,
            "flipped": flip_labels(truth[:, None], truth, 0.2),
            "one-sided": np.where(is_hidden, np.bincount(truth).argmax(), truth),
        }
        yield from ((suite, case._replace(X=X, y=y, truth=truth)) for suite, y in labels.items())
    for name, frame in suites.tables(data / "paper"):
        common = frame[frame.groupby("label")["label"].transform("size") >= len(frame) / 100]
        yield "paper", suites.split(name, common.sample(min(len(common), ROWS), random_state=0), flipped=0.4)


def once(function: Callable) -> Callable:
    results: list[Any] = []

    def remembered(*args: Any, **options: Any) -> Any:
        results[:] = results or [function(*args, **options)]
        return results[0]

    return remembered


def measure(suite: str, case: Case) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    rows = encode_for(AuditedClassifier(n_jobs=1), case.X, case.y)
    trees, test, wrong = rows.views.trees, rows.encoder.view(case.X_test, "trees"), case.y != case.truth
    booster, folds = LightGBM.make("lightgbm", QUICK, trees.shape, 0, 1), validation_folds(rows.y, rows.groups.ids, 0)
    trainer = Trainer(booster, trees, rows.y, folds, rows.encoder.categories, 0)
    learners = once(noise_model.out_of_fold_proba)

    def silencing(names: tuple[str, ...]) -> Callable:
        return lambda *args: {
            name: np.full_like(proba, 1 / rows.classes) if name in names else proba
            for name, proba in learners(*args).items()
        }

    silenced = {
        part: {"audit.noise_model.out_of_fold_proba": silencing(names)} for part, names in WITHOUT_LEARNERS.items()
    }
    shared = {"audit.noise_model.out_of_fold_proba": learners}
    for name in ("fit_fold_boosters", "random_splits"):
        shared[f"audit.noise_model.{name}"] = once(getattr(noise_model, name))
    records = []
    for part, replaced in {"nothing": {}, **silenced, **WITHOUT}.items():
        with ExitStack() as stack:
            for name, value in (shared | replaced).items():
                stack.enter_context(patch(f"gbcore.{name}", value))
            evidence = steps.audit(rows)
            scores = peers.scores(
                case.y_test, trainer.finish(steps.make_training_set(evidence)).proba(test, rows.classes)
            )
        is_rarest = case.truth == np.bincount(case.truth).argmin()
        scores["rare rows lost"] = evidence.is_noise[is_rarest & ~wrong].mean()
        if wrong.any():
            scores["AP"] = average_precision_score(wrong, evidence.findings.noise_score)
            scores["F1"] = f1_score(wrong, evidence.is_noise)
        records.append({"suite": suite, "without": part, **scores})
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders business, paper and real-noise")
    parser.add_argument("suites", nargs="*", default=["real", "clean", "flipped", "one-sided", "paper"])
    given = parser.parse_args()
    done = Parallel(-1, batch_size=1)(delayed(measure)(*each) for each in cases(given.data) if each[0] in given.suites)
    records = pd.DataFrame([record for records in done for record in records])
    for suite, of_suite in records.groupby("suite"):
        means = of_suite.drop(columns="suite").groupby("without", sort=False).mean()
        changes = (100 * (means - means.loc["nothing"])).round(1)
        show(f"{suite}: the whole method, and the change in points", pd.concat([means[:1], changes[1:]]))


if __name__ == "__main__":
    main()
