"""Categories, and codes with many levels."""

from typing import Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Array, Features, Transformer

_MAX_INDICATORS, _MAX_LEVELS = 32, 2000
_INDICATOR = 0.5**0.5  # two different levels are then 1 apart, like the ends of a numeric column
_RARE_SPAN = 0.1
MANY_LEVELS = 64  # a booster that splits more levels than this by itself learns their noise


class Levels(Transformer):
    """One indicator for each frequent level; rarer ones share a narrow column. Boosters get a native category."""

    kind: Literal["levels"] = "levels"
    frequent: tuple[str, ...]
    """A missing cell is the level ''."""
    rare: tuple[str, ...] = ()

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        counts = _counts(cells.fillna(""))
        frequent, rest = counts.iloc[:_MAX_INDICATORS], counts.iloc[_MAX_INDICATORS:_MAX_LEVELS]
        rare = rest[rest > 1]
        return cls(
            column=str(cells.name),
            usual_gaps=_expected_gaps(counts, kept=len(frequent) + len(rare)),
            frequent=tuple(sorted(frequent.index)),
            rare=tuple(rare.index),
        )

    @property
    def names(self) -> list[str]:
        shown = self.frequent[1:] if len(self.frequent) == 2 else self.frequent
        return [f"{self.column}={level}" for level in shown] + [f"{self.column} (rare levels)"] * bool(self.rare)

    @property
    def is_native(self) -> bool:
        return len(self.frequent) + len(self.rare) <= MANY_LEVELS

    @property
    def table(self) -> np.ndarray:
        """The last row is for the code -1, an unseen level."""
        frequent, rare = len(self.frequent), len(self.rare)
        table = np.zeros((frequent + rare + 1, len(self.names)))
        if frequent == 2:
            table[:, 0] = 0, 1, 0.5
        else:
            table[:frequent, :frequent] = _INDICATOR * np.eye(frequent)
        if rare:
            table[frequent:-1, -1] = np.arange(1, rare + 1) * (_RARE_SPAN / rare)
        return table

    def encode(self, cells: pd.Series) -> Features:
        codes = _positions(cells, (*self.frequent, *self.rare))
        gaps = (codes < 0) | cells.isna().to_numpy()
        return Features(codes[:, None], np.where(codes < 0, np.nan, codes)[:, None], gaps)


class Codes(Transformer):
    """In how many groups each of many levels occurs, and indicators for `Scores`. Whole numbers can be levels too."""

    kind: Literal["codes"] = "codes"
    levels: tuple[str, ...]
    counts: Array

    @classmethod
    def fit(cls, cells: pd.Series, groups: np.ndarray) -> Self:
        pairs = pd.DataFrame({"level": _as_levels(cells).fillna(""), "group": groups})
        counts = _counts(pairs.drop_duplicates()["level"])
        counts = counts[counts > 1]  # a level of one group looks like an unseen one, as it would to a held-out row
        return cls(column=str(cells.name), levels=tuple(counts.index), counts=counts.to_numpy(np.float32))

    @property
    def names(self) -> list[str]:
        return []

    def encode(self, cells: pd.Series) -> Features:
        from scipy import sparse

        codes = _positions(_as_levels(cells), self.levels) % (len(self.levels) + 1)  # the unseen share the last place
        indicators = sparse.eye_array(len(self.levels) + 1, format="csr", dtype=np.float32)[codes]
        nothing = np.zeros((len(codes), 0))
        return Features(nothing, np.append(self.counts, 1)[codes, None], np.zeros(len(codes), bool), indicators)


def _expected_gaps(counts: pd.Series, kept: int) -> float:
    """Return the share of new rows that will be missing, or have none of the `kept` most frequent levels.

    This is the leave-one-out estimate: a row counts as known if, without it, its level still has more rows than any
    level that is not kept. With all levels kept, it is that of Good (1953, Biometrika 40): the levels of one row.
    """
    most_dropped = counts.iloc[kept] if kept < len(counts) else 0
    known = counts[(counts - 1 > most_dropped) & (counts.index != "")]
    return float(1 - known.sum() / counts.sum())


def _as_levels(cells: pd.Series) -> pd.Series:
    return cells.map("{:.0f}".format, na_action="ignore").astype("str") if cells.dtype.kind == "f" else cells


def _counts(cells: pd.Series) -> pd.Series:
    return cells.value_counts().sort_index().sort_values(ascending=False, kind="stable")


def _positions(cells: pd.Series, known: tuple[str, ...]) -> np.ndarray:
    """Find each cell's level, or else the one level that it spells loosely, or else -1."""
    found, distinct = pd.factorize(cells.fillna(""))
    levels = pd.Index(known, dtype="str")
    positions = levels.get_indexer(distinct)
    if (unseen := positions < 0).any():
        loose = pd.Series(range(len(levels)), index=_loosely(levels))
        loose = loose[~loose.index.duplicated(keep=False)]
        positions[unseen] = loose.reindex(_loosely(distinct[unseen]), fill_value=-1)
    return positions[found]


def _loosely(levels: pd.Index) -> pd.Index:
    """Remove what a trip through a spreadsheet or pandas changes: letter case, leading zeros, true for 1."""
    levels = levels.str.strip().str.lower().str.replace("\u00a0", " ").str.replace(r"^0+(\d+)$", r"\1", regex=True)
    return levels.where(levels != "true", "1").where(levels != "false", "0")
