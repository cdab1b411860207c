"""Several labels a row."""

from typing import NamedTuple

import numpy as np


class Votes(NamedTuple):
    """Labels by row and annotator. All three are numbers from 0, and an annotator votes once on a row."""

    rows: np.ndarray
    annotators: np.ndarray
    labels: np.ndarray
    names: list[object]  # of the annotators

    def only(self, kept: np.ndarray) -> "Votes":
        return Votes(self.rows[kept], self.annotators[kept], self.labels[kept], self.names)

    def among(self, positions: np.ndarray) -> "Votes":
        """Keep the votes on the rows at these ascending positions, and number those rows anew."""
        place = np.searchsorted(positions, self.rows).clip(max=len(positions) - 1)
        kept = positions[place] == self.rows
        return Votes(place[kept], self.annotators[kept], self.labels[kept], self.names)
