"""The demo's input: the Wisconsin breast cancer data that scikit-learn ships, with labels flipped on purpose."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from gbcomponents.tables import write_table
from gbcore.data.flips import flip_labels

FLIP_RATE = 0.2


@dataclass(frozen=True)
class Demo:
    """The two files, their label and key columns, and how many training labels are wrong. No test label is."""

    data: Path
    test_data: Path
    target: str
    id: str
    flipped: int


def write_demo(folder: Path) -> Demo:
    """Write the same training and test files into a folder every time."""
    bundle = load_breast_cancer(as_frame=True)
    rows = _as_mixed_columns(bundle.data).assign(diagnosis=bundle.target_names[bundle.target])
    train, test = train_test_split(rows, test_size=0.3, stratify=rows["diagnosis"], random_state=0)
    labels = train["diagnosis"].to_numpy(str)
    noisy = flip_labels(train.select_dtypes("number").to_numpy(), labels, FLIP_RATE, random_state=0)
    demo = Demo(folder / "tumours.csv", folder / "tumours-test.csv", "diagnosis", "case", int((noisy != labels).sum()))
    for frame, path in ((train.assign(diagnosis=noisy), demo.data), (test, demo.test_data)):
        write_table(frame, path)
    return demo


def _as_mixed_columns(measured: pd.DataFrame) -> pd.DataFrame:
    """Keep the mean measurements, put some of the others into words, and add a made-up key and date."""

    def in_words(column: str, *words: str) -> pd.Series:
        return pd.qcut(measured[column], len(words), labels=words).astype(str)

    numbers = np.arange(len(measured))
    outline = in_words("worst concave points", "even", "slightly dented", "dented", "deeply notched")
    texture = in_words("worst texture", "fine", "grainy", "mottled", "coarse")
    shape = in_words("worst symmetry", "regular", "oval", "lopsided")
    described = {
        "case": [f"C{number + 1:04}" for number in numbers],
        "taken": pd.Timestamp("2024-01-01 08:00") + pd.to_timedelta(np.random.default_rng(0).permutation(numbers), "D"),
        "size": in_words("worst radius", "tiny", "small", "medium", "large", "very large"),
        "note": "The nuclei are " + shape + " and " + texture + ", and their outline is " + outline + ".",
    }
    return pd.DataFrame(described).join(measured.filter(like="mean "))
