"""RD-GBG and GBABS in plain NumPy: the definition that the compiled engine must equal."""

from itertools import pairwise

import numpy as np

from gbcore.utils.seeding import random_keys

TIE = 1e-10


def nearer(a, b):
    return a < b * (1 - TIE)


def candidates(y, seed):
    random_key = random_keys(np.arange(len(y)), seed)
    queues = [sorted(np.flatnonzero(y == label), key=random_key.__getitem__) for label in np.unique(y)]
    queues.sort(key=len, reverse=True)
    return [queue[turn] for turn in range(len(queues[0])) for queue in queues if turn < len(queue)]


def rd_gbg(X, y, rho, variant, seed):
    """Return each row's centre row (or -1), the radius at each centre, and the noise and low-density flags."""
    center, radius = np.full(len(X), -1), np.zeros(len(X))
    undivided = np.ones(len(X), bool)
    tried, noise, mixed = np.zeros((3, len(X)), bool)
    for c in candidates(y, seed):
        if tried[c] or not undivided[c]:
            continue
        d = np.linalg.norm(X - X[c], axis=1)
        own = y == y[c]
        around = np.flatnonzero(undivided & (np.arange(len(X)) != c))
        ranked = around[np.lexsort((~own[around], np.where(own, d, d / (1 - TIE))[around]))]
        examined = ranked[: rho if variant == "printed" else rho - 1]
        if len(examined) and not own[examined[0]]:
            if not own[examined].any():
                noise[c], undivided[c] = True, False
                continue
            if variant == "reference" or not own[examined[1:]].all():
                mixed[c] = True
                continue
            noise[examined[0]], undivided[examined[0]], center[examined[0]] = True, False, -1
        other_class = d[undivided & ~own].min(initial=np.inf)
        earlier_ball = (d * (1 + TIE) - radius)[radius > 0].min(initial=np.inf)
        radius[c] = d[undivided & own & nearer(d, other_class) & (d <= earlier_ball)].max(initial=0)
        members = undivided & own & (d <= radius[c])
        center[members], tried[members], undivided[members] = c, True, radius[c] == 0
    low_density = mixed & undivided
    if variant == "printed":
        center[low_density] = np.flatnonzero(low_density)
    return center, radius, noise, low_density


def borderline(X, y, center, ties, seed):
    """Return the ascending positions of the borderline rows."""
    random_key, centers, kept = random_keys(np.arange(len(y)), seed), np.unique(center[center >= 0]), set()
    for values in X.T:
        if len(set(values[centers])) < 2:
            continue
        for lower, upper in pairwise(sorted(centers, key=lambda c: (values[c], random_key[c]))):
            for c, extreme in ((lower, max), (upper, min)) if y[lower] != y[upper] else ():
                edge = np.flatnonzero((center == c) & (values == extreme(values[center == c])))
                kept.update(edge if ties == "all" else [edge[random_key[edge].argmin()]])
    return sorted(kept)
