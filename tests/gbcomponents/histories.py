"""Rows that arrive day by day, from a world whose rule may turn."""

import numpy as np
import pandas as pd

READ = {"target": "label", "id": "key", "time": "at", "classifier": "logistic", "n_jobs": 1}


def history(days=120, a_day=8, turn=0.0, seed=0):
    """Over all days the border turns by `turn` radians."""
    rng, day = np.random.default_rng(seed), np.repeat(np.arange(days), a_day)
    a, b, angle = rng.normal(size=len(day)), rng.normal(size=len(day)), turn * day / days
    is_yes = 4 * (np.cos(angle) * a + np.sin(angle) * b) + rng.logistic(size=len(day)) / 2 > 0
    at = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    keys = [f"k{number}" for number in range(len(day))]
    return pd.DataFrame({"key": keys, "at": at, "a": a, "b": b, "label": np.where(is_yes, "yes", "no")})


def unripe(frame, days):
    """The newest days all say no."""
    return frame.assign(label=frame["label"].mask(frame["at"] > frame["at"].max() - pd.Timedelta(days=days), "no"))
