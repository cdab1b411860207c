"""Whether the labels of a batch of rows follow its features as those of the earlier rows do.

The measure is the slope of the labels on a model's probabilities (Cox's calibration slope, on the linear scale). It is
1 for labels like the earlier ones, 0 for labels that belong to other rows, and negative for swapped classes.
The probabilities are first shifted to the batch's class shares, which a season may have moved.
The slope's variance is multiplied by the design effect of the rows' groups (Kish, 1965).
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
from gbcore.groups.copies import find_groups
from gbcore.groups.folds import assign_folds
from gbcore.groups.joining import design_effect, first_positions
from gbcore.groups.sketch import Sketcher
from gbcore.utils.per_row import largest
from gbcore.utils.seeding import random_keys

FEWEST_ROWS = 30
_MOST_ROWS = 10_000  # that a model learns from
_SPOILT_BELOW = 0.5  # of the usual slope, as when a quarter of two classes' labels is flipped
_LEAST_SKILL = 0.05  # a share of the log-loss that a model may save by chance
_CERTAINTY = 3.0  # standard errors, since a year has many nights
_MOVED_ABOVE = 0.75  # probability of being new, for a batch's median row: few earlier rows are then like it
_MOST_ODDS_SHIFT = 8  # of a class, by a season; beyond that, a batch of one class must still count as poor
_FEWEST_OTHERS = 10  # rows expected outside the largest class; with fewer, the slope is far from normal
_MOST_SHARE_MOVED = 0.3  # of a batch's rows, from the classes that the features suggest to others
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


class Predicted(NamedTuple):
    """Some rows' positions, features, labels and groups, and what the accepted rows suggest of them."""

    rows: np.ndarray
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    proba: np.ndarray


class Agreement(NamedTuple):
    """How well a batch's labels follow the features, as a share of what is usual."""

    slope: float
    error: float
    shift: int  # the labels fit clearly better this many rows further down; 0 if they do not

    @property
    def is_poor(self) -> bool:
        return self.shift != 0 or (self.slope < _SPOILT_BELOW and 1 - self.slope > _CERTAINTY * self.error)


