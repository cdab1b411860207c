"""Turns what callers pass to an estimator into what the algorithms take."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gbcore.utils.targets import looks_measured, tags_in

_ALL_ROWS = slice(None)
_ONE_FOR_EACH_TAG = (
    "For tags, make a yes/no column for each, as MultiLabelBinarizer or str.get_dummies does, and fit one estimator "
    "for each column, as MultiOutputClassifier does."
)


def scaled_matrix(X: Any, train: np.ndarray | slice = _ALL_ROWS) -> np.ndarray:
    """Return the features as the paper's samplers see them: a new matrix with every column in [0, 1].

    Text levels are coded in order of appearance (ordered categories in their own order), with missing as one more
    level. A missing number becomes its column's median, and an infinite one the column's finite extreme.

    Levels, medians and ranges are learned from the rows at `train`. Other rows may fall outside [0, 1], and their
    unseen levels come last. A column that does not vary in those rows is zero throughout.
    """
    if sparse.issparse(X):
        X = X.toarray()
    elif isinstance(X, list | tuple):
        X = np.array(X, dtype=object)
    if not hasattr(X, "shape") or len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(f"X must be a table with at least one row and one column; its shape is {np.shape(X)}.")
    if not isinstance(X, pd.DataFrame) and np.asarray(X).dtype.kind in "biuf":
        matrix = np.array(X, dtype=np.float64, order="C")
    else:
        frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X))
        columns = np.empty(frame.shape, order="F")
        for place, (_, column) in enumerate(frame.items()):
            columns[:, place] = _as_numbers(column, train)
        matrix = np.ascontiguousarray(columns)
    low, high = matrix[train].min(axis=0), matrix[train].max(axis=0)
    for place in np.flatnonzero(~np.isfinite(matrix).all(axis=0)).tolist():
        values, seen = matrix[:, place], matrix[train, place]
        known = seen[np.isfinite(seen)] if np.isfinite(seen).any() else np.zeros(1)
        low[place], high[place] = known.min(), known.max()
        np.nan_to_num(values, copy=False, nan=np.median(known), neginf=low[place], posinf=high[place])
    matrix -= low
    matrix /= np.where(high > low, high - low, 1)
    matrix[:, high == low] = 0
    return matrix


def _as_numbers(column: pd.Series, train: np.ndarray | slice) -> np.ndarray:
    if column.dtype == object:
        column = column.infer_objects()
        if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "decimal"):
            column = pd.to_numeric(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return np.where(column.isna(), np.nan, column.cat.codes)
    if column.dtype.kind in "mM":
        return np.asarray((column - column.iloc[train].min()) / pd.Timedelta(seconds=1), dtype=float)
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    levels = pd.unique(codes[train])
    numbers = np.full(codes.max() + 1, len(levels))
    numbers[levels] = np.arange(len(levels))
    return numbers[codes]


def class_codes(y: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's class as a number from 0, and the classes, sorted where they can be."""
    refuse_tags(y)
    labels = np.asarray(y)
    if labels.ndim != 1:
        from imblearn.utils import check_target_type  # which takes a run half a second to import

        labels = check_target_type(labels)  # one column, or one-hot rows
    if len(labels) != rows:
        raise ValueError(f"X has {rows} rows and y has {len(labels)}. Pass one label a row.")
    codes, classes = pd.factorize(labels, sort=True)
    if (codes < 0).any():
        raise ValueError(f"y has no label in {(codes < 0).sum()} rows. Drop those rows or label them.")
    if classes.dtype.kind == "f" and (classes != np.round(classes)).any():
        raise ValueError("Unknown label type: continuous. Bin the target into classes, or pass its values as text.")
    _warn_unless_classes(labels, classes.tolist())
    return codes.astype(np.int32), np.asarray(classes, dtype=labels.dtype)


def _warn_unless_classes(labels: np.ndarray, classes: list[Any]) -> None:
    if tags := tags_in(classes):
        warnings.warn(
            f"The labels look like sets of tags such as {tags[0]!r}, and each combination is learned as a class of its "
            f"own. {_ONE_FOR_EACH_TAG}",
            stacklevel=5,
        )
    elif looks_measured(pd.Series(labels)):
        warnings.warn(
            f"y has {len(classes):,} different numbers and looks like a measurement, but each number is learned as an "
            "unrelated class. Put the values in a few bins, or use a regression model.",
            stacklevel=5,
        )


def refuse_tags(y: Any) -> None:
    """Refuse a `y` that has a list of tags for each row, or a column for each tag."""
    cells = np.asarray(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
    if cells.ndim == 2 and cells.shape[1] > 1:
        has_tags = not ((cells == 1).sum(axis=1) == 1).all()  # one-hot rows are single classes
    else:
        has_tags = (
            cells.dtype == object and cells.ndim == 1 and isinstance(next(iter(cells), 0), list | set | np.ndarray)
        )
    if has_tags:
        raise ValueError(f"y has several labels a row, and should be a 1d array of single classes. {_ONE_FOR_EACH_TAG}")


def require_two_classes(classes: np.ndarray) -> None:
    """Refuse a single class, which has no border and no wrong label to find."""
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}. At least two classes are needed.")


def class_positions(wanted: Any, classes: np.ndarray) -> np.ndarray:
    """Return the codes of the classes named in `wanted`."""
    known = classes.tolist()
    for label in wanted:
        if label not in known:
            raise ValueError(f"{label!r} is not a class of y. The classes are {known}.")
    return np.array([known.index(label) for label in wanted], dtype=np.int32)


def valid_proba(pred_probs: Any, rows: int, classes: np.ndarray) -> np.ndarray | None:
    """Return a user's probabilities in the order of `classes`. A frame whose columns are the classes goes by them."""
    if pred_probs is None:
        return None
    if isinstance(pred_probs, pd.DataFrame) and set(pred_probs.columns) == set(classes.tolist()):
        pred_probs = pred_probs[classes.tolist()]
    proba = np.asarray(pred_probs, dtype=float)
    if proba.shape != (rows, len(classes)):
        raise ValueError(
            f"pred_probs has the shape {proba.shape}, and needs {(rows, len(classes))}: a row for each row of X, and a "
            "column for each class in sorted order, as cross_val_predict(method='predict_proba') gives them."
        )
    if not ((proba >= 0).all() and np.allclose(proba.sum(axis=1), 1, atol=0.01)):
        raise ValueError("Each row of pred_probs must hold probabilities: numbers of zero or more that add up to 1.")
    return proba
