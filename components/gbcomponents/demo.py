"""The demo's input: handwritten digits that scikit-learn ships, with training labels flipped on purpose."""

from dataclasses import dataclass
from pathlib import Path

from sklearn.datasets import load_digits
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
    digits = load_digits(as_frame=True).frame.astype(int).rename(columns={"target": "digit"})
    digits = digits.loc[:, (digits != 0).sum() >= 20]  # some pixels at the edge are all but never inked
    train, test = train_test_split(digits, test_size=0.25, stratify=digits["digit"], random_state=0)
    labels = train["digit"].to_numpy()
    noisy = flip_labels(train.drop(columns="digit").to_numpy(float), labels, FLIP_RATE, random_state=0)
    demo = Demo(folder / "digits.csv", folder / "digits-test.csv", "digit", int((noisy != labels).sum()))
    folder.mkdir(parents=True, exist_ok=True)
    write_table(train.assign(digit=noisy), str(demo.data))
    write_table(test, str(demo.test_data))
    return demo