def agreement(proba: np.ndarray, y: np.ndarray, usual: float, groups: np.ndarray | None = None) -> Agreement:
    """Measure labels, in table order, against predictions whose slope on sound labels is `usual`."""
    shifted = _with_shares_of(y, proba)
    slope, error = _slope(shifted, y, groups)
    error = error if len(y) - shifted.sum(axis=0).max() >= _FEWEST_OTHERS else np.inf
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
    """Trees that have learned from a table's accepted rows.

    They do without the features that follow time. Those say nothing about later rows, and would let the trees learn
    that the newest rows have one class, as they do while labels are not final.
    """

    def __init__(
        self,
        features_at: Callable[[np.ndarray], pd.DataFrame],
        kinds: Mapping[str, Kind],
        y: np.ndarray,
        accepted: np.ndarray,
        seed: int,
        n_jobs: int | None,
        *,
        group_keys: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        """`group_keys` and `times` have an entry for each row. Without times, the table's order stands for them."""
        self._features_at, self._kinds, self._y, self._seed, self._n_jobs = features_at, kinds, y, seed, n_jobs
        self._classes, self._keys, old = int(y.max()) + 1, group_keys, self._few(accepted)
        rows = LocalRows.encode(features_at(old), kinds, y[old], self._classes, seed, n_jobs, self._named(old))
        self._encoder, self._old_groups = rows.encoder, rows.groups.ids
        order = np.arange(len(old)) if times is None else times[old]
        self._follows_time = _follow_time(rows.views.trees, order, rows.encoder.sources("trees"))
        self._old = np.where(self._follows_time, 0, rows.views.trees)
        self._trees, proba = self._cross_fit(self._old, y[old], self._classes, self._old_groups)
        slope, error = _slope(proba, y[old], self._old_groups)
        self._usual = slope if slope > _CERTAINTY * error else 0.0  # features that predict nothing can hold nothing
        self.skill, self._shares = _skill(proba, y[old]), proba.mean(axis=0)
        self._lags = any(_gain_of_shift(proba, y[old], shift) > 0 for shift in (-1, 1))

    def predict(self, batch: np.ndarray) -> Predicted:
        """Return what the trees expect of the rows at these positions, or of the last ones if they are many."""
        batch = np.asarray(batch[-_MOST_ROWS:])
        features, y = self._features_at(batch), self._y[batch]
        X = np.where(self._follows_time, 0, self._encoder.view(features, "trees"))
        sketches = Sketcher.fit(features, self._kinds, len(batch))(features)
        groups = find_groups(sketches, y, self._named(batch)).ids
        return Predicted(batch, X, y, groups, self._trees.proba(X, batch % FOLDS))

    def judge(self, batch: Predicted) -> tuple[Agreement, Verdict]:
        """Return the agreement of some rows, and what explains it if it is poor."""
        _, X, y, groups, proba = batch
        found = agreement(proba, y, self._usual, groups)
        found = found._replace(shift=0) if self._lags else found

        def own_skill() -> float:
            return _skill(self._cross_fit(X, y, self._classes, groups)[1], y)

        verdict = explain(found, proba, y, self._usual, self.skill, own_skill)
        if verdict != "changed" or found.slope < -_CERTAINTY * found.error:
            return found, verdict
        is_new, both = np.repeat([0, 1], [len(self._old), len(X)]), np.r_[self._old_groups, groups + len(self._old)]
        of_being_new = self._cross_fit(np.vstack([self._old, X]), is_new, 2, both)[1][len(self._old) :, 1]
        return found, "sound" if np.median(of_being_new) > _MOVED_ABOVE else "changed"

    def odd_shares(self, batch: Predicted, found: Agreement) -> OddSegment | None:
        """Where the features are too weak for the slope to tell anything, find a class that is far too common."""
        errors = np.eye(self._classes)[batch.y] - batch.proba
        by_chance = _CERTAINTY * np.sqrt(design_effect(errors, batch.groups) / 4 / len(batch.y))
        code = int(errors.mean(axis=0).argmax())
        if _CERTAINTY * found.error < _SPOILT_BELOW or errors[:, code].mean() < max(_MOST_SHARE_MOVED, by_chance):
            return None
        return OddSegment(0, batch.rows, code, int((batch.y == code).sum()), float(batch.proba[:, code].sum()))

    def are_borne_out(self, changed: Predicted) -> bool:
        """Whether the features find some rows' labels at least as likely as they find those classes in any row.

        Rows whose label has changed are no fair sample, so their slope misleads. Labels that were corrected, or have
        become final, move towards what the features suggest. Labels that were overwritten move away from it.
        """
        y = changed.y
        return bool((changed.proba[np.arange(len(y)), y] - self._shares[y]).mean() >= 0)

    def odd_segment(self, batch: Predicted, segments: Sequence[np.ndarray]) -> OddSegment | None:
        """Find a segment in whose share of the batch a class is far rarer or commoner than the features say.

        What the whole batch has in common, such as a season, is allowed for by scaling the expectations to the rest.
        """
        proba, hits = batch.proba, np.eye(self._classes)[batch.y]
        effect = design_effect(hits - proba, batch.groups)
        for place, rows in enumerate(segments):
            inside = np.isin(batch.rows, rows)
            if inside.sum() < FEWEST_ROWS:
                continue
            found, expected = hits[inside].sum(axis=0), proba[inside].sum(axis=0)
            expected *= (hits[~inside].sum(axis=0) + FEWEST_ROWS) / (proba[~inside].sum(axis=0) + FEWEST_ROWS)
            draws, mean = np.round(found / effect), expected / effect
            chances = np.minimum(poisson.cdf(draws, mean), poisson.sf(draws - 1, mean))
            chances[(found < _ODD_RATIO * expected) & (expected < _ODD_RATIO * found)] = 1
            if chances.min() < _ODD_CHANCE / len(segments) / self._classes:
                code = int(chances.argmin())
                return OddSegment(place, batch.rows[inside], code, int(found[code]), float(expected[code]))
        return None

    def _named(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self._keys is None else first_positions(np.asarray(self._keys[rows]))

    def _few(self, rows: np.ndarray) -> np.ndarray:
        return rows[largest(-random_keys(rows, self._seed), _MOST_ROWS)]

    def _cross_fit(
        self, X: np.ndarray, y: np.ndarray, classes: int, groups: np.ndarray
    ) -> tuple[FoldBoosters, np.ndarray]:
        fold = assign_folds(y, groups, self._seed, FOLDS)
        trees = fit_fold_boosters(X, y, fold, self._encoder.categories, classes, self._seed, self._n_jobs)
        return trees, trees.proba(X, fold)


def _follow_time(X: np.ndarray, times: np.ndarray, sources: Sequence[tuple[str, ...]]) -> np.ndarray:
    """Flag the features of each column that follows time, such as a date with its month, unless no others are left."""
    ranks = pd.DataFrame(X).rank()
    varied = ranks.loc[:, ranks.nunique() > 1]
    correlations = varied.corrwith(pd.Series(times).rank()).reindex(ranks.columns).abs()
    columns = {name for place in np.flatnonzero(correlations > _TIME_CORRELATION).tolist() for name in sources[place]}
    flags = np.array([not columns.isdisjoint(names) for names in sources])
    return flags & ~flags.all()


def _with_shares_of(y: np.ndarray, proba: np.ndarray) -> np.ndarray:
    """Multiply each class's odds so that the probabilities add up to the labels' counts (iterative scaling)."""
    counts, factors = np.bincount(y, minlength=proba.shape[1]) + 0.5, np.ones(proba.shape[1])
    shifted, limit = proba, np.sqrt(_MOST_ODDS_SHIFT)
    for _ in range(10):
        factors = np.clip(factors * counts / (shifted.sum(axis=0) + 0.5), 1 / limit, limit)
        shifted = proba * factors / (proba @ factors + 1e-12)[:, None]
    return shifted


def _slope(proba: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> tuple[float, float]:
    """Return the slope, and its standard error if the probabilities were right."""
    claims = proba - proba.mean(axis=0)
    spread, own, expected = (claims**2).sum() + 1e-12, claims[np.arange(len(y)), y], (proba * claims).sum(axis=1)
    variance = ((proba * claims**2).sum(axis=1) - expected**2).sum()
    variance *= 1 if groups is None else design_effect(own - expected, groups)
    return float(own.sum() / spread), float(np.sqrt(max(variance, 1e-12)) / spread)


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
