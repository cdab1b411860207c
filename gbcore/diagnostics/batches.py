"""Whether the labels of a batch of rows follow its features as those of the earlier rows do.

The measure is the slope of the labels on a model's probabilities (Cox's calibration slope, on the linear scale). It is
1 for labels like the earlier ones, 0 for labels that belong to other rows, and negative for swapped classes.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.stats import poisson

from gbcore.audit.boosting import FOLDS, FoldBoosters, fit_fold_boosters
from gbcore.columns.kinds import Kind
from gbcore.data.rows import LocalRows
from gbcore.groups.folds import assign_folds
from gbcore.utils.per_row import largest
from gbcore.utils.seeding import random_keys

FEWEST_ROWS = 30
_MOST_ROWS = 10_000  # that a model learns from
_SPOILT_BELOW = 0.5  # of the usual slope, as when a quarter of two classes' labels is flipped
_LEAST_SKILL = 0.05  # a share of the log-loss that a model may save by chance
_CERTAINTY = 3.0  # standard errors, since a year has many nights
_MOVED_ABOVE = 0.3  # share of its log-loss that a model saves in telling the batch from the earlier rows
_TIME_CORRELATION = 0.9  # Spearman's, with the rows' order; a column of three days has 0.94
_ODD_RATIO, _ODD_CHANCE = 2, 0.002  # by which a class's count in a segment must be off, and how rarely by chance

Verdict = Literal["sound", "spoilt", "changed", "swapped or changed"]
"""Labels that disagree with the earlier rows are spoilt, unless they follow the features in a way of their own. Then
the world has changed, or the classes' names are swapped. If the features have moved too, the rows are of a new kind."""


class OddSegment(NamedTuple):
    """A segment's new rows, and the class whose count among them is off."""

    place: int
    rows: np.ndarray
    code: int
    found: int
    expected: float


class Agreement(NamedTuple):
    """How well a batch's labels follow the features, as a share of what is usual."""

    slope: float
    error: float
    shift: int  # the labels fit clearly better this many rows further down; 0 if they do not

    @property
    def is_poor(self) -> bool:
        return self.shift != 0 or (self.slope < _SPOILT_BELOW and 1 - self.slope > _CERTAINTY * self.error)


def agreement(proba: np.ndarray, y: np.ndarray, usual: float) -> Agreement:
    """Measure labels, in table order, against predictions whose slope on sound labels is `usual`."""
    slope, error = _slope(proba, y)
    shifts = [shift for shift in (-1, 1) if _gain_of_shift(proba, y, shift) > _CERTAINTY]
    shifts = [shift for shift in shifts if _slope(proba, np.roll(y, shift))[0] > _SPOILT_BELOW * usual]
    return Agreement(slope / usual, error / usual, shifts[0] if shifts else 0) if usual > 0 else Agreement(1, np.inf, 0)


def explain(
    found: Agreement,
    proba: np.ndarray,
    y: np.ndarray,
    usual_slope: float,
    usual_skill: float,
    own_skill: Callable[[], float],
) -> Verdict:
    """Say why labels agree poorly with the probabilities, if they do. `own_skill` fits a model to them alone."""
    if not found.is_poor:
        return "sound"
    if found.shift or len(set(y)) < 2:
        return "spoilt"
    claims = proba - proba.mean(axis=0)
    renaming = linear_sum_assignment(np.eye(proba.shape[1])[y].T @ claims, maximize=True)[1]
    renamed = agreement(proba, renaming[y], usual_slope)
    if renamed.slope > max(_SPOILT_BELOW, found.slope + _CERTAINTY * found.error):
        return "swapped or changed"
    return "changed" if own_skill() > _SPOILT_BELOW * max(usual_skill, _LEAST_SKILL) else "spoilt"


