"""What every column transformer shares."""

import base64
import io
import math
from abc import abstractmethod
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

# The variance of all the features of one text or embedding together. A column of many levels has as much, and an
# ordinary number about a tenth of it, so that neither drowns the other.
BLOCK_VARIANCE = 0.5
_FALSE_ALARM = 0.001  # at most this share of batches like the training rows seem to have more gaps in a column


def _to_text(array: np.ndarray) -> str:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return base64.b64encode(file.getvalue()).decode()


def _from_text(stored: str | np.ndarray) -> np.ndarray:
    return np.load(io.BytesIO(base64.b64decode(stored)), allow_pickle=False) if isinstance(stored, str) else stored


Array = Annotated[np.ndarray, PlainValidator(_from_text), PlainSerializer(_to_text, when_used="json")]


class Features(NamedTuple):
    """One column's cells as numbers."""

    space: np.ndarray  # finite, and scaled so that distances mean something; or codes into `Transformer.table`
    trees: np.ndarray  # for boosters: levels as codes, and NaN where a cell is missing
    gaps: np.ndarray  # flags the cells that tell the model nothing: missing, or never seen in training
    terms: Any = None  # a wide, often sparse matrix, which only `Scores` reads


class Transformer(BaseModel):
    """What was learned from one column. It is saved as JSON, and encodes each cell without regard to the others."""

    model_config = ConfigDict(frozen=True)

    column: str
    usual_gaps: float | None = None
    """The share of gaps to expect in more rows of the same kind. Models of format 1 do not know it."""

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """A name for each feature of the space."""

    @property
    def table(self) -> np.ndarray | None:
        """The features of the space for each code, if `Features.space` is one column of codes."""
        return None

    @property
    def tree_width(self) -> int:
        """The number of features in `Features.trees`."""
        return 1

    def exceeds_usual_gaps(self, share: float, rows: int) -> bool:
        """Whether this share of gaps among so many rows is more than chance explains.

        By Chernoff's bound (Hoeffding 1963, theorem 1), its chance is at most exp(-rows * KL(share || usual_gaps)).
        """
        usual = self.usual_gaps or 0
        if share <= usual or usual <= 0:
            return share > usual
        divergence = sum(p * math.log(p / q) for p, q in ((share, usual), (1 - share, 1 - usual)) if p > 0)
        return rows * divergence > -math.log(_FALSE_ALARM)

    def for_trees(self, cells: pd.Series) -> np.ndarray:
        """Return `Features.trees` alone."""
        return self.encode(cells).trees

    @abstractmethod
    def encode(self, cells: pd.Series) -> Features:
        """Encode cells that `kinds.typed` has typed."""


def block_scale(features: np.ndarray) -> float:
    """Return the factor that gives the features `BLOCK_VARIANCE` together."""
    variance = float(features.var(axis=0, dtype=float).sum())
    return (BLOCK_VARIANCE / variance) ** 0.5 if variance > 0 else 0.0
