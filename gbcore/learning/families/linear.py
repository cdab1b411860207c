"""A linear model on scaled numbers, levels, words, characters and embeddings.

Held-out rows choose its penalty, and two factors that calibrate it: one on the regression's scores, and one on the
classes' log-shares. Its reasons are exact, since the SHAP value of a feature x with the weight w is w * (x - mean x).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gbcore.columns.wide import Wide
from gbcore.learning.learner import Fitted, Learner, LearnerView, Parameters, Task
from gbcore.learning.probabilities import softmax
from gbcore.learning.regression import PENALTIES, Design, log_prior, regression_path

_FILE = "estimator.npz"
_MOST_LEVELS = 64  # of a column, the most frequent; the encoder's class scores stand for the others
_STRAIGHT_SPREADS = 2  # a number is nearly unchanged this many spreads from its median, and logarithmic beyond
_FEWEST_SHARING = 8  # the columns share a variance of 1, as a text's terms do, but a lone number gets no more than this
_SCALING_ROWS = 10_000  # enough to find medians and spreads
_BLIND_STEP = 3  # on the path of penalties, where no row can be held out
_LEAST_GAIN = 0.001  # share of the held-out loss that a smaller penalty must remove
_FACTOR_PRECISION = 0.25  # of the normal priors of the two factors, which are at 1
_OWN_LABEL_SHARE = 0.75  # with terms; the audit's soft labels alone cost two points of AUC on some texts
_LEAST_SPREAD = 0.01  # of scores that are worth magnifying
_IMPORTANCE_ROWS = 300  # enough to rank the features by their mean effect


class Tuning(NamedTuple):
    """What held-out rows have chosen."""

    step: int = _BLIND_STEP
    slope: float = 1.0
    prior_factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """How the trees' view becomes dense features: each number, a flag if it had gaps, and an indicator a level."""

    numbers: np.ndarray
    medians: np.ndarray
    spreads: np.ndarray
    flagged: np.ndarray
    levels: np.ndarray  # for each indicator its feature, and in `codes` its level
    codes: np.ndarray
    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def fit(cls, X: Wide) -> Self:
        trees, numbers = X.trees[:: len(X) // _SCALING_ROWS + 1], np.array(X.numbers, np.intp)
        values = trees[:, numbers]
        gaps = np.isnan(values)
        low, medians, high = _quartiles(values, gaps)
        mean_distance = np.nan_to_num(np.abs(values - medians)).mean(axis=0, dtype=float)
        spreads = np.where(high > low, np.maximum((high - low) / 1.35, 1e-6 * mean_distance), mean_distance)
        found = [(at, code) for at in X.levels for code in np.unique(trees[:, at]) if code < _MOST_LEVELS]
        levels, codes = np.array(found, np.intp).reshape(-1, 2).T
        spreads = np.where(spreads > 0, _STRAIGHT_SPREADS * spreads, 1)
        raw = cls(numbers, medians, spreads, numbers[gaps.any(axis=0)], levels, codes, np.zeros(1), np.ones(1))
        features = raw(trees)
        deviations = np.ones(features.shape[1])
        deviations[: len(numbers)] = features[:, : len(numbers)].std(axis=0, dtype=float)
        share = max(_FEWEST_SHARING, len(X.numbers) + len(X.levels)) ** -0.5
        factors = np.divide(share, deviations, out=np.zeros(len(deviations)), where=deviations > 1e-9)
        means = features.mean(axis=0, dtype=float)
        means[-1], factors[-1] = 0, 1  # the intercept
        return replace(raw, means=means.astype(np.float32), factors=factors.astype(np.float32))

    def __call__(self, trees: np.ndarray) -> np.ndarray:
        """A missing number counts as the median."""
        values = np.arcsinh((trees[:, self.numbers] - self.medians) / self.spreads)
        values[np.isnan(values)] = 0
        parts = values, np.isnan(trees[:, self.flagged]), trees[:, self.levels] == self.codes, np.ones((len(trees), 1))
        features = np.concatenate(parts, axis=1, dtype=np.float32)
        features -= self.means
        features *= self.factors
        return features

    @property
    def sources(self) -> np.ndarray:
        """The feature of the trees' view behind each dense one but the intercept."""
        return np.concatenate([self.numbers, self.flagged, self.levels])


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The scores of rows are `bias + design(X).times(weights)`."""

    scaling: Scaling
    weights: np.ndarray
    bias: np.ndarray
    term_means: np.ndarray
    mean_effects: np.ndarray  # of each feature of the wide view on the training rows

    def design(self, X: Wide) -> Design:
        return _design(self.scaling, X)

    def effects(self, X: Wide) -> np.ndarray:
        """Return what `Learner.explain` does, with scores that need not be log-odds."""
        design, sources = self.design(X), self.scaling.sources
        values = np.zeros((len(X), len(self.bias), X.shape[1] + 1))
        for feature in np.unique(sources):
            own = np.flatnonzero(sources == feature)
            values[:, :, feature] = design.dense[:, own] @ self.weights[own]
        values[:, :, -1] = self.bias + self.weights[len(sources)]
        of_terms, ends = self.weights[len(sources) + 1 :], np.cumsum([0, *(X.terms.widths if X.terms else ())])
        for feature, (start, end) in enumerate(pairwise(ends), start=X.trees.shape[1]):
            usual = self.term_means[start:end] @ of_terms[start:end]
            values[:, :, feature] = design.sparse[:, start:end] @ of_terms[start:end] - usual
            values[:, :, -1] += usual
        return values


@dataclass(frozen=True, eq=False)
class Linear(Learner):
    most_rows: int | None = None
    """It learns from a random part of a larger training set."""
    tuning: Tuning | None = None

    parameters = {"linear": Parameters("")}

    @classmethod
    def make(cls, name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Self:
        return cls(None, "wide")

    @property
    def most_rounds(self) -> int:
        return len(PENALTIES)

    def own_label_share(self, X: Any) -> float:
        """A row's own label is all that is known of its rare terms, and the penalty already discounts wrong ones."""
        return _OWN_LABEL_SHARE if Wide.of(X).terms else 0.0

    def fit(self, task: Task) -> Fitted:
        from gbcore.utils.threads import limit_libraries

        with limit_libraries(1, "blas"):  # how BLAS splits a sum changes its last digits, which the search magnifies
            return self._fit(task)

    def _fit(self, task: Task) -> Fitted:
        from gbcore.utils.seeding import fixed_draw

        positions, masses = task.positions, task.masses
        if self.most_rows and len(positions) > self.most_rows:
            few = fixed_draw(len(positions), self.most_rows)
            positions, masses = positions[few], masses[few]
        X, masses = Wide.of(task.X[np.asarray(positions)]), np.asarray(masses)
        scaling, prior = Scaling.fit(X), log_prior(masses)
        design = _design(scaling, X)
        path = regression_path(design, masses)
        if task.held_out:
            tuning, weights = _tune(path, _design(scaling, Wide.of(task.held_out.X)), task.held_out.masses, prior)
        else:
            tuning = _agreed([each.tuning for each in task.fold_models if isinstance(each, Linear) and each.tuning])
            weights = next(islice(path, tuning.step, None))
        weights = tuning.slope * (weights - weights.mean(axis=1, keepdims=True))
        term_means = np.empty(0) if design.sparse is None else design.sparse.sum(axis=0) / len(X)
        model = LinearModel(scaling, weights, tuning.prior_factor * prior, term_means, np.empty(0))
        if not task.held_out:
            effects = model.effects(X[fixed_draw(len(X), _IMPORTANCE_ROWS)])
            model = replace(model, mean_effects=np.abs(effects[:, :, :-1]).mean(axis=(0, 1)))
        return Fitted(replace(self, estimator=model, tuning=tuning), np.arange(len(prior)), tuning.step + 1)

    def proba(self, X: Any) -> np.ndarray:
        model = self.estimator
        return softmax(model.design(Wide.of(X)).times(model.weights).astype(float) + model.bias)

    @property
    def can_explain(self) -> bool:
        return True

    def explain(self, X: Any) -> np.ndarray:
        values = self.estimator.effects(Wide.of(X))
        return values - values[:, ::-1] if values.shape[1] == 2 else values

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray | None:
        return self.estimator.mean_effects if len(self.estimator.mean_effects) else None

    def save(self, folder: Path) -> None:
        arrays = asdict(self.estimator)
        np.savez_compressed(folder / _FILE, **arrays.pop("scaling"), **arrays)

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        with np.load(folder / _FILE, allow_pickle=False) as file:
            arrays = dict(file)
        scaling = Scaling(**{name: arrays.pop(name) for name in Scaling.__dataclass_fields__})
        return cls(LinearModel(scaling, **arrays), view)

    def requirements(self) -> list[str]:
        return ["numpy"]


FAMILY = Linear


def _design(scaling: Scaling, X: Wide) -> Design:
    return Design(scaling(X.trees), X.terms and X.terms[:])


def _quartiles(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return those of each column's known values, or zeros if it has none."""
    last = np.maximum(len(values) - gaps.sum(axis=0) - 1, 0)
    places = np.rint(np.outer([0.25, 0.5, 0.75], last)).astype(np.intp)
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), places, axis=0)).astype(float)


