"""How much of the audit's estimate the data really shows: which classes it can see, and how many flips it can prove."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtri, softmax, xlogy
from scipy.stats import rankdata

_SEEN_ABOVE = 2.75  # standard errors of AUC, which about one table of pure noise in a hundred passes
_BINS = 20
_TESTED_CLASSES = 8  # the largest
_SHARES = np.linspace(0, 1, 6)
_PRIOR = np.array([0.5, 0.05, 0.05, 0.1, 0.15, 0.15])  # clean labels are as likely as any amount of flips
_PLAIN_RATE = 0.4  # the margin fades towards this rate, which no clean table has
_MARGIN = 0.03  # a floor this low is common in clean tables, and correcting for it would gain little
# Intercepts and slopes. From a poor start, the optimiser's first step lands where the curve is flat, and stays there.
_STARTS = np.array([(shift * max(1, slope), slope) for slope in (0.25, 0.5, 1, 2, 4, 8) for shift in range(-4, 5)])


def predictable_classes(testimony: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Flag the classes that some witness ranks better than chance, by the Mann-Whitney test."""
    _, rows, classes = testimony.shape
    sizes = np.bincount(y, minlength=classes)
    rank_sums = np.array([np.bincount(y, rankdata(each, axis=0)[np.arange(rows), y], classes) for each in testimony])
    spread = np.sqrt(sizes * (rows - sizes) * (rows + 1) / 12 + 1e-9)
    return (rank_sums.max(axis=0) - sizes * (rows + 1) / 2) / spread > _SEEN_ABOVE


def proven_flips(proba: np.ndarray, y: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """Return the part of `flips` that overlap cannot explain as well.

    Under overlap, a class's share fades smoothly along the rows' ranking; under flips, it levels off. Curves with more
    and more of that floor and ceiling are fitted (four-parameter logistic regression), and averaged by likelihood.
    """
    classes, identity = len(flips), np.eye(len(flips))
    sizes = proba.sum(axis=0) + 1e-9
    evidence = np.zeros(len(_SHARES))
    for code in np.argsort(-sizes)[: 1 if classes == 2 else _TESTED_CLASSES]:
        inflow = np.average(np.delete(flips[:, code], code), weights=np.delete(sizes, code))
        hits = np.array_split(y[np.argsort(proba[:, code], kind="stable")] == code, _BINS)
        found, rows = np.array([(part.sum(), len(part)) for part in hits]).T
        evidence += [_likelihood(found, rows, share * inflow, share * (1 - flips[code, code])) for share in _SHARES]
    share = softmax(evidence + np.log(_PRIOR)) @ _SHARES
    rate = np.average(1 - np.diag(flips), weights=sizes)
    margin = _MARGIN * max(0, 1 - rate / _PLAIN_RATE)
    return identity + max(0, share - margin / max(rate, 1e-9)) * (flips - identity)


def _likelihood(found: np.ndarray, rows: np.ndarray, floor: float, headroom: float) -> float:
    place = ndtri((np.arange(_BINS) + 0.5) / _BINS)

    def loss(line: np.ndarray) -> float:
        share = np.clip(floor + (1 - floor - headroom) * expit(line[0] + line[1] * place), 1e-9, 1 - 1e-9)
        return -(xlogy(found, share) + xlogy(rows - found, 1 - share)).sum()

    return -minimize(loss, min(_STARTS, key=loss), method="L-BFGS-B", bounds=[(-60, 60), (0, 40)]).fun
