"""Learning from checked labels: a Bayesian logistic regression from all that is known of a row to its true class.

It starts from the audit without checks, and each check moves it. Because it conditions on the audit's probabilities, it
does not matter whether the rows were checked at random or by suspicion (they are missing at random, in Rubin's sense).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax
from sklearn.metrics.pairwise import euclidean_distances

from gbcore.audit.distances import Scaling
from gbcore.data.origin import Origin
from gbcore.groups.joining import blocks_by_size

# The prior's mean and spread for the weight of each term in `_terms`. Trust in the label is left wide open, and so is
# its change from suspect to plausible rows, so that checking only suspects says little about the others.
_PRIOR = np.array([(1, 0.4), (1, 0.3), (0, 2.5), (0, 1.5), (0, 3)])
_CLASS_SPREAD, _PAIR_SPREAD = 1.0, 1.0  # of the shift of each true class, and of each pair of given and true class
_MOST_PAIRED_CLASSES = 15  # more have too many pairs for checks to fill
_LEAST_PROBA = 0.003  # no class and no label is ruled out beforehand
_SLIP = 0.005  # of a person's decisions, so that one wrong click cannot move the regression far
_NEWTON_STEPS = 30
_MOST_KERNEL_ROWS = 1500  # its time grows with the cube of this
_KERNEL_PENALTIES = (0.3, 1, 3, 10, 30)


class Checked(NamedTuple):
    """Rows whose true class a person has given."""

    positions: np.ndarray  # ascending
    truth: np.ndarray
    origins: np.ndarray | None = None  # each row's `Origin`, as text

    def came_from(self, *origins: Origin) -> np.ndarray:
        """Flag the checked rows that have one of these origins."""
        return np.isin(
            np.full(len(self.positions), Origin.UNKNOWN.value) if self.origins is None else self.origins, origins
        )

    def only(self, kept: np.ndarray) -> "Checked":
        return Checked(self.positions[kept], self.truth[kept], None if self.origins is None else self.origins[kept])

    def applied_to(self, y: np.ndarray) -> np.ndarray:
        """Return the labels with the checked ones in the place of the given ones."""
        if not len(self.positions):
            return y
        y = y.copy()
        y[self.positions] = self.truth
        return y


NO_CHECKS = Checked(np.empty(0, np.intp), np.empty(0, np.int32))


@dataclass(frozen=True)
class CheckedModel:
    """Kernel ridge regression on the checked rows alone, which shares no bias with the given labels."""

    scaling: Scaling
    positions: np.ndarray
    points: np.ndarray
    width: float
    weights: np.ndarray
    left_out: np.ndarray

    @classmethod
    def fit(cls, space: np.ndarray, checked: Checked, groups: np.ndarray, classes: int, scaling: Scaling) -> Self:
        few = slice(None, None, len(space) // _MOST_KERNEL_ROWS + 1)
        points, targets = scaling(space[few]), np.eye(classes)[checked.truth[few]]
        targets -= targets.mean(axis=0)
        blocks = blocks_by_size(groups[checked.positions[few]])
        width = 2 * float(points.var(axis=0).sum()) or 1.0
        strength, directions = np.linalg.eigh(_kernel(points, points, width))

        def solve(penalty: float) -> tuple[np.ndarray, np.ndarray]:
            inverse = (directions / (strength + penalty)) @ directions.T
            weights = inverse @ targets
            left_out = targets.copy()
            for block in blocks:
                left_out[block] -= np.linalg.solve(inverse[block[:, :, None], block[:, None]], weights[block])
            return weights, left_out

        best = min(map(solve, _KERNEL_PENALTIES), key=lambda fit: ((fit[1] - targets) ** 2).sum())
        return cls(scaling, checked.positions[few], points, width, *best)

    def scores(self, space: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return a score for each class. A row that the model learned from is scored without its group."""
        scores = _kernel(self.scaling(space), self.points, self.width) @ self.weights
        own = np.isin(positions, self.positions)
        scores[own] = self.left_out[np.searchsorted(self.positions, positions[own])]
        return scores.astype(np.float32)