def _tune(
    path: Iterator[np.ndarray], held_out: Design, masses: np.ndarray, prior: np.ndarray
) -> tuple[Tuning, np.ndarray]:
    """Follow the path while the calibrated loss on the held-out rows falls."""
    from gbcore.learning.stacking import fit_softmax

    masses, best, least = masses / masses.sum(axis=1).mean(), (Tuning(), np.empty(0)), np.inf
    for step, weights in enumerate(path):
        scores = held_out.times(weights)
        unit = np.clip(scores.std(), _LEAST_SPREAD, 1)  # a strong penalty leaves tiny scores, which may yet rank well
        terms = np.array([scores / unit, np.broadcast_to(prior, masses.shape)], dtype=float)
        factors, _ = fit_softmax(terms, masses, np.ones(2), (_FACTOR_PRECISION, None))
        loss = -(masses * np.log(softmax(np.tensordot(factors, terms, 1)) + 1e-12)).sum()
        if loss > least * (1 - _LEAST_GAIN):
            break
        best, least = (Tuning(step, float(factors[0] / unit), float(factors[1])), weights), loss
    return best


def _agreed(tunings: list[Tuning]) -> Tuning:
    """Return the choice of the fold with the median penalty. Its factors belong to that penalty."""
    return sorted(tunings)[len(tunings) // 2] if tunings else Tuning()
