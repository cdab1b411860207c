"""Embeddings: a list of numbers a cell, or a text that a pretrained model turns into one."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Array, Features, Transformer, block_scale
from gbcore.text.model import TextModel

_MOST_COMPONENTS = 64  # further ones slow the balls and the trees down, and `Scores` still reads every number
_COMPONENT_ROWS = 10_000  # enough to find them


class Components(Transformer):
    """A narrow vector as it is, and a wide one's principal components. A missing vector is the mean."""

    mean: Array
    components: Array
    scale: float

    @property
    def names(self) -> list[str]:
        return [f"{self.column} (component {number + 1})" for number in range(self.components.shape[1])]

    @property
    def tree_width(self) -> int:
        return len(self.names)

    @property
    def width(self) -> int:
        return len(self.mean)

    def terms(self, cells: pd.Series) -> Any:
        """Return all the numbers of each cell, as a sparse row."""
        from scipy import sparse

        return sparse.csr_array(self.encode(cells).terms, dtype=np.float32)

    def _features(self, vectors: np.ndarray, gaps: np.ndarray) -> Features:
        terms = np.nan_to_num(vectors - self.mean, copy=False) * np.float32(self.scale)
        reduced = terms @ self.components
        return Features(reduced, reduced, gaps, terms)


class Vectors(Components):
    """A column of the user's own embeddings."""

    kind: Literal["vectors"] = "vectors"

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        few = _few(cells)
        return cls(column=str(cells.name), usual_gaps=cells.isna().mean(), **_components(stack(few, len(few.iloc[0]))))

    def encode(self, cells: pd.Series) -> Features:
        return self._features(stack(cells, len(self.mean)), cells.isna().to_numpy())


class Sentences(Components):
    """A text column, embedded by a pretrained model."""

    kind: Literal["sentences"] = "sentences"
    text_model: TextModel
    cut_share: float
    """Of the texts, those that are longer than the model reads."""

    @classmethod
    def fit(cls, cells: pd.Series, text_model: TextModel) -> Self:
        few = _few(cells)
        return cls(
            column=str(cells.name),
            usual_gaps=cells.isna().mean(),
            text_model=text_model,
            cut_share=few.map(text_model.runtime.is_cut).mean(),
            **_components(_embedded(few, text_model)),
        )

    def encode(self, cells: pd.Series) -> Features:
        return self._features(_embedded(cells, self.text_model), cells.isna().to_numpy())


def _few(cells: pd.Series) -> pd.Series:
    known = cells.dropna()
    return known.iloc[:: len(known) // _COMPONENT_ROWS + 1]


def _components(vectors: np.ndarray) -> dict[str, Any]:
    mean = np.nan_to_num(vectors).mean(axis=0)
    centred, components = np.nan_to_num(vectors - mean), np.eye(vectors.shape[1], dtype=np.float32)
    if vectors.shape[1] > _MOST_COMPONENTS:
        components = np.linalg.eigh(centred.T @ centred).eigenvectors[:, ::-1][:, :_MOST_COMPONENTS]
    components = components.astype(float)  # in single precision, a row would round differently alone and in a batch
    return {"mean": mean, "components": components, "scale": block_scale(centred @ components)}


def _embedded(cells: pd.Series, text_model: TextModel) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    vectors = text_model.embed(distinct.tolist())
    return np.vstack([vectors, np.full((1, vectors.shape[1]), np.nan)], dtype=np.float32)[codes]


def stack(cells: pd.Series, width: int) -> np.ndarray:
    """Return the cells as the rows of a matrix, with NaN for what is missing, or say which cell does not fit."""
    matrix = np.full((len(cells), width), np.nan, np.float32)
    for row in np.flatnonzero(cells.notna()):
        cell = cells.array[row]
        try:
            if len(cell) != width or isinstance(cell, str):
                raise ValueError
            matrix[row] = cell
        except (TypeError, ValueError):
            raise ValueError(
                f"Column {cells.name!r} is an embedding of {width} numbers a cell, and {str(cell)[:40]!r} is not such "
                "a list. Give every cell the same length, or leave the column out."
            ) from None
    matrix[np.isinf(matrix)] = np.nan
    return matrix
