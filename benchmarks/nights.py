"""A year of nights through a run's own steps: python benchmarks/nights.py DATA [TABLE ...]

Each night a table gains a batch, loses its oldest one, and a column ages. On every sixth night it has a fault, which
someone repairs after two nights. Each night's model is offered to three policies, and each policy's champion is scored
on the next night's true labels. Only Prefect, MLflow and Great Expectations are left out.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from workloads import show

from gbcomponents.auditing import Audit, audit_labels, encode_rows
from gbcomponents.changes import Accepted, compare_with
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, judge, training_hashes
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import split_table
from gbcomponents.tables import AnyTable, table_from_frame
from gbcomponents.training import TestSet, trainer_for
from gbcomponents.validation import Validation
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import profile_table
from gbcomponents.validation.problems import find_misleading_columns
from gbcomponents.versioning.run_input import correct_input
from gbcore.utils.threads import thread_budget

BATCH_ROWS, BATCHES_IN_TABLE, FAULT_EVERY, FAULTY_NIGHTS = 240, 6, 6, 2
SETTINGS = Settings.model_validate({"data": "nights", "target": "label", "id": "key", "n_jobs": 1})
Fault = Callable[[pd.DataFrame, np.ndarray, np.random.Generator], pd.DataFrame]  # given the flags of one batch


def relabel(labels_of: Callable[[pd.DataFrame, np.random.Generator], np.ndarray]) -> Fault:
    def fault(rows: pd.DataFrame, is_new: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        labels = rows["label"].to_numpy().copy()
        labels[is_new] = labels_of(rows[is_new], rng)
        return rows.assign(label=labels)

    return fault


def finest(rows: pd.DataFrame) -> str:
    """Return the numeric feature with the most values."""
    return str(rows.drop(columns=["key", "label"]).select_dtypes("number").nunique().idxmax())


def change_cells(factor: float) -> Fault:
    return lambda rows, is_new, _: rows.assign(**{finest(rows): rows[finest(rows)] * np.where(is_new, factor, 1)})


def add_leak(rows: pd.DataFrame, _: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The column is filled for one class, but for a twentieth of the rows."""
    is_filled = (rows["label"] == 1) ^ (rng.random(len(rows)) < 0.05)
    return rows.assign(closed_after=np.where(is_filled, rng.integers(1, 30, len(rows)), np.nan))


def add_key(rows: pd.DataFrame, *_: object) -> pd.DataFrame:
    return rows.assign(customer_id="c" + (rows["label"].rank(method="first") // 4).astype("str"))


FAULTS: dict[str, Fault] = {
    "shifted": relabel(lambda rows, _: np.roll(rows["label"], 1)),
    "shuffled": relabel(lambda rows, rng: rng.permutation(rows["label"])),
    "swapped": relabel(lambda rows, _: 1 - rows["label"]),
    "half flipped": relabel(lambda rows, rng: rows["label"] ^ rng.integers(2, size=len(rows))),
    "changed world": relabel(lambda rows, _: rows[finest(rows)].rank(pct=True).between(0.3, 0.7)),
    "leak": add_leak,
    "repeated key": add_key,
    "class gone": lambda rows, *_: rows[rows["label"] == 0],
    "rows gone": lambda rows, *_: rows.head(len(rows) // 10),
    "unit": change_cells(100),
    "emptied": change_cells(np.nan),
}


def batches(frame: pd.DataFrame, nights: int) -> Iterator[pd.DataFrame]:
    """Deal the rows in their order. A table too short for the year starts again, under new keys."""
    for number in range(nights + BATCHES_IN_TABLE + 1):
        keys = np.arange(number * BATCH_ROWS, (number + 1) * BATCH_ROWS)
        yield frame.iloc[keys % len(frame)].assign(key=keys, days_open=-number)


def learn(rows: AnyTable) -> tuple[Model, Audit]:
    encoded = encode_rows(rows, 0, 1)
    audit = audit_labels(rows, encoded, SETTINGS.sampling)
    sample = sample_rows(encoded, audit, granulate_rows(encoded, audit, SETTINGS.sampling), SETTINGS.sampling)
    return trainer_for(encoded, audit, SETTINGS).train("sample", sample.training_set), audit


def tables(frame: pd.DataFrame, nights: int) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Yield each night's fault, its table, and the next night's batch."""
    sound = list(batches(frame.assign(label=pd.factorize(frame["label"], sort=True)[0]), nights))
    for night in range(nights):
        last, (turn, age) = night + BATCHES_IN_TABLE - 1, divmod(night, FAULT_EVERY)
        rows, name = pd.concat(sound[night : last + 1], ignore_index=True), "sound"
        rows["days_open"] += last
        if turn and age < FAULTY_NIGHTS:
            name = list(FAULTS)[turn % len(FAULTS)]
            rows = FAULTS[name](rows, (rows["days_open"] == age).to_numpy(), np.random.default_rng(turn))
        yield "waiting" if name != "sound" and age else name, rows, sound[last + 1].assign(days_open=0)


def replay(name: str, frame: pd.DataFrame, nights: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    first = latest = champion = best = profile = accepted = None
    held, records = np.empty(0, np.uint64), []
    for night, (fault, rows, tomorrow) in enumerate(tables(frame, nights)):
        table, is_held = table_from_frame(rows, SETTINGS.table), False
        ledger, split = Ledger.of(table), split_table(table, SETTINGS.split, 0)
        if table.labels.nunique() == 1:  # validation refuses it
            records.append({"table": name, "fault": fault, "held": True})
            continue
        with thread_budget(1):
            model, audit = learn(split.train)
            previous = profile and profile.table_schema
            validation = Validation(
                (), {}, {}, find_misleading_columns(table, SETTINGS.table, previous, ["leakage", "repeated_key"])
            )
            if profile is not None:
                memory, run_input = (
                    Accepted(profile, accepted, held, lambda own=champion: own),
                    correct_input(table),
                )
                drift = compare_with(memory, run_input, ledger, validation, audit.noise_rate, [], SETTINGS)
                held, is_held = drift.held, drift.is_held
        if not is_held:
            accepted, profile = ledger, profile_table(table, validation, audit.noise_rate)
            new, test_set = (
                Candidate(model, training_hashes(split.train), night),
                TestSet(split.test, audit.classes, audit.evidence.findings.identified),
            )
            gate = judge(new, champion, best, test_set, Criteria.of(SETTINGS.gate, SETTINGS.training))
            if gate.passed:
                champion, best = new, (best or champion) if gate.best else None
        first, latest = first or model, model
        policies = {"gbflow": champion.model, "always promote": latest, "never promote": first}
        tomorrow = tomorrow.assign(closed_after=np.nan, customer_id="new")
        hits = {policy: (each.predict(tomorrow) == tomorrow["label"]).mean() for policy, each in policies.items()}
        records.append({"table": name, "fault": fault, "held": is_held, **hits})
    return pd.DataFrame(records)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=["electricity", "adult"], help="business tables of two classes")
    parser.add_argument("--nights", type=int, default=365)
    arguments = parser.parse_args()
    frames = {name: pd.read_parquet(arguments.data / "business" / f"{name}.parquet") for name in arguments.tables}
    year = pd.concat(Parallel(-1)(delayed(replay)(name, frame, arguments.nights) for name, frame in frames.items()))
    show("nights held", year.groupby(["fault", "table"])["held"].agg(["sum", "count"]).unstack())
    show("accuracy on the next night", year.drop(columns=["fault", "held"]).groupby("table").mean())


if __name__ == "__main__":
    main()
