"""The demo's input: the Wisconsin breast cancer data that scikit-learn ships, with labels flipped on purpose."""

from dataclasses import dataclass
from pathlib import Path

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from gbcomponents.tables import write_table
from gbcore.flips import flip_labels

FLIP_RATE = 0.2


@dataclass(frozen=True)
class Demo:
    """The two files, their label column, and how many training labels are wrong. The test labels are all right."""

    data: Path
    test_data: Path
    target: str
    flipped: int


def write_demo(folder: Path) -> Demo:
    """Write the same training and test files into a folder every time."""
    bundle = load_breast_cancer(as_frame=True)
    rows = bundle.data.assign(diagnosis=bundle.target_names[bundle.target])
    train, test = train_test_split(rows, test_size=0.3, stratify=rows["diagnosis"], random_state=0)
    labels = train["diagnosis"].to_numpy(str)
    noisy = flip_labels(train.drop(columns="diagnosis").to_numpy(), labels, FLIP_RATE, random_state=0)
    demo = Demo(folder / "tumours.csv", folder / "tumours-test.csv", "diagnosis", int((noisy != labels).sum()))
    for frame, path in ((train.assign(diagnosis=noisy), demo.data), (test, demo.test_data)):
        write_table(frame, path)
    return demo
