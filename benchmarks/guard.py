"""What the guard changes: python benchmarks/guard.py FOLDER [SET ...]

Runs the flow's steps, without its servers, on clean labels. Each line sets the model that the guard chose beside the
one trained on the sample regardless, and the one trained on all rows.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from workloads import show

from gbcomponents import auditing, sampling, training
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import split_table
from gbcomponents.tables import read_table

CASES = {"audited": {}, "gbabs": {"sampler": "gbabs"}, "audited, 10%": {"budget": 0.1}}


def measure(path: Path, case: str, classifier: str) -> dict[str, object]:
    warnings.simplefilter("ignore")
    options = {"sampling": CASES[case], "training": {"classifier": classifier}, "n_jobs": 1}
    settings = Settings.model_validate({"data": str(path), "target": "label", **options})
    split = split_table(read_table(settings.table), settings.split, settings.seed)
    encoded = auditing.encode_rows(split.train, 0, 1)
    audit = auditing.audit_labels(split.train, encoded, settings.sampling)
    balls = sampling.granulate_rows(encoded, audit, settings.sampling)
    sample = sampling.sample_rows(split.train, encoded, audit, balls, settings.sampling)
    guard = training.choose_rows(split.train, sample, audit, settings)
    record: dict[str, object] = {"set": path.stem, "sampler": case, "chosen": guard.trained_on}
    scores: dict[int, dict[str, float]] = {}
    for name, rows in (("sample", sample.rows), ("guarded", guard.rows), ("all rows", split.train)):
        if len(rows.frame) not in scores:
            model = training.train_model(rows, encoded.encoder, settings.training, 0, 1)
            scores[len(rows.frame)] = training.evaluate_models(model, model, split.test, settings.seed).metrics
        record[name] = "{accuracy:.3f} / {g_mean:.3f}".format(**scores[len(rows.frame)])
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=["usps", "coil2000", "page_blocks", "car_evaluation"])
    parser.add_argument("--classifier", default="lightgbm")
    arguments = parser.parse_args()
    paths = [arguments.folder / f"{name}.parquet" for name in arguments.sets]
    records = Parallel(-1)(delayed(measure)(path, case, arguments.classifier) for path in paths for case in CASES)
    show("test accuracy / G-mean", pd.DataFrame(records).set_index(["set", "sampler"]))


if __name__ == "__main__":
    main()
