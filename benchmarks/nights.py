"""A year of nights through the real decision code: python benchmarks/nights.py DATA [TABLE ...]

Each night a table gains a batch, loses its oldest one, and a column ages. The split, the check of new rows and the gate
are a run's. One model a night, the run's classifier on the labels as they are, is offered to three policies, and each
policy's champion is scored on the next night's true labels.

A spoilt batch stays in the table for three nights, until someone repairs it.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from workloads import show

from gbcomponents.auditing import encode_rows
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Candidate, judge, training_hashes
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import split_table
from gbcomponents.tables import Table, table_from_frame
from gbcomponents.training import ModelTrainer, TestSet
from gbcomponents.validation.batches import Ledger, judge_batch

BATCHES_IN_TABLE, SPOILT_EVERY, NIGHTS_SPOILT = 6, 12, 3
FEWEST_BATCH_ROWS = 240
SETTINGS = Settings.model_validate(
    {
        "data": "nights",
        "target": "label",
        "id": "key",
        "n_jobs": 1,
        "training": {"params": {"n_estimators": 60, "learning_rate": 0.1}},
    }
)


def spoil(labels: np.ndarray, number: int) -> tuple[str, np.ndarray]:
    rng, classes = np.random.default_rng(number), np.unique(labels)
    following = classes[(np.searchsorted(classes, labels) + 1) % len(classes)]
    kinds = {
        "shifted": np.roll(labels, 1),
        "shuffled": rng.permutation(labels),
        "swapped": following,
        "half flipped": np.where(rng.random(len(labels)) < 0.5, following, labels),
    }
    return list(kinds.items())[number % len(kinds)]


def batches(frame: pd.DataFrame, nights: int) -> Iterator[pd.DataFrame]:
    """Deal the rows in their order. A table too short for the year starts again, under new keys."""
    size = max(FEWEST_BATCH_ROWS, len(frame) // (nights + BATCHES_IN_TABLE))
    for number in range(nights + BATCHES_IN_TABLE + 1):
        keys = np.arange(number * size, (number + 1) * size)
        yield frame.iloc[keys % len(frame)].assign(key=keys, days_open=-number)


def learn(rows: Table) -> tuple[Model, list]:
    trainer = ModelTrainer.of(rows, encode_rows(rows, 0, 1), SETTINGS.training)
    return trainer.train("all", trainer.as_given), trainer.encoded.classes


def replay(name: str, frame: pd.DataFrame, nights: int, is_spoiling: bool) -> dict[str, object]:
    warnings.simplefilter("ignore")
    sound = list(batches(frame, nights))
    arrivals = range(BATCHES_IN_TABLE + SPOILT_EVERY, len(sound) - 1, SPOILT_EVERY) if is_spoiling else []
    spoilt = {number: spoil(sound[number]["label"].to_numpy(), turn) for turn, number in enumerate(arrivals)}
    first = champion = best = accepted = None
    held, records = np.empty(0, np.uint64), []
    for last in range(BATCHES_IN_TABLE - 1, BATCHES_IN_TABLE - 1 + nights):
        bad = [number for number in spoilt if 0 <= last - number < NIGHTS_SPOILT]
        window = range(last + 1 - BATCHES_IN_TABLE, last + 1)
        rows = pd.concat(
            [sound[at].assign(label=spoilt[at][1]) if at in bad else sound[at] for at in window], ignore_index=True
        )
        table = table_from_frame(rows.assign(days_open=rows["days_open"] + last), SETTINGS.table)
        ledger, split = Ledger.of(table), split_table(table, SETTINGS.split, 0)
        if accepted is not None:
            held = judge_batch(table, ledger, accepted, held, lambda: None, seed=0, n_jobs=1).held
        model, classes = learn(split.train)
        new = Candidate(model, training_hashes(split.train), last)
        if not len(held):
            accepted, gate = (
                ledger,
                judge(new, champion, best, TestSet(split.test, classes, np.eye(len(classes))), SETTINGS.gate),
            )
            if gate.passed:
                champion, best = new, (best or champion) if gate.best else None
        first, tomorrow = first or model, sound[last + 1].assign(days_open=0)
        policies = {"gbflow": champion.model, "always promote": model, "never promote": first}
        hits = {policy: (each.predict(tomorrow) == tomorrow["label"]).mean() for policy, each in policies.items()}
        arrived = spoilt[last][0] if last in spoilt else "waiting" if bad else "sound"
        records.append({"batch": arrived, "held": len(held) > 0, **hits})
    year = pd.DataFrame(records)
    counts = {
        f"{kind} held": f"{part.sum()} of {len(part)}"
        for kind, part in year.groupby("batch")["held"]
        if kind != "waiting"
    }
    return {
        "table": name,
        "batches": "some spoilt" if is_spoiling else "sound",
        **year[list(policies)].mean(),
        **counts,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=["electricity", "adult"])
    parser.add_argument("--nights", type=int, default=365)
    arguments = parser.parse_args()
    frames = {name: pd.read_parquet(arguments.data / "business" / f"{name}.parquet") for name in arguments.tables}
    jobs = [
        delayed(replay)(name, frame, arguments.nights, spoiling)
        for name, frame in frames.items()
        for spoiling in (False, True)
    ]
    show("nights", pd.DataFrame(Parallel(-1)(jobs)).fillna(""))


if __name__ == "__main__":
    main()
