"""Finding the rows that repeat another row, exactly or nearly.

Copies share their label's mistakes, so they agree with each other far more often than with the next nearest row. Rows
that are equal only because the columns are coarse do not, and each of them is independent evidence.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import KDTree

from gbcore.balls.partition import Partitions, plan_partitions
from gbcore.groups.joining import Groups, first_linked, first_positions, join
from gbcore.utils.per_row import map_by_key, map_rows, row_numbers
from gbcore.utils.seeding import fixed_draw, pilot_positions
from gbcore.utils.threads import budgeted_threads

# Equal rows are copies if fewer than `_NO_CHANCE` such rows are expected by chance. Up to `_SMALL_CHANCE`, which allows
# for correlated columns, their labels must show it too.
_NO_CHANCE, _SMALL_CHANCE = 1e-6, 0.05
_DISAGREEMENT_RATIO = 1 / 3  # copies disagree at most this often, compared with the next nearest row
_STANDARD_ERRORS = 3.0  # by which near copies must disagree less, since many radii are tried
_GAP_GROWTH = 1.5  # twice the radius holds fewer than this many times the pairs; along a line it would hold twice
# Copies that lie about as far apart as other rows leave no such gap. Their sign is that the nearest row disagrees at
# most `_BLURRED_RATIO` times as often as the next few, and by `_BLURRED_POINTS` less.
_BLURRED_RATIO, _BLURRED_POINTS = 0.6, 0.05
# Among how many nearest rows the copies may lie, and by what share of its first rise disagreement may rise further.
_BLURRED_REACHES = ((2, 0.5), (4, 0.5), (8, 0.125))
_CLUSTER_COPIES = 5  # sets of blurred copies in a cluster; fewer part too many of them
_RECURRING_SHARE = 0.1  # of the rows; fewer copies do not change how a model is best trained
_OVERDISPERSION = 1.3  # times as many fellow rows as Poisson's law would give
_NEIGHBOURS = 32  # that are looked at around a row, which can have half as many near copies
_PROBES = 2000  # rows around which the radius is chosen
_BOX_ROWS, _CLUSTERED_ROWS = 100_000, 5000  # are searched and clustered at a time, which bounds time and memory


class _Neighbourhoods(NamedTuple):
    """The nearest rows of some probe rows, the nearest first."""

    distances: np.ndarray
    disagrees: np.ndarray  # with the probe's label


def find_groups(sketches: np.ndarray, y: np.ndarray, named: np.ndarray | None = None) -> Groups:
    """Join the copies among the rows with the groups that a user has `named` by their `first_positions`."""
    positions, points, first_equal = row_numbers(y), sketches["point"], first_positions(sketches["hash"])
    is_distinct = first_equal == positions
    boxes = _boxes(points, is_distinct, _BOX_ROWS)
    fullest = np.asarray(np.flatnonzero(is_distinct & (boxes == np.bincount(boxes[is_distinct]).argmax())))
    probed = _probe(points[fullest], y[fullest])

    repeats = np.asarray(np.flatnonzero(~is_distinct & (sketches["log_chance"] < np.log(_SMALL_CHANCE))))
    repeats = _exact_copies(repeats, sketches["log_chance"][repeats], y[repeats] != y[first_equal[repeats]], probed)
    copies = join(positions, repeats, first_equal[repeats])

    def with_near_copies(boxes: np.ndarray, find_pairs: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return _united(copies, map_by_key(_first_in_pairs, boxes, is_distinct, points, positions, find=find_pairs))

    if radius := _near_radius(probed):
        copies = with_near_copies(boxes, partial(_pairs_within, radius=radius))
    count = int((copies != positions).sum())
    is_sharp = True
    if not radius and (each := _blurred_copies(probed)):
        clustered = partial(_clustered_pairs, size=_CLUSTER_COPIES * (1 + each))
        copies = with_near_copies(_boxes(points, is_distinct, _CLUSTERED_ROWS), clustered)
        count, is_sharp = count + round(is_distinct.sum() * each / (1 + each)), False
    if named is not None:
        return Groups(_united(named, copies), count)
    return Groups(copies, count, is_sharp and _recur(copies[pilot_positions(len(y))]))


def _recur(ids: np.ndarray) -> bool:
    """Whether many rows are copies, and in groups of such uneven sizes as rows form that arrive one by one.

    A join or an oversampler makes whole groups of about one size. Rows that arrive independently make sizes that vary
    as Poisson's do, or far more if some sources are busier, such as the parties of a hotel. Under Poisson's law with
    the rate r, a row has r others in its group, and the groups that are seen have the mean size r / (1 - exp(-r)).
    """
    sizes = np.bincount(pd.factorize(ids)[0])
    if len(sizes) > (1 - _RECURRING_SHARE) * len(ids):
        return False
    rate = (sizes * (sizes - 1)).sum() / len(ids) / _OVERDISPERSION
    return bool(rate / -np.expm1(-rate) > sizes.mean())


def _united(ids: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Join two ways of grouping the same rows."""
    rows = np.asarray(np.flatnonzero(others != row_numbers(others)))
    return join(ids, rows, others[rows])


