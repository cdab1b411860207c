"""What the estimators share."""

import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from imblearn.base import BaseSampler
from scipy import sparse
from sklearn.utils.validation import validate_data

from gbcore.columns.frames import as_frame, find_kinds
from gbcore.data.rows import LocalRows
from gbcore.estimators.voted import read_votes
from gbcore.groups.joining import first_positions, named_groups
from gbcore.selection.floor import floor_rows, floor_warning
from gbcore.text.model import TextModel
from gbcore.utils.inputs import class_codes, require_two_classes, scaled_matrix
from gbcore.utils.seeding import Seed, random_keys, resolve_seed


def encode_for(estimator: Any, X: Any, y: Any, groups: Any = None) -> LocalRows:
    """Check and encode what an audited estimator is fitted on, and give it its `classes_` and feature names."""
    frame = as_frame(X)
    codes, estimator.classes_ = class_codes(y, len(frame))
    require_two_classes(estimator.classes_)
    _warn_of_minus_one(estimator.classes_, codes)
    validate_data(estimator, X, skip_check_array=True)
    return _encode(estimator, frame, codes, named_groups(groups, len(frame)))


def encode_votes_for(estimator: Any, X: Any, y: Any, groups: Any, votes: Any) -> tuple[LocalRows, np.ndarray]:
    """Do the same given votes, or without. Return the rows that have a label, and their positions."""
    if votes is None:
        if y is None:
            raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None.")
        rows = encode_for(estimator, X, y, groups)
        return rows, np.arange(len(rows.y))
    frame = as_frame(X)
    voted, named = read_votes(votes, y, len(frame)), named_groups(groups, len(frame))
    require_two_classes(voted.classes)
    validate_data(estimator, X, skip_check_array=True)
    estimator.classes_, frame = voted.classes, frame.iloc[voted.positions].reset_index(drop=True)
    named = None if named is None else first_positions(named[voted.positions])
    return replace(_encode(estimator, frame, voted.y, named), votes=voted.votes), voted.positions


def _warn_of_minus_one(classes: np.ndarray, y: np.ndarray) -> None:
    """Beside one other class, or beside other negative numbers, -1 is plainly a class."""
    if classes.dtype.kind in "if" and len(classes) > 2 and classes[0] == -1 and classes[1] >= 0:
        warnings.warn(
            f"The label -1 is learned as a class, with {(y == 0).sum():,} of the rows. Some tools write it for an "
            "unlabelled row: if so, leave those rows out, as read.missing_labels does in a run.",
            stacklevel=4,
        )


def _encode(estimator: Any, frame: pd.DataFrame, y: np.ndarray, named: np.ndarray | None) -> LocalRows:
    kinds, seed, n_jobs = find_kinds(frame), resolve_seed(estimator.random_state), estimator.n_jobs
    text_model = None
    if estimator.text_model is not None and "text" in kinds.values():
        text_model = TextModel.open(estimator.text_model, n_jobs)
    elif estimator.text_model is not None:
        warnings.warn("text_model is not used, because no column holds free text.", stacklevel=4)
    rows = LocalRows.encode(frame, kinds, y, len(estimator.classes_), seed, n_jobs, named, text_model)
    for message in rows.encoder.cut_texts:
        warnings.warn(message, stacklevel=4)
    return rows


class RowSampler(BaseSampler):
    """An imbalanced-learn sampler that returns the caller's own rows, by position, with index and types intact."""

    _sampling_type = "bypass"
    _parameter_constraints: ClassVar[dict[str, Any]] = {}
    sample_indices_: np.ndarray

    @abstractmethod
    def fit(self, X: Any, y: Any) -> Self:
        """Choose the rows and store their ascending positions in `sample_indices_`."""

    def fit_resample(self, X: Any, y: Any) -> tuple[Any, Any]:
        """Return the chosen rows of `X` and `y`, in their order and as the types that came in."""
        return self._fit_resample(X, y)

    def _fit_resample(self, X: Any, y: Any) -> tuple[Any, Any]:
        return self.fit(X, y)._chosen(X, y)

    def _chosen(self, X: Any, y: Any) -> tuple[Any, Any]:
        return _take(X, self.sample_indices_), _take(y, self.sample_indices_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.sampler_tags.sample_indices = True
        return tags


class PaperSampler(RowSampler):
    """A sampler that sees the features as the paper does, and leaves no class below the floor."""

    random_state: Seed

    def fit(self, X: Any, y: Any) -> Self:
        """Choose the rows and store their ascending positions in `sample_indices_`."""
        self._validate_params()
        matrix = scaled_matrix(X)
        codes, self.classes_ = class_codes(y, len(matrix))
        require_two_classes(self.classes_)
        validate_data(self, X, skip_check_array=True)
        kept = np.zeros(len(codes), dtype=bool)
        kept[self._select(matrix, codes)] = True
        added = self._refill(kept, codes)
        if len(added):
            warnings.warn(floor_warning(self.classes_[codes[added]]), stacklevel=2)
            kept[added] = True
        self.sampling_strategy_ = "auto"
        self.sample_indices_ = np.flatnonzero(kept)
        return self

    @abstractmethod
    def _select(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the positions to keep, given features in [0, 1] and classes numbered from 0."""

    def _refill(self, kept: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the positions that bring every class up to the floor."""
        return floor_rows(kept, y, random_keys(np.arange(len(y)), resolve_seed(self.random_state)))


def _take(rows: Any, positions: np.ndarray) -> Any:
    if hasattr(rows, "iloc"):
        return rows.iloc[positions]
    if hasattr(rows, "to_pandas") and hasattr(rows, "take"):  # Arrow
        return rows.take(positions)
    if isinstance(rows, list | tuple):
        return [rows[position] for position in positions]
    return rows.tocsr()[positions].asformat(rows.format) if sparse.issparse(rows) else rows[positions]
