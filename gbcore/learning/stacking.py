"""The one softmax regression with which predictions are stacked or calibrated.

    p(k | row) = softmax over k of  bias[k] + sum over terms m of  weight[m] * term[m, row, k]

The weights and biases have independent normal priors, and the fit is the mode of their posterior.
"""

import numpy as np
from scipy.optimize import minimize

_PRIOR_ROWS = 20  # the pull towards equal weights and no bias, which decides on a small table
_LEAST_LOG = -27.0  # so that one sure mistake does not decide
_ROUGH = {"maxiter": 60, "ftol": 1e-7}


def stack_members(logs: np.ndarray, masses: np.ndarray, *, biased: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Return a weight for each of several learners, given their held-out log-probabilities, and a bias a class."""
    equal, masses = np.full(len(logs), 1 / len(logs)), masses / masses.sum(axis=1).mean()
    return fit_softmax(np.maximum(logs, _LEAST_LOG), masses, equal, (_PRIOR_ROWS, _PRIOR_ROWS if biased else None))


def fit_softmax(
    terms: np.ndarray,
    labels: np.ndarray,
    prior_weights: np.ndarray,
    precisions: tuple[float, float | None],
    *,
    least_weight: float = 0.0,
    forward: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and the biases. The `precisions` are those of their priors, and that of the biases is at 0.
    Without a precision, the biases are 0.

    `labels` has the weight with which each row is of each class, and the loss is the cross-entropy. With `forward` it
    has P(the row's labels | class), and the loss is -log(sum over k of p(k | row) * labels[row, k]) (Patrini and
    others, 2017). That loss is flat near its minimum, so its search ends sooner.
    """
    count, rows, classes = terms.shape
    # Classes come first, since NumPy is slow to sum over a short last axis.
    flat, labels = terms.transpose(0, 2, 1).reshape(count, -1), np.ascontiguousarray(labels.T)
    prior, row_weights = np.r_[prior_weights, np.zeros(classes)], labels.sum(axis=0)
    precision = np.repeat([precisions[0], precisions[1] or 0], [count, classes])
    unit, scale = np.r_[np.ones(count), np.full(classes, classes**0.5)], 10 / rows  # conditioning

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        values = scaled * unit
        scores = (values[:count] @ flat).reshape(classes, rows) + values[count:, None]
        scores -= scores.max(axis=0)
        proba, pull = np.exp(scores), precision * (values - prior)
        total = proba.sum(axis=0)
        proba /= total
        if forward:
            joint = proba * labels
            marginal = joint.sum(axis=0) + 1e-300
            fit, excess = np.log(marginal).sum(), proba - joint / marginal
        else:
            fit, excess = (labels * (scores - np.log(total))).sum(), proba * row_weights - labels
        gradient = np.r_[flat @ excess.ravel(), excess.sum(axis=1)] + pull
        return scale * (pull @ (values - prior) / 2 - fit), scale * gradient * unit

    bounds = [(least_weight, None)] * count + [(None, None) if precisions[1] else (0, 0)] * classes
    best = minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=bounds, options=_ROUGH if forward else {})
    weights, bias = np.split(best.x * unit, [count])
    return weights, bias