def _boxes(points: np.ndarray, is_distinct: np.ndarray, size: int) -> np.ndarray:
    """Return each row's box of near rows, which has about `size` distinct ones."""
    rows = np.flatnonzero(is_distinct)
    if len(rows) <= size:
        return np.zeros_like(is_distinct, np.int32)
    plan = plan_partitions(points[rows[pilot_positions(len(rows))]], len(rows), size)
    return map_rows(_box_of, points, plan=plan)


def _box_of(points: np.ndarray, plan: Partitions) -> np.ndarray:
    return plan.locate(points)[0]


def _first_in_pairs(
    boxes: np.ndarray,
    is_distinct: np.ndarray,
    points: np.ndarray,
    positions: np.ndarray,
    find: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return for each row the position of the first one to which the pairs in its box link it."""
    first, distinct = positions.copy(), np.flatnonzero(is_distinct)
    for members in pd.Series(distinct).groupby(boxes[distinct]).indices.values():
        rows = distinct[members]
        first[rows] = positions[rows[first_linked(len(rows), *find(points[rows]))]]
    return first


def _tree(points: np.ndarray) -> KDTree:
    """Large leaves and midpoint splits suit this many dimensions, and take half the time of SciPy's defaults."""
    return KDTree(points, leafsize=64, balanced_tree=False)


def _probe(points: np.ndarray, y: np.ndarray) -> _Neighbourhoods:
    probes, count = fixed_draw(len(y), _PROBES), min(_NEIGHBOURS, len(y) - 1)
    if not count:
        return _Neighbourhoods(np.zeros((1, 1)), np.zeros((1, 1), bool))
    ranks = range(2, count + 2)  # the first is the probe itself
    distances, nearest = _tree(points).query(points[probes], ranks, workers=budgeted_threads())
    return _Neighbourhoods(distances, y[nearest] != y[probes, None])


def _exact_copies(
    repeats: np.ndarray, log_chance: np.ndarray, disagrees: np.ndarray, probed: _Neighbourhoods
) -> np.ndarray:
    """Return the unlikely repeats of an earlier row, or, if their labels disagree, only the impossible ones."""
    allowed = _DISAGREEMENT_RATIO * probed.disagrees[:, 0].mean() * len(repeats)
    return repeats if disagrees.sum() <= allowed else repeats[log_chance < np.log(_NO_CHANCE)]


def _near_radius(probed: _Neighbourhoods) -> float:
    """Return the radius within which rows are near copies, or 0. Of several, the one that explains most agreement."""
    distances, disagrees = probed
    so_far, radius, most_explained = disagrees.cumsum(axis=1), 0.0, 0.0
    quantiles = np.quantile(distances, np.geomspace(0.001, 0.9, 60))
    between = np.sqrt(quantiles[:-1] * quantiles[1:])  # no quantile lies within a gap
    for tried in np.sort(np.r_[quantiles, between]):
        count = (distances <= tried).sum(axis=1)
        if np.quantile(count, 0.95) > distances.shape[1] / 2:  # twice as many neighbours could not be seen
            break
        probes = np.flatnonzero((count > 0) & (count < distances.shape[1]))
        within = so_far[probes, count[probes] - 1] / count[probes]
        beyond = disagrees[probes, count[probes]]
        explained = (beyond - within).sum()
        labels_agree = within.sum() <= _DISAGREEMENT_RATIO * beyond.sum()
        is_significant = explained > _STANDARD_ERRORS * np.linalg.norm(beyond - within)
        has_gap = (distances <= 2 * tried).sum() < _GAP_GROWTH * count.sum()
        if labels_agree and is_significant and has_gap and explained > most_explained:
            radius, most_explained = float(tried), explained
    return radius


def _blurred_copies(probed: _Neighbourhoods) -> float:
    """Return about how many near copies a row has, if they are too blurred to be told from other rows; else 0.

    Beyond the copies, disagreement stays level. Around a border that is merely intricate it would keep rising.
    """
    disagrees = probed.disagrees
    if disagrees.shape[1] < _NEIGHBOURS:
        return 0.0
    for most, later_rise in _BLURRED_REACHES:
        following = disagrees[:, most : 2 * most].mean(axis=1)
        rises, level = following - disagrees[:, 0], following.mean()
        least = max(_BLURRED_POINTS, (1 - _BLURRED_RATIO) * level, _STANDARD_ERRORS * rises.std() / len(rises) ** 0.5)
        if rises.mean() > least and disagrees[:, _NEIGHBOURS // 2 :].mean() - level < later_rise * rises.mean():
            return float((1 - disagrees[:, :most].mean(axis=0) / level).clip(0).sum())
    return 0.0


def _clustered_pairs(points: np.ndarray, size: float) -> np.ndarray:
    """Return each row beside the first row of its cluster, by Ward's method with clusters of this mean size."""
    clusters = fcluster(linkage(points, "ward"), len(points) / size, "maxclust") if len(points) > size else [0]
    first = first_positions(np.asarray(clusters))
    return np.array([np.arange(len(first)), first])


def _pairs_within(points: np.ndarray, radius: float) -> np.ndarray:
    """Return the two rows of each close pair, as the two rows of a matrix."""
    distances, nearest = _tree(points).query(
        points, _NEIGHBOURS, distance_upper_bound=radius, workers=budgeted_threads()
    )
    rows, ranks = np.nonzero(np.isfinite(distances))
    return np.array([rows, nearest[rows, ranks]])
