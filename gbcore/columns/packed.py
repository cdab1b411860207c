"""A matrix whose indicator columns stay folded into level codes until some rows are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Packed:
    """Index it as the whole matrix would be, by rows or by rows and one column."""

    stored: np.ndarray
    tables: Mapping[int, np.ndarray] = field(default_factory=dict)
    """For each stored column of codes, the features that each code stands for."""

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each stored column's features start, and where the last one's end."""
        widths = (self.tables[place].shape[1] if place in self.tables else 1 for place in range(self.stored.shape[1]))
        return np.cumsum([0, *widths])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.stored), int(self.starts[-1])

    def __len__(self) -> int:
        return len(self.stored)

    def __getitem__(self, key: Any) -> np.ndarray:
        if not self.tables:
            return self.stored[key]
        return self._feature(*key) if isinstance(key, tuple) else self._unpack(self.stored[key])

    def take(self, rows: np.ndarray | slice) -> "Packed":
        """Return some rows, still packed."""
        return Packed(self.stored[rows], self.tables)

    def _feature(self, rows: Any, feature: int) -> np.ndarray:
        place = int(np.searchsorted(self.starts, feature, "right")) - 1
        values = self.stored[rows, place]
        if place not in self.tables:
            return values
        return self.tables[place][:, feature - self.starts[place]][values.astype(np.intp)]

    def _unpack(self, stored: np.ndarray) -> np.ndarray:
        matrix = np.empty((len(stored), self.starts[-1]))
        matrix[:, self.starts[:-1]] = stored
        for place, table in self.tables.items():
            matrix[:, self.starts[place] : self.starts[place + 1]] = table[stored[:, place].astype(np.intp)]
        return matrix


Matrix = np.ndarray | Packed
