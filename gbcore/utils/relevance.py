"""Which features of a wide table matter, going by the best single split of each."""

import numpy as np

FEWEST_SCREENED = 100  # features; of fewer, a tree sees most anyway
_ROWS, _QUANTILE_ROWS = 3000, 300
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_STRONG_SHARE = 1 / 3  # of the best feature's gain
_STRONG_A_TREE = 5  # strong features that a tree should have to choose from
_FALSE_ALARM = 0.05  # that any feature of pure noise is called telling


def split_gains(X: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return each feature's highest Pearson's chi-squared over a few splits, given each row's mass in each class."""
    X, masses = (each[:: len(X) // _ROWS + 1] for each in (X, masses))
    shares = masses.sum(axis=0) / masses.sum()
    excess = masses - masses.sum(axis=1, keepdims=True) * shares
    excess = (excess * np.sqrt((1 - shares) / ((excess**2).mean(axis=0) + 1e-12))).astype(np.float32)
    ascending, gains = np.sort(X[:: len(X) // _QUANTILE_ROWS + 1], axis=0), np.zeros(X.shape[1])
    for quantile in _QUANTILES:
        is_above = (ascending[int(quantile * len(ascending))] < X).astype(np.float32)
        above = is_above.sum(axis=0)
        squares = ((excess.T @ is_above) ** 2).sum(axis=0)
        gains = np.maximum(gains, squares * len(X) / np.maximum(above * (len(X) - above), 1))
    return gains


def telling_features(X: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the features whose gain is beyond chance, with Bonferroni's correction."""
    from scipy.special import chdtri

    least = chdtri(masses.shape[1] - 1, _FALSE_ALARM / X.shape[1] / len(_QUANTILES))
    return np.flatnonzero(split_gains(X, masses) > least)


def least_feature_share(X: np.ndarray, masses: np.ndarray) -> float:
    """Return the share of the features that a tree must see to find several strong ones among them.

    A small share suits features that can stand in for each other. Where only a few matter, most trees would see none
    of them, and would fit noise.
    """
    if X.shape[1] < FEWEST_SCREENED:
        return 0.0
    gains = split_gains(X, masses) - (masses.shape[1] - 1)
    return min(1.0, _STRONG_A_TREE / max(1, int((gains >= _STRONG_SHARE * gains.max()).sum())))
