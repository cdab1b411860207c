"""A year of the monitor: python benchmarks/monitor.py DATA

A champion is trained on 6,000 rows of a table. Each day it is watched on 2,000 of the other rows, drawn at random: as
they are, with one column multiplied by 60, and with enough right predictions relabelled to cost five points.
"""

import argparse
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import show

TRAINING_ROWS, DAILY_ROWS, FAULTY_DAYS = 6000, 2000, 40


def replay(name: str, frame: pd.DataFrame, days: int, home: str) -> dict[str, str]:
    import gbflow
    from gbcomponents import tracking
    from gbcomponents.monitoring.champion import load_champion
    from gbcomponents.monitoring.recent import recent_of
    from gbcomponents.monitoring.watching import watch
    from gbcomponents.settings.monitoring import MonitorSettings
    from gbcomponents.tables.table import NewRows

    frame = frame.sample(frac=1, random_state=0).assign(key=np.arange(len(frame)).astype(str))
    frame[:TRAINING_ROWS].to_parquet(f"{home}/{name}.parquet", index=False)
    gbflow.retrain(f"{home}/{name}.parquet", "label", settings={"id": "key"})
    champion = load_champion(tracking.open_store(), name)
    column = next(name for name in champion.result["reliance"] if champion.model.schema.roles[name] == "numeric")

    def day(seed: int) -> pd.DataFrame:
        return frame[TRAINING_ROWS:].sample(DAILY_ROWS, random_state=seed, ignore_index=True)

    def fallen(rows: pd.DataFrame) -> pd.DataFrame:
        spoilt, (one, other) = (
            rows[champion.model.predict(rows) == rows["label"]][: DAILY_ROWS // 20],
            champion.model.classes,
        )
        return rows.assign(
            label=rows["label"].mask(rows.index.isin(spoilt.index), rows["label"].map({one: other, other: one}))
        )

    def alarms(tables: list[pd.DataFrame], keys: tuple[str, ...]) -> str:
        results = (
            watch(champion, recent_of(champion, NewRows(rows, rows), name), MonitorSettings()) for rows in tables
        )
        return f"{sum(any(result[key] for key in keys) for result in results)} of {len(tables)}"

    faulty = [day(seed) for seed in range(FAULTY_DAYS)]
    return {
        "false alarms": alarms([day(seed) for seed in range(days)], ("drifted", "decayed")),
        "changed unit": alarms([rows.assign(**{column: rows[column] * 60}) for rows in faulty], ("drifted",)),
        "five-point fall": alarms([fallen(rows) for rows in faulty], ("decayed",)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=["adult", "electricity", "credit_default"], help="of two classes")
    parser.add_argument("--days", type=int, default=365)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        os.environ.update(GBFLOW_HOME=home, PREFECT_LOGGING_LEVEL="ERROR")
        frames = {name: pd.read_parquet(arguments.data / "business" / f"{name}.parquet") for name in arguments.tables}
        show(
            "alarms",
            pd.DataFrame({name: replay(name, frame, arguments.days, home) for name, frame in frames.items()}).T,
        )


if __name__ == "__main__":
    main()