class Reference:
    """Trees that have learned from a table's accepted rows."""

    def __init__(
        self,
        features_at: Callable[[np.ndarray], pd.DataFrame],
        kinds: Mapping[str, Kind],
        y: np.ndarray,
        accepted: np.ndarray,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._features_at, self._y, self._seed, self._n_jobs = features_at, y, seed, n_jobs
        self._classes, old = int(y.max()) + 1, self._few(accepted)
        rows = LocalRows.encode(features_at(old), kinds, y[old], self._classes, seed, n_jobs)
        self._encoder, self._old = rows.encoder, rows.views.trees
        self._trees, proba = self._cross_fit(self._old, y[old], self._classes, rows.groups.ids)
        slope, error = _slope(proba, y[old])
        self._usual = slope if slope > _CERTAINTY * error else 0.0  # features that predict nothing can hold nothing
        self.skill = _skill(proba, y[old])
        self._lags = any(_gain_of_shift(proba, y[old], shift) > 0 for shift in (-1, 1))

    def judge(self, batch: np.ndarray) -> tuple[Agreement, Verdict]:
        """Return the agreement of the rows at these positions, and what explains it if it is poor."""
        batch = batch[-_MOST_ROWS:]
        X, y = self._encode(batch), self._y[batch]
        proba = self._trees.proba(X, batch % FOLDS)
        found = agreement(proba, y, self._usual)
        found = found._replace(shift=0) if self._lags else found
        verdict = explain(
            found, proba, y, self._usual, self.skill, lambda: _skill(self._cross_fit(X, y, self._classes)[1], y)
        )
        if verdict != "changed":
            return found, verdict
        is_new = np.repeat([0, 1], [len(self._old), len(X)])
        timeless = np.where(_tells_time(self._old), 0, np.vstack([self._old, X]))
        has_moved = _skill(self._cross_fit(timeless, is_new, 2)[1], is_new) > _MOVED_ABOVE
        return found, "sound" if has_moved else "changed"

    def odd_segment(self, batch: np.ndarray, segments: Sequence[np.ndarray]) -> OddSegment | None:
        """Find a segment in whose share of the batch a class is far rarer or commoner than the features say.

        What the whole batch has in common, such as a season, is allowed for by scaling the expectations to the rest.
        """
        batch = batch[-_MOST_ROWS:]
        proba, hits = self._trees.proba(self._encode(batch), batch % FOLDS), np.eye(self._classes)[self._y[batch]]
        for place, rows in enumerate(segments):
            inside = np.isin(batch, rows)
            if inside.sum() < FEWEST_ROWS:
                continue
            found, expected = hits[inside].sum(axis=0), proba[inside].sum(axis=0)
            expected *= (hits[~inside].sum(axis=0) + FEWEST_ROWS) / (proba[~inside].sum(axis=0) + FEWEST_ROWS)
            chances = np.minimum(poisson.cdf(found, expected), poisson.sf(found - 1, expected))
            chances[(found < _ODD_RATIO * expected) & (expected < _ODD_RATIO * found)] = 1
            if chances.min() < _ODD_CHANCE / len(segments) / self._classes:
                code = int(chances.argmin())
                return OddSegment(place, batch[inside], code, int(found[code]), float(expected[code]))
        return None

    def _encode(self, batch: np.ndarray) -> np.ndarray:
        return self._encoder.view(self._features_at(batch), "trees")

    def _few(self, rows: np.ndarray) -> np.ndarray:
        return rows[largest(-random_keys(rows, self._seed), _MOST_ROWS)]

    def _cross_fit(
        self, X: np.ndarray, y: np.ndarray, classes: int, groups: np.ndarray | None = None
    ) -> tuple[FoldBoosters, np.ndarray]:
        fold = assign_folds(y, np.arange(len(y)) if groups is None else groups, self._seed, FOLDS)
        trees = fit_fold_boosters(X, y, fold, self._encoder.categories, classes, self._seed, self._n_jobs)
        return trees, trees.proba(X, fold)


def _tells_time(X: np.ndarray) -> np.ndarray:
    """Flag the columns that follow the order of the rows, such as a date. Every new batch differs in those."""
    ranks = pd.DataFrame(X).rank()
    varied = ranks.loc[:, ranks.nunique() > 1]
    correlations = varied.corrwith(pd.Series(varied.index)).reindex(ranks.columns)
    return correlations.abs().to_numpy() > _TIME_CORRELATION


def _slope(proba: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return the slope, and its standard error if the probabilities were right."""
    claims = proba - proba.mean(axis=0)
    spread = (claims**2).sum() + 1e-12
    variance = ((proba * claims**2).sum(axis=1) - (proba * claims).sum(axis=1) ** 2).sum()
    return float(claims[np.arange(len(y)), y].sum() / spread), float(np.sqrt(max(variance, 1e-12)) / spread)


def _gain_of_shift(proba: np.ndarray, y: np.ndarray, shift: int) -> float:
    """Return by how many standard errors the labels are likelier when each is moved `shift` rows down.

    Within a run of equal labels the rows' gains cancel, so the error is taken over runs (a cluster-robust variance).
    """
    rows = np.arange(1, len(y) - 1)
    runs = np.cumsum(y[rows] != y[rows - 1])
    gains = np.bincount(runs, proba[rows + shift, y[rows]] - proba[rows, y[rows]])
    return float(gains.sum() / np.sqrt((gains**2).sum() + 1e-12))


def _skill(proba: np.ndarray, y: np.ndarray) -> float:
    """Return the share of the log-loss of guessing by class shares that the probabilities save."""
    blind = -np.log(np.bincount(y)[y] / len(y)).mean()
    return float(1 + np.log(proba[np.arange(len(y)), y] + 1e-9).mean() / (blind + 1e-12))
