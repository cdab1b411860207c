"""A few numbers for each row, made without its label, from which its copies can be found on any machine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gbcore.columns.kinds import Kind, typed
from gbcore.columns.numbers import as_floats
from gbcore.columns.vectors import stack

DIMENSIONS = 12  # a k-d tree is still quick in this many, and a random projection to them keeps distances within 20%
SKETCH = np.dtype([("hash", np.uint64), ("log_chance", np.float32), ("point", np.float32, DIMENSIONS)])
"""Equal rows share the hash, and similar rows have close points. `log_chance` is the logarithm of the number of rows
that would equal this one if the columns were independent."""

# A column with a long tail spans more standard deviations than this. Its errors go by that range too, so at its full
# weight they would part copies that agree in every other column.
_SPREADS_A_RANGE = 8
_FITTED_ROWS = 20_000  # enough to tell how common a value is


@dataclass(frozen=True)
class Sketcher:
    """How common each column's values are, and a random projection of the standardised numbers."""

    kinds: dict[str, Kind]
    log_shares: dict[str, pd.Series]  # by the hash of a value
    log_rarest: float
    log_rows: float
    centres: dict[str, np.ndarray]
    projections: dict[str, np.ndarray]

    @classmethod
    def fit(cls, frame: pd.DataFrame, kinds: Mapping[str, Kind], rows: int) -> Self:
        """Learn from some of a table's `rows`. Equal rows count once, so that copies do not make a value common."""
        frame = frame.iloc[:: len(frame) // _FITTED_ROWS + 1]
        cells = {name: typed(frame[name], kind) for name, kind in kinds.items() if kind != "ignored"}
        used = {name: kinds[name] for name in cells if cells[name].count()}
        widths = {name: _width(cells[name], kind) for name, kind in used.items()}
        numbers = {name: _as_numbers(cells[name], kind, widths[name]) for name, kind in used.items() if widths[name]}
        hashes = pd.DataFrame({name: _hashes(cells[name], numbers.get(name)) for name in used}).drop_duplicates()
        distinct = max(1, len(hashes))

        normal = np.random.default_rng(0).normal(size=(max(DIMENSIONS, sum(widths.values())), DIMENSIONS))
        directions = np.linalg.qr(normal).Q * np.sqrt(len(normal) / DIMENSIONS)  # of about unit length
        centres, projections = {}, {}
        for name, values in numbers.items():
            known = pd.DataFrame(values)
            spread = max(np.sqrt(known.var(ddof=0).sum()), (known.max() - known.min()).max() / _SPREADS_A_RANGE) or 1.0
            own, directions = np.split(directions, [widths[name]])
            centres[name], projections[name] = known.mean().to_numpy(), own / spread
        log_shares = {name: np.log(hashes[name].value_counts() / distinct) for name in used}
        return cls(used, log_shares, -np.log(distinct), np.log(distinct * rows / len(frame)), centres, projections)

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        """Return a `SKETCH` for each row."""
        row_hashes, log_chance = np.zeros(len(frame), np.uint64), np.full(len(frame), self.log_rows)
        points = np.zeros((len(frame), DIMENSIONS))
        for name, kind in self.kinds.items():
            cells, centre = typed(frame[name], kind), self.centres.get(name)
            numbers = None if centre is None else _as_numbers(cells, kind, len(centre))
            hashes = _hashes(cells, numbers)
            row_hashes = pd.util.hash_array(row_hashes ^ hashes)
            log_chance += self.log_shares[name].reindex(hashes, fill_value=self.log_rarest).to_numpy()
            if numbers is None:
                points += _level_points(hashes)
            else:
                points += np.nan_to_num(numbers - centre) @ self.projections[name]
        sketches = np.empty(len(frame), SKETCH)
        sketches["hash"], sketches["log_chance"] = row_hashes, log_chance
        sketches["point"] = points.clip(-1e6, 1e6)
        return sketches


def _width(cells: pd.Series, kind: Kind) -> int:
    """Return how many numbers a cell holds. Levels and texts hold none."""
    return len(cells.dropna().iloc[0]) if kind == "embedding" else int(kind in ("numeric", "datetime"))


def _as_numbers(cells: pd.Series, kind: Kind, width: int) -> np.ndarray:
    numbers = stack(cells, width) if kind == "embedding" else as_floats(cells)[:, None]
    return numbers.astype(float).clip(-1e100, 1e100)  # so that their squares are finite


def _hashes(cells: pd.Series, numbers: np.ndarray | None) -> np.ndarray:
    values = cells if numbers is None else pd.DataFrame(numbers)
    return pd.util.hash_pandas_object(values, index=False).to_numpy()


def _level_points(hashes: np.ndarray) -> np.ndarray:
    """Return a random point for each level, cut from its hash. Two levels lie as far apart as two standard scores."""
    codes, distinct = pd.factorize(hashes)
    digits = (distinct[:, None] >> np.arange(DIMENSIONS, dtype=np.uint64) * np.uint64(5)) % np.uint64(32)
    return (digits / np.arange(32).std() / np.sqrt(DIMENSIONS))[codes]
