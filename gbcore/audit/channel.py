"""How often true classes were turned into other labels.

Wrong labels and overlapping classes look alike, so the estimate rests on an assumption: where the witnesses are
surest, the classes do not overlap, and any label that disagrees there is wrong.
"""

import numpy as np
from scipy.special import gammaln
from scipy.stats import binom

SURE = 0.7  # a row's chance of a class, above which it counts towards "the class stands apart"


def estimate_flips(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the probability of each given label (columns) for each true class (rows)."""
    classes = proba.shape[1]
    surest_first = np.argsort(-proba.max(axis=1), kind="stable")
    predicted, given = proba.argmax(axis=1)[surest_first], y[surest_first]
    common = min(_lowest_rate(predicted != given), 0.9 * (1 - 1 / classes))
    labels, rates = [given[predicted == code] for code in range(classes)], np.empty(classes)
    for code, found in enumerate(labels):
        sure = found[: (proba[:, code] > SURE).sum()]
        stray = _stray_rate(sure != code) if len(sure) >= max(20, 0.9 * len(found)) else 0
        rates[code] = max(_class_rate(found != code, common), stray)
    counts = np.array([np.bincount(found[: len(found) // 2], minlength=classes) for found in labels])
    return _destinations(counts) * rates[:, None] + np.diag(1 - rates)


def _lowest_rate(disagrees: np.ndarray) -> float:
    """Return the rate among the first rows, taking as many (15% at least) as give the lowest upper confidence bound."""
    taken = np.arange(1, len(disagrees) + 1)
    rate = (np.cumsum(disagrees) + 0.25) / (taken + 0.5)
    bound = rate + 3 * np.sqrt((rate * (1 - rate) + 1 / taken) / taken)
    least = int(0.15 * len(taken))
    return float(rate[least + bound[least:].argmin()])


def _class_rate(disagrees: np.ndarray, common: float) -> float:
    """Return a class's own rate where it clearly differs from the common one.

    A higher rate must be level, from the surest rows to the rest: overlap would make it climb, and fewer than six
    disagreements cannot show that.
    """
    surer = disagrees[: len(disagrees) // 2]
    if len(surer) < 20:
        return common
    rate, wider = surer.mean(), disagrees[: int(0.9 * len(disagrees))].mean()
    differs = abs(rate - common) > 2 * np.sqrt((common * (1 - common) + 1e-4) / len(surer))
    climb = (wider - rate) / np.sqrt(0.45 * wider * (1 - wider) / len(surer) + 1e-12)  # in standard errors
    level = surer.sum() >= 6 and rate >= 0.8 * wider and climb < 3 and wider < 0.35
    return max(min(rate, wider), 0.25 / len(surer)) if differs and (rate < common or level) else common


def _stray_rate(disagrees: np.ndarray) -> float:
    """Return the rate in a class that stands apart, unless the disagreements gather at its edge, as overlap would.

    This finds a handful of wrong labels, too few to show in the surest rows.
    """
    count, at_edge = int(disagrees.sum()), int(disagrees[int(0.85 * len(disagrees)) :].sum())
    return count / len(disagrees) if binom.sf(at_edge - 1, count, 0.15) > 0.05 else 0.0


def _destinations(counts: np.ndarray) -> np.ndarray:
    """Return where each class's flips go: the counts, smoothed as far towards uniform as their likelihood asks."""
    others = 1 - np.eye(len(counts))
    counts = counts * others

    def likelihood(smoothing: float) -> float:
        total = smoothing * (len(counts) - 1)
        cells = gammaln(counts + smoothing) - gammaln(smoothing)
        return cells.sum() + (gammaln(total) - gammaln(total + counts.sum(axis=1))).sum()

    smoothed = (counts + max((0.1, 0.3, 1, 3, 10, 100, 1e4), key=likelihood)) * others
    return smoothed / smoothed.sum(axis=1, keepdims=True)