@dataclass(frozen=True)
class Revision:
    """The regression's weights."""

    transition_matrix: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(
        cls, proba: np.ndarray, given: np.ndarray, scores: np.ndarray, transition_matrix: np.ndarray, truth: np.ndarray
    ) -> Self:
        rows, classes = proba.shape
        identity = np.eye(classes)
        blocks = [_terms(proba, given, scores, transition_matrix), np.broadcast_to(identity, (rows, classes, classes))]
        if classes <= _MOST_PAIRED_CLASSES:
            blocks.append(np.einsum("rg,ct->rcgt", identity[given], identity).reshape(rows, classes, -1))
        design = np.concatenate(blocks, axis=2)
        pairs = design.shape[2] - len(_PRIOR) - classes
        mean = np.r_[_PRIOR[:, 0], np.zeros(classes + pairs)]
        precision = np.r_[_PRIOR[:, 1], np.full(classes, _CLASS_SPREAD), np.full(pairs, _PAIR_SPREAD)] ** -2.0

        return cls(transition_matrix, fit_to_checks(design, truth, mean, precision)[0])

    def posterior(self, proba: np.ndarray, given: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the probability of each true class."""
        return _posterior(self.weights, _terms(proba, given, scores, self.transition_matrix), given)

    def prior(self, proba: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the probability of each true class from the features alone: the posterior's mean over all labels."""
        prior = np.zeros(proba.shape, np.float32)
        for code, chance in enumerate((proba @ self.transition_matrix).T):
            prior += chance[:, None] * self.posterior(proba, np.full(len(proba), code), scores)
        return prior


def fit_to_checks(
    design: np.ndarray, truth: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, float]:
    """Fit a softmax regression on terms shaped (rows, classes, terms), under a normal prior, by Newton's method.

    Return the likeliest weights, and the log of the evidence for this prior by Laplace's approximation.
    """
    rows, classes, _ = design.shape
    flat, weights = design.reshape(rows * classes, -1), mean.copy()
    of_checks = np.where(np.eye(classes)[truth], 1 - _SLIP, _SLIP / max(1, classes - 1))
    for _ in range(_NEWTON_STEPS):
        posterior = softmax(design @ weights, axis=1)
        joint = posterior * of_checks
        likeliest = joint / joint.sum(axis=1, keepdims=True)  # a check that goes against all else may be a slip
        gradient = flat.T @ (posterior - likeliest).ravel() + precision * (weights - mean)
        expected = np.einsum("rc,rcp->rp", posterior, design)
        curvature = (flat.T * posterior.ravel()) @ flat - expected.T @ expected + np.diag(precision)
        step = np.linalg.solve(curvature, gradient)
        weights -= step / max(1, np.abs(flat @ step).max() / 2)  # a full step from far away would overshoot
        if np.abs(step).max() < 1e-3:
            break
    penalty = precision @ (weights - mean) ** 2 + np.linalg.slogdet(curvature)[1] - np.log(precision).sum()
    return weights, float(np.log(joint.sum(axis=1)).sum() - penalty / 2)


def _terms(proba: np.ndarray, given: np.ndarray, scores: np.ndarray, transition_matrix: np.ndarray) -> np.ndarray:
    """For each class: the stack, the matrix, trust in the label, more where the stack agrees, and `CheckedModel`."""
    is_given = np.eye(len(transition_matrix))[given]
    logs = np.log(proba + _LEAST_PROBA), np.log(transition_matrix.T[given] + _LEAST_PROBA)
    return np.stack([*logs, is_given, is_given * (2 * proba - 1), scores], axis=2)


def _posterior(weights: np.ndarray, terms: np.ndarray, given: np.ndarray) -> np.ndarray:
    classes = terms.shape[1]
    of_terms, of_classes, of_pairs = np.split(weights, [len(_PRIOR), len(_PRIOR) + classes])
    shifts = of_classes + of_pairs.reshape(classes, classes)[given] if len(of_pairs) else of_classes
    return softmax(terms @ of_terms + shifts, axis=1)


def _kernel(left: np.ndarray, right: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-euclidean_distances(left, right, squared=True) / width) + left @ right.T / width
