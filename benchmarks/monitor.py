"""The monitor's alarms and estimates: python benchmarks/monitor.py DATA [--nannyml PYTHON]

`year`: a champion is trained on 6,000 rows of a table, and watched each day on 2,000 of the others. The days take turns
in which labels have arrived. Faults are put into forty of those days.

`histories`: a champion is trained at three dates of each real history, and watched until the next, every third day. It
sees the last 30 days, of which the last 7 have no labels yet. A day is sound if, with all labels, neither accuracy nor
AUC is more than the tolerance below the expected level. The estimates are for consecutive runs of 500 rows.
PYTHON is that of an environment with NannyML; see nannyml_peer.py.
"""

import argparse
import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nights import load
from sklearn.metrics import roc_auc_score
from workloads import show

import gbflow
from gbcomponents import tracking
from gbcomponents.monitoring.champion import Champion, load_champion
from gbcomponents.monitoring.labels import with_labels
from gbcomponents.monitoring.observations import Predicted, observe
from gbcomponents.monitoring.watching import watch
from gbcomponents.tables.table import NewRows

TRAINING_ROWS, DAILY_ROWS, FAULTY_DAYS, COST = 6000, 2000, 40, 5
HISTORY_ROWS, CHUNK_ROWS, CUTS = 16_000, 500, (0.4, 0.6, 0.8, 1.0)
SEEN, LATE, STEP = (pd.Timedelta(days=days) for days in (30, 7, 3))
# Each gives a row's chance of having a label, from whether it is of the rarer class and whether it is predicted so.
ARRIVALS: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "all": lambda is_rare, is_flagged: 1,
    "none": lambda is_rare, is_flagged: 0,
    "a random third": lambda is_rare, is_flagged: 1 / 3,
    "one class first": lambda is_rare, is_flagged: np.where(is_rare, 1, 0.1),
    "one class only": lambda is_rare, is_flagged: is_rare,
    "flagged rows": lambda is_rare, is_flagged: is_flagged,
    "flagged rows and complaints": lambda is_rare, is_flagged: np.where(is_flagged, 1, 0.5 * is_rare),
}


def trained(name: str, rows: pd.DataFrame, **settings: Any) -> Champion:
    gbflow.retrain(rows, "label", name, settings={"id": "key", **settings})
    return load_champion(tracking.open_store(), name)


def look(champion: Champion, rows: pd.DataFrame) -> dict[str, Any]:
    rows = rows.reset_index(drop=True)
    answers = Predicted(NewRows(rows, rows), champion, champion.model.predict_proba(rows).to_numpy())
    return watch(with_labels(observe(champion, [answers], "rows"), champion.settings.monitor), champion.settings)


