"""Embeddings: a list of numbers a cell."""

from typing import Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Array, Features, Transformer, block_scale

_MOST_COMPONENTS = 64  # further ones slow the balls and the trees down, and `Scores` still reads every number
_COMPONENT_ROWS = 10_000  # enough to find them


class Vectors(Transformer):
    """A narrow vector as it is, and a wide one's principal components. A missing vector is the mean."""

    kind: Literal["vectors"] = "vectors"
    mean: Array
    components: Array
    scale: float

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        known = cells.dropna()
        few = stack(known.iloc[:: len(known) // _COMPONENT_ROWS + 1], len(known.iloc[0]))
        mean = np.nan_to_num(few).mean(axis=0)
        centred, components = np.nan_to_num(few - mean), np.eye(few.shape[1], dtype=np.float32)
        if few.shape[1] > _MOST_COMPONENTS:
            components = np.linalg.eigh(centred.T @ centred).eigenvectors[:, ::-1][:, :_MOST_COMPONENTS]
        scale = block_scale(centred @ components)
        return cls(
            column=str(cells.name), usual_gaps=cells.isna().mean(), mean=mean, components=components, scale=scale
        )

    @property
    def names(self) -> list[str]:
        return [f"{self.column} (component {number + 1})" for number in range(self.components.shape[1])]

    @property
    def tree_width(self) -> int:
        return len(self.names)

    def encode(self, cells: pd.Series) -> Features:
        terms = np.nan_to_num(stack(cells, len(self.mean)) - self.mean, copy=False) * np.float32(self.scale)
        reduced = terms @ self.components
        return Features(reduced, reduced, cells.isna().to_numpy(), terms)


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
