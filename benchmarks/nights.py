"""Histories replayed by the backtest, with and without faults: python benchmarks/nights.py DATA [TABLE ...]

Each history is retrained monthly and weekly. The model in use is scored on the next period, beside the newest one.
Before each run, some faults are put into its table in turn, and taken through the same checks against the same past.
A table that has no times gets 240 rows a day.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from workloads import show

import gbcomponents as gb
from gbcomponents.backtesting.periods import History
from gbcomponents.backtesting.replay import ReplayedPast, replay
from gbcomponents.backtesting.running import read_history
from gbcomponents.backtesting.scoring import Replay, Scorer
from gbcomponents.settings.backtesting import BacktestSettings
from gbcomponents.stages.reading import settings_for
from gbcomponents.stages.run_steps import RunSteps

READ = {"target": "label", "id": "key", "time": "time", "n_jobs": 1}
ROWS_A_DAY, FAULTS_A_RUN, FAR_BEHIND = 240, 3, 0.05
LEAST_CHANGED = 0.1  # of a batch's labels; shuffling a week that has one class spoils nothing
Fault = Callable[[pd.DataFrame, np.ndarray, np.random.Generator], pd.DataFrame]  # given the flags of one batch


def relabel(labels_of: Callable[[pd.DataFrame, np.random.Generator], np.ndarray]) -> Fault:
    def fault(rows: pd.DataFrame, is_new: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        labels = rows["label"].to_numpy().copy()
        labels[is_new] = labels_of(rows[is_new], rng)
        return rows.assign(label=labels)

    return fault


def finest(rows: pd.DataFrame) -> str:
    """Return the numeric feature with the most values."""
    return str(rows.drop(columns=["key", "label", "time"]).select_dtypes("number").nunique().idxmax())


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
    "shuffled": relabel(lambda rows, rng: rng.permutation(rows["label"].tolist())),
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


def load(data: Path, name: str, most_rows: int) -> pd.DataFrame:
    """Return a history of two classes, 0 and 1, with a key for each row."""
    frame = pd.read_parquet(next(data.glob(f"*/{name}.parquet")))
    frame = frame.sample(min(most_rows, len(frame)), random_state=0).sort_index().reset_index(drop=True)
    if "time" not in frame:
        frame["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index // ROWS_A_DAY, "D")
    return frame.assign(key=frame.index, label=pd.factorize(frame["label"], sort=True)[0])


def is_stopped(rows: pd.DataFrame, past: ReplayedPast) -> bool:
    """Whether a run on these rows would be held, or fail validation."""
    steps = RunSteps(past)
    try:
        data = steps.validate(gb.read(rows, **READ))
    except gb.DataRejected:
        return True
    return steps.changes(data, data.settings, past.profile.noise_rate).is_held


def try_faults(
    history: History, before: float, now: float, past: ReplayedPast, names: Iterator[str]
) -> Iterator[dict[str, Any]]:
    rows = history.as_of(now, None).frame
    is_new = ~rows.index.isin(history.as_of(before, None).frame.index)
    for name in islice(names, FAULTS_A_RUN):
        faulty = FAULTS[name](rows, is_new, np.random.default_rng(len(rows)))
        is_of_labels = faulty.drop(columns="label").equals(rows.drop(columns="label"))
        if not is_of_labels or (faulty["label"] != rows["label"])[is_new].mean() >= LEAST_CHANGED:
            yield {"fault": name, "held": is_stopped(faulty, past)}


def measure(name: str, frame: pd.DataFrame, every: str, periods: int) -> tuple[dict[str, Any], pd.DataFrame]:
    warnings.simplefilter("ignore")
    history = read_history(settings_for(frame, None, None, READ))
    (schedule,) = history.schedules(BacktestSettings(every=every, window=None, periods=periods))
    scorer, names, faults = Scorer(history, schedule), cycle(FAULTS), []
    done = Replay.start(schedule, scorer)
    for number, run in enumerate(replay(history, schedule, done.past)):
        if done.past.champion:
            faults += try_faults(history, *schedule.bounds[number - 1 : number + 1], done.past, names)
        done.add(run, scorer)
        if run.outcome != "promoted":
            print(name, every, done.periods[-1]["start"], run.outcome, run.reason, flush=True)
    scores = pd.DataFrame({policy: [each[policy]["accuracy"] for each in done.periods] for policy in done.answers})
    is_far, outcomes = (
        scores["always_promote"] - scores["in_use"] > FAR_BEHIND,
        [each["outcome"] for each in done.periods],
    )
    counts = {outcome: outcomes.count(outcome) for outcome in ("promoted", "kept", "held")}
    summary = {
        "table": name,
        "every": every,
        **counts,
        **scores.mean(),
        "far behind twice": (is_far & is_far.shift()).sum(),
    }
    return summary, pd.DataFrame(faults).assign(table=name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=["hotel_premium", "cancellations", "inspections"])
    parser.add_argument("--every", nargs="+", default=["30d", "7d"])
    parser.add_argument("--periods", type=int, default=12)
    parser.add_argument("--max-rows", type=int, default=16_000)
    arguments = parser.parse_args()
    frames = {name: load(arguments.data, name, arguments.max_rows) for name in arguments.tables}
    jobs = [(name, frame, every, arguments.periods) for every in arguments.every for name, frame in frames.items()]
    summaries, faults = zip(*Parallel(-1)(delayed(measure)(*job) for job in jobs), strict=True)
    show("sound runs, and accuracy on the next period", pd.DataFrame(summaries).set_index(["table", "every"]))
    show("faults held", pd.concat(faults).groupby(["fault", "table"])["held"].agg(["sum", "count"]).unstack())


if __name__ == "__main__":
    main()