def year(name: str, frame: pd.DataFrame, days: int) -> Iterator[dict[str, Any]]:
    frame, rng = frame.drop(columns="time").sample(frac=1, random_state=0), np.random.default_rng(0)
    rare = int(frame["label"].value_counts().idxmin())
    champion = trained(name, frame[:TRAINING_ROWS])
    costly = trained(f"{name}-costly", frame[:TRAINING_ROWS], training={"costs": {str(rare): COST}})
    column = next(name for name in champion.result["reliance"] if champion.model.schema.roles[name] == "numeric")
    for day, (arrival, chance) in zip(range(days), cycle(ARRIVALS.items())):
        rows = frame[TRAINING_ROWS:].sample(DAILY_ROWS, random_state=day, ignore_index=True)
        labels, predicted = rows["label"], champion.model.predict(rows)
        has_label = rng.random(len(rows)) < chance(labels == rare, predicted == rare)
        found = look(champion, rows.assign(label=labels.astype("Int64").where(has_label)))
        yield {"table": name, "day": f"sound, labels: {arrival}", "alarm": found["drifted"] or found["decayed"]}
        if day >= FAULTY_DAYS:
            continue
        spoilt = rows.index.isin(rows.index[predicted == labels][: DAILY_ROWS // 20])
        unseen = rows[costly.model.predict(rows) != rare].sample(len(rows), replace=True, random_state=day)
        hidden = pd.concat([rows[labels != rare], unseen[: (labels == rare).sum()].assign(label=rare)])
        faults = {
            "changed unit": look(champion, rows.drop(columns="label").assign(**{column: rows[column] * 60}))["drifted"],
            "five-point fall": look(champion, rows.assign(label=labels.mask(spoilt, 1 - labels)))["decayed"],
            "costly class lost": look(costly, hidden.assign(key=rows["key"].to_numpy()))["decayed"],
        }
        yield from ({"table": name, "day": fault, "alarm": is_caught} for fault, is_caught in faults.items())


def realised(champion: Champion, rows: pd.DataFrame) -> dict[str, float]:
    auc = roc_auc_score(rows["label"], champion.model.predict_proba(rows)[1])
    return {"accuracy": (champion.model.predict(rows) == rows["label"]).mean(), "roc_auc": auc}


def days_of(champion: Champion, later: pd.DataFrame) -> Iterator[dict[str, Any]]:
    times, tolerance = later["time"], champion.settings.monitor.tolerance
    for today in pd.date_range(times.min() + 2 * LATE, times.max(), freq=STEP):
        rows = later[times.between(today - SEEN, today)]
        if rows["label"].nunique() > 1:
            scores = realised(champion, rows)
            is_sound = all(score >= champion.level(name).value - tolerance for name, score in scores.items())
            found = look(champion, rows.assign(label=rows["label"].astype("Int64").where(times <= today - LATE)))
            if is_sound and (found["drifted"] or found["decayed"]):
                print(champion.settings.name, f"{today:%Y-%m-%d}", found["finding"], flush=True)
            yield {"day": "sound" if is_sound else "worse", "alarm": found["drifted"] or found["decayed"]}


def errors_of(champion: Champion, later: pd.DataFrame, python: str | None) -> Iterator[dict[str, Any]]:
    later = later[: len(later) // CHUNK_ROWS * CHUNK_ROWS]
    chunks = [later[start : start + CHUNK_ROWS] for start in range(0, len(later), CHUNK_ROWS)]
    estimates = {
        "gbflow": [look(champion, rows.drop(columns="label"))["estimated_metrics"] for rows in chunks],
        "test score": [champion.result["metrics"]] * len(chunks),
    }
    if python and champion.reference:
        with tempfile.TemporaryDirectory() as folder:
            known = {"proba": champion.reference.proba[:, 1], "label": champion.reference.y}
            pd.DataFrame(known).to_csv(f"{folder}/reference.csv")
            champion.model.predict_proba(later)[1].rename("proba").to_csv(f"{folder}/analysis.csv")
            subprocess.run([python, Path(__file__).with_name("nannyml_peer.py"), folder, str(CHUNK_ROWS)], check=True)
            estimates["NannyML"] = pd.read_csv(f"{folder}/estimates.csv").to_dict("records")
    for at, rows in enumerate(chunks):
        if rows["label"].nunique() > 1:
            for score, truth in realised(champion, rows).items():
                for method, found in estimates.items():
                    yield {"score": score, "method": method, "error": abs(found[at][score] - truth)}


def histories(data: Path, python: str | None) -> None:
    days, errors = [], []
    for name in sorted(file.stem for file in (data / "over-time").glob("*.parquet")):
        frame = load(data, name, HISTORY_ROWS)
        for start, end in pairwise(int(cut * len(frame)) for cut in CUTS):
            champion = trained(f"{name}-{start}", frame[:start], split={"time": "time"})
            days += [{"table": name, **each} for each in days_of(champion, frame[start:end])]
            errors += [{"table": name, **each} for each in errors_of(champion, frame[start:end], python)]
    show("alarms in real histories", pd.DataFrame(days).groupby(["table", "day"])["alarm"].agg(["sum", "count"]))
    show("mean error", pd.DataFrame(errors).pivot_table("error", ["score", "table"], "method", margins=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=["adult", "electricity", "credit_default"], help="of two classes")
    parser.add_argument("--parts", nargs="+", default=["year", "histories"])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--nannyml", metavar="PYTHON")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        os.environ.update(GBFLOW_HOME=home)
        if "year" in given.parts:
            days = [each for name in given.tables for each in year(name, load(given.data, name, 10**6), given.days)]
            show("alarms", pd.DataFrame(days).groupby(["day", "table"])["alarm"].agg(["sum", "count"]).unstack())
        if "histories" in given.parts:
            histories(given.data, given.nannyml)


if __name__ == "__main__":
    main()
