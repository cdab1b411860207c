"""The data that benchmarks run on: a folder of Parquet files, each with its target in the column `label`."""

from pathlib import Path

import numpy as np
import pandas as pd

from gbcore.data.flips import flip_labels
from gbcore.utils.inputs import class_codes, scaled_matrix

Data = tuple[np.ndarray, np.ndarray]


def load(path: Path) -> Data:
    """Return min-max scaled features, with text levels coded in order of appearance, and class codes."""
    frame = pd.read_parquet(path)
    return scaled_matrix(frame.drop(columns="label")), class_codes(frame["label"], len(frame))[0]


def load_all(folder: Path) -> dict[str, Data]:
    """Return every set in the folder by name."""
    if not (paths := sorted(folder.glob("*.parquet"))):
        raise SystemExit(f"{folder} holds no Parquet files. docs/benchmarks.md says where the sets are published.")
    return {path.stem: load(path) for path in paths}


def scale_workload(folder: Path, rows: int, seed: int = 0) -> Data:
    """Return rows of magic drawn with replacement, with Gaussian jitter of 0.02 and 10% of the labels flipped."""
    X, y = load(folder / "magic.parquet")
    rng = np.random.default_rng(seed)
    drawn = rng.integers(0, len(X), rows)
    jittered = rng.normal(0, 0.02, (rows, X.shape[1]))
    for feature in range(X.shape[1]):
        jittered[:, feature] += X[drawn, feature]
    return jittered, flip_labels(jittered, y[drawn], 0.1, random_state=seed)


def mixed_rows(adult: pd.DataFrame, rows: int, seed: int = 0, flipped: float = 0.1) -> pd.DataFrame:
    """Return rows drawn with replacement, numbers jittered by 5% of their spread, and a share of labels flipped."""
    rng, frame = np.random.default_rng(seed), adult.sample(rows, replace=True, random_state=seed, ignore_index=True)
    for name in frame.select_dtypes("number").columns.drop("label", errors="ignore"):
        frame[name] = frame[name] + rng.normal(0, 0.05 * adult[name].std(), rows)
    return frame.assign(label=flip_labels(np.zeros((rows, 1)), frame["label"], flipped, random_state=seed))


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table under its title."""
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)
