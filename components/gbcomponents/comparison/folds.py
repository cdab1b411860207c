"""The folds, their flipped labels and their encoding. None of them depends on the sampler."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from gbcomponents.comparison.cells import Labelled
from gbcomponents.comparison.datasets import Dataset
from gbcomponents.libraries import installed_versions
from gbcomponents.settings.comparison import ComparisonSettings, Encoding
from gbcomponents.tables import conform
from gbcore.columns.encoder import Views
from gbcore.columns.packed import Packed
from gbcore.data.flips import flip_labels
from gbcore.data.rows import LocalRows
from gbcore.groups.joining import first_positions
from gbcore.utils.inputs import scaled_matrix

_LIBRARIES = ("gbflow", "imbalanced-learn", "lightgbm", "numpy", "scikit-learn", "xgboost")
_FEW_LEVELS = 10


@dataclass(frozen=True)
class Fold:
    """One split of one data set at one noise rate."""

    dataset: Dataset
    noise: float
    repeat: int
    number: int
    seed: int
    """For this fold's samplers and classifiers."""
    key: str
    """The same in every comparison that holds this fold."""


@dataclass(frozen=True)
class FoldRows:
    """A fold's rows, with an encoding that was fitted on its training rows."""

    train: LocalRows
    test: Labelled
    is_categorical: np.ndarray
    """For each column of the matrix, whether it holds levels, between which SMOTENC does not interpolate."""


def list_folds(datasets: list[Dataset], settings: ComparisonSettings) -> Iterator[Fold]:
    """Yield every fold. The data sets take turns, so that the pace so far foretells the time left."""
    shared = [settings.folds, settings.seed, settings.encoding, list(installed_versions(_LIBRARIES).values())]
    for repeat, number in np.ndindex(settings.repeats, settings.folds):
        for noise in settings.noise:
            flips = [noise, settings.noise_kind, settings.test_labels] if noise else None
            for dataset in datasets:
                identity = json.dumps([dataset.digest, settings.group, shared, flips, repeat, number])
                key = hashlib.sha256(identity.encode()).hexdigest()[:32]
                yield Fold(dataset, noise, repeat, number, _seed(settings, 0, repeat, number), key)


def load_fold(fold: Fold, settings: ComparisonSettings) -> FoldRows:
    """Split, flip and encode."""
    dataset = fold.dataset
    splitter = StratifiedKFold if dataset.groups is None else StratifiedGroupKFold
    splits = splitter(settings.folds, shuffle=True, random_state=_seed(settings, 1, fold.repeat))
    train, test = list(splits.split(dataset.codes, dataset.codes, dataset.groups))[fold.number]
    flipped = _flip(fold, settings)
    truth = flipped if settings.test_labels == "noisy" else dataset.codes
    rows, view_of, is_text = _encode(fold, train, flipped, settings.encoding)
    has_few_levels = np.array([1 < len(pd.unique(each)) <= _FEW_LEVELS for each in rows.views.space[:].T], dtype=bool)
    return FoldRows(rows, Labelled(view_of(test), truth[test]), is_text | has_few_levels)


def _is_text(column: pd.Series) -> bool:
    return not (pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column))


def _encode(
    fold: Fold, train: np.ndarray, y: np.ndarray, encoding: Encoding
) -> tuple[LocalRows, Callable[[np.ndarray], Views], np.ndarray]:
    """Return the training rows, a function that encodes others, and which columns number the levels of text."""
    schema, classes = fold.dataset.table.schema, int(fold.dataset.codes.max()) + 1
    features = conform(fold.dataset.table.frame, schema)
    y, named = (
        y[train].astype(np.int32),
        None if fold.dataset.groups is None else first_positions(fold.dataset.groups[train]),
    )
    if encoding == "pipeline":
        rows = LocalRows.encode(features.iloc[train], schema.roles, y, classes, fold.seed, 1, named)
        return rows, lambda at: rows.encoder.views(features.iloc[at]), np.zeros(rows.views.space.shape[1], dtype=bool)
    matrix = scaled_matrix(features, train)
    plain, views = pd.DataFrame(matrix[train]).rename(columns=str), Views(Packed(matrix), matrix)
    rows = LocalRows.encode(plain, dict.fromkeys(plain, "numeric"), y, classes, fold.seed, 1, named)
    return (
        replace(rows, views=views.take(train)),
        views.take,
        np.array([_is_text(each) for _, each in features.items()]),
    )


def _flip(fold: Fold, settings: ComparisonSettings) -> np.ndarray:
    """Flip labels of the whole table, so that a row has the same wrong label in every fold of a repeat."""
    codes = fold.dataset.codes
    if not fold.noise:
        return codes
    if settings.noise_kind == "boundary":
        matrix = _encode(fold, np.arange(len(codes)), codes, settings.encoding)[0].views.space[:]
    else:
        matrix = np.zeros((len(codes), 1))  # the other kinds look at labels only
    seed = _seed(settings, 2, fold.repeat)
    return flip_labels(matrix, codes, fold.noise, kind=settings.noise_kind, random_state=seed)


def _seed(settings: ComparisonSettings, *place: int) -> int:
    return int(np.random.SeedSequence(settings.seed, spawn_key=place).generate_state(1)[0] >> 1)
