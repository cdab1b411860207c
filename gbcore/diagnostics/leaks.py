"""How much of the labels some columns explain, by which a leak shows even where labels are wrong.

Information is the share of the labels' entropy that out-of-fold probabilities remove. Wrong labels lower it for every
set of columns alike, so the tests compare sets of columns with each other, and never with a perfect score.
"""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.metrics import mutual_info_score

from gbcore.audit.boosting import FOLDS, fit_fold_boosters
from gbcore.columns.kinds import Kind
from gbcore.data.rows import LocalRows
from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import design_effect

_CELLS = 64  # into which a column of numbers is cut
_FEWEST_IN_CELL = 5  # rows; rarer levels are pooled, so that identifiers explain nothing
_LEAST_INFORMATION = 0.15  # of a rule that is worth the fits of the further tests
_NEARLY_NO_ERROR = 0.02  # of those of guessing the largest class; such a rule is a leak whatever the others do
_NEARLY_ALL = 0.9  # a leak's rule has this share of the information of all columns
_LEAST_ACCURACY = 0.5  # a rule that is wrong more often than right gives nothing away
_STANDARD_ERRORS = 3  # by which a leak's rule is more accurate than the other columns
_JUMP = 1.25  # a leak's rule has this many times the information of the other columns
_JUMP_IN_ODDS = 1.5  # of explained to unexplained entropy, which can still rise where the other columns are strong


class Explainer:
    """Some rows of a table, with typed features and classes numbered from 0."""

    def __init__(
        self, frame: pd.DataFrame, kinds: Mapping[str, Kind], y: np.ndarray, groups: np.ndarray | None
    ) -> None:
        self._frame, self._kinds, self._y, self._named = frame, kinds, y, groups
        self._groups = np.arange(len(y)) if groups is None else groups
        self._entropy, self._folds = mutual_info_score(y, y), assign_folds(y, self._groups, 0, FOLDS)

    def leaks(self) -> dict[str, tuple[float, float, bool]]:
        """Return the columns from which a plain rule explains what all columns do, and far more than the others.

        Each comes with the accuracy of its rule, that of the other columns, and whether its empty cells suffice.
        """
        rules = {name: self._rule(_cells(self._frame[name], self._kinds[name])) for name in self._frame}
        known = {name: self._information(rule) for name, rule in rules.items()}
        best = max(known, key=known.__getitem__)
        allowed = _NEARLY_NO_ERROR * (len(self._y) - np.bincount(self._y).max())
        if perfect := [name for name, rule in rules.items() if (rule != self._y).sum() <= allowed]:
            return self._describe(perfect, rules)
        if known[best] < _LEAST_INFORMATION or known[best] < _NEARLY_ALL * self._without(())[0]:
            return {}
        if (rules[best] == self._y).mean() < _LEAST_ACCURACY:
            return {}
        # Measurements of one size, such as a length and a width, all predict well. Only columns of few values are
        # taken out together, since several of them may tell of one event.
        suspects = [name for name in known if known[name] >= _NEARLY_ALL * known[best] and self._is_discrete(name)]
        suspects = suspects if best in suspects else [best]
        (others, their_accuracy), accuracy = self._without(suspects), (rules[best] == self._y).mean()
        draws = len(self._y) / design_effect((rules[best] == self._y).astype(float), self._groups)
        is_clear = accuracy - their_accuracy > _STANDARD_ERRORS * np.sqrt(accuracy * (1 - accuracy) / draws)
        is_only_feature = others < _LEAST_INFORMATION / 3 and not self._is_discrete(best)  # beside columns of noise
        return (
            self._describe(suspects, rules)
            if is_clear and known[best] >= _JUMP * others and not is_only_feature
            else {}
        )

    def jump(self, names: Collection[str]) -> tuple[float, float] | None:
        """Return the accuracy without these columns and with them, if they raise the information suspiciously."""
        (before, plain), (after, accuracy) = self._without(names), self._without(())
        is_sudden = after * (1 - before) > _JUMP_IN_ODDS * before * (1 - after)
        return (plain, accuracy) if is_sudden and after - before > _LEAST_INFORMATION / 2 else None

    def _describe(self, names: list[str], rules: Mapping[str, np.ndarray]) -> dict[str, tuple[float, float, bool]]:
        found, others = {}, self._without(names)[1]
        for name in names:
            of_gaps = self._information(self._rule(self._frame[name].isna().to_numpy()))
            by_gaps = of_gaps >= _NEARLY_ALL * self._information(rules[name])
            found[name] = float((rules[name] == self._y).mean()), others, by_gaps
        return found

    @cached_property
    def _rows(self) -> LocalRows:
        return LocalRows.encode(self._frame, self._kinds, self._y, int(self._y.max()) + 1, 0, 1, self._named)

    def _without(self, names: Collection[str]) -> tuple[float, float]:
        """Return the information and the accuracy of LightGBM on all other columns."""
        rows, y = self._rows, self._y
        is_used = np.array([set(sources).isdisjoint(names) for sources in rows.encoder.sources("trees")])
        if not is_used.any():
            return 0.0, float(np.bincount(y).max() / len(y))
        X, folds = np.where(is_used, rows.views.trees, 0), assign_folds(y, rows.groups.ids, 0, FOLDS)
        proba = fit_fold_boosters(X, y, folds, rows.encoder.categories, rows.classes, 0, None).proba(X, folds)
        loss = -np.log(proba[np.arange(len(y)), y] + 1e-9).mean()
        return float(1 - loss / self._entropy), float((proba.argmax(axis=1) == y).mean())

    def _rule(self, cells: np.ndarray) -> np.ndarray:
        """Return for each row the most common label of its cell, in the other folds."""
        y, classes, cells = self._y, self._y.max() + 1, cells.astype(np.intp)
        counts = np.zeros((FOLDS, cells.max() + 1, classes))
        np.add.at(counts, (self._folds, cells, y), 1)
        return (counts.sum(axis=0) - counts + np.bincount(y) / len(y)).argmax(axis=2)[self._folds, cells]

    def _information(self, rule: np.ndarray) -> float:
        return mutual_info_score(self._y, rule) / self._entropy if rule.min() < rule.max() else 0.0

    def _is_discrete(self, name: str) -> bool:
        cells = self._frame[name]
        return self._kinds[name] != "numeric" or cells.hasnans or cells.nunique() <= self._y.max() + 2


def _cells(column: pd.Series, kind: Kind) -> np.ndarray:
    """Number a column's levels or ranges, with 0 for its empty cells."""
    is_filled = column.notna().to_numpy()
    if kind in ("text", "embedding"):
        return is_filled.astype(np.intp)
    codes = pd.factorize(column, sort=kind != "categorical")[0] + 1
    sizes = np.bincount(codes)
    if kind == "categorical":
        return np.where((sizes[codes] < _FEWEST_IN_CELL) & is_filled, len(sizes), codes)
    ranges = min(_CELLS, max(2, len(column) // (2 * _FEWEST_IN_CELL)))
    middles = sizes.cumsum() - sizes / 2
    return np.where(is_filled, 1 + (middles * ranges / len(column)).astype(np.intp)[codes], 0)
