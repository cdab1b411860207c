"""One probability of each true class, from several witnesses."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

_FIT_CELLS, _FIT_ROWS = 60_000, 5_000


class Blend(NamedTuple):
    """A multinomial logistic model over the witnesses' probabilities and their logarithms."""

    weights: np.ndarray
    bias: np.ndarray

    def __call__(self, testimony: np.ndarray) -> np.ndarray:
        """Turn probabilities shaped (witnesses, rows, classes) into those of each row's true class."""
        return softmax(np.einsum("m,mrc->rc", self.weights, _terms(testimony)) + self.bias, axis=1)


def fit_blend(testimony: np.ndarray, y: np.ndarray, flips: np.ndarray, sharpness: float) -> Blend:
    """Find the blend under which the given labels are likeliest, had the true classes been flipped by `flips`.

    The weights are drawn towards a split of `sharpness` by the witnesses' credit, which decides where the data cannot.
    """
    _, rows, classes = testimony.shape
    step = max(1, min(rows * classes // _FIT_CELLS, rows // _FIT_ROWS))
    terms, label_proba = _terms(testimony[:, ::step]), flips.T[y[::step]]
    count, flat = len(terms), terms.reshape(len(terms), -1)
    prior = np.r_[np.tile(sharpness / 2 * _credit(testimony, y), 2), np.zeros(classes)]
    stiffness = np.r_[np.ones(count), np.full(classes, 0.25)]
    unit, scale = np.r_[np.ones(count), np.full(classes, classes**0.5)], 10 / len(label_proba)  # conditioning

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        values = scaled * unit
        proba = softmax((values[:count] @ flat).reshape(-1, classes) + values[count:], axis=1)
        joint = proba * label_proba
        likelihood = joint.sum(axis=1, keepdims=True) + 1e-300
        excess, pull = proba - joint / likelihood, stiffness * (values - prior)
        gradient = np.r_[flat @ excess.ravel(), excess.sum(axis=0)] + pull
        return scale * (pull @ (values - prior) / 2 - np.log(likelihood).sum()), scale * gradient * unit

    bounds = [(0, None)] * count + [(None, None)] * classes
    best = minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 60, "ftol": 1e-7})
    return Blend(*np.split(best.x * unit, [count]))


def _credit(testimony: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return shares that grow with how much of a witness's confidence the labels bear out: the slope between them."""
    claims = testimony - testimony.mean(axis=1, keepdims=True)
    slopes = claims[:, np.arange(len(y)), y].sum(axis=1) / ((claims**2).sum(axis=(1, 2)) + 1e-9)
    credit = np.clip(slopes, 0.02, 1.5) ** 2
    return credit / credit.sum()


def _terms(testimony: np.ndarray) -> np.ndarray:
    return np.concatenate([4 * testimony, np.log(testimony + 0.02)])
