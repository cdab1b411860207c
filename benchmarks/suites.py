"""The tables of the model's benchmarks, split by the protocol in docs/benchmarks.md."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import make_classification
from sklearn.model_selection import StratifiedKFold, train_test_split
from workloads import mixed_rows

from gbcore.data.flips import flip_labels

MOST_ROWS = 20_000
# Each pair lies on both sides of a size at which a method changes: the trees, the pilot rows, bagging, the final fit.
SIZES = (24_000, 27_000, 95_000, 105_000, 190_000, 210_000, 380_000, 420_000, 1_000_000)


class Case(NamedTuple):
    """Training rows with the labels that they came with and the true ones, and test rows with true labels."""

    table: str
    X: pd.DataFrame
    y: np.ndarray
    truth: np.ndarray
    X_test: pd.DataFrame
    y_test: np.ndarray


def tables(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted(folder.glob("*.parquet")):
        yield path.stem, pd.read_parquet(path)


def split(name: str, frame: pd.DataFrame, flipped: float = 0) -> Case:
    labels = pd.factorize(frame["label"], sort=True)[0]
    X, X_test, y, y_test = train_test_split(
        frame.drop(columns="label"), labels, test_size=0.25, stratify=labels, random_state=0
    )
    return Case(name, X, flip_labels(y[:, None], y, flipped), y, X_test, y_test)


def business(data: Path, flipped: float = 0, fewest_rows: int = 0) -> Iterator[Case]:
    for name, frame in tables(data / "business"):
        if len(frame) >= fewest_rows:
            yield split(name, frame.sample(min(len(frame), MOST_ROWS), random_state=0), flipped)


def rich_columns(data: Path) -> Iterator[Case]:
    return (split(name, frame) for name, frame in tables(data / "rich-columns"))


def rare(data: Path, share: float) -> Iterator[Case]:
    """Two-class business tables, with the smaller class of the training rows thinned to this share."""
    for case in business(data, fewest_rows=10_000):
        if case.y.max() == 1:
            is_rare = case.y == np.bincount(case.y).argmin()
            kept = ~is_rare | (is_rare.cumsum() <= share * (~is_rare).sum())
            yield case._replace(X=case.X[kept], y=case.y[kept], truth=case.truth[kept])


def sizes(data: Path) -> Iterator[Case]:
    """Ever more mixed rows with a tenth of the labels flipped, and one set of test rows."""
    adult = pd.read_parquet(data / "business" / "adult.parquet")
    adult["label"] = pd.factorize(adult["label"], sort=True)[0]
    train, test = mixed_rows(adult, max(SIZES), flipped=0), mixed_rows(adult, 50_000, seed=1, flipped=0)
    truth, y_test = train.pop("label").to_numpy(), test.pop("label").to_numpy()
    y = flip_labels(truth[:, None], truth, 0.1)
    for rows in SIZES:
        yield Case(f"{rows:9,} rows", train[:rows], y[:rows], truth[:rows], test, y_test)


def wide() -> Iterator[Case]:
    """500 rows of 3,000 numbers, whose label follows the sum of a few columns, or shifts many of them a little."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2500, 3000))).add_prefix("x")
    by_few, by_many = (X.iloc[:, :3].sum(axis=1) > 0).to_numpy(int), rng.integers(2, size=len(X))
    shifted = X + 0.25 * np.outer(by_many, np.arange(X.shape[1]) % 7 == 0)
    for name, rows, y in (("3 strong columns", X, by_few), ("429 weak columns", shifted, by_many)):
        yield Case(name, rows[:500], y[:500], y[:500], rows[500:], y[500:])


def many_classes() -> Iterator[Case]:
    """Sixty classes of numbers, each of two clusters, which a linear model cannot separate."""
    X, y = make_classification(6000, 20, n_informative=12, n_classes=60, class_sep=2, random_state=0)
    yield split("60 classes of numbers", pd.DataFrame(X).add_prefix("x").assign(label=y))


def near_copies(data: Path) -> Iterator[Case]:
    """Hotel bookings, in which the rows of one party are nearly equal."""
    yield split("bookings", pd.read_parquet(data / "over-time" / "cancellations.parquet").head(MOST_ROWS))


def real_noise(data: Path, folds: int = 3) -> Iterator[Case]:
    """With one fold, the whole table is for training."""
    for name, frame in tables(data / "real-noise"):
        truth, classes = pd.factorize(frame["true_label"], sort=True)
        X, y = frame.drop(columns=["label", "true_label"]), classes.get_indexer(frame["label"])
        whole = [(slice(None), slice(0))]
        for seen, held in StratifiedKFold(folds, shuffle=True, random_state=0).split(X, truth) if folds > 1 else whole:
            yield Case(name, X.iloc[seen], y[seen], truth[seen], X.iloc[held], truth[held])
