"""How far a column or the classes have moved, whether that is beyond chance, and how to say it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency, fisher_exact

from gbcomponents.validation.histograms import Histogram

_DOUBLING = 0.05  # a class that doubles or halves weighs as much as this share of all rows, however rare it is
_SMALLEST_SHARE = 1e-4  # keeps the index of an empty bin finite
_TELLING_LEVEL = 0.1  # of the rows; a new level with so many is named, since it is no single row's value


class Share(NamedTuple):
    """The share of the rows that have some values, before and now."""

    values: str
    before: float
    now: float


class ColumnShift(NamedTuple):
    """A column whose distribution has changed."""

    column: str
    stability_index: float
    message: str
    """One sentence, with the direction and the values."""
    shares: list[Share]
    """The whole distribution, bin by bin. Text and embeddings have none that could be read."""


class ClassShift(NamedTuple):
    """The class whose share has changed most."""

    label: str
    before: float
    now: float
    has_moved: bool


def column_shift(
    cells: pd.Series, counts: np.ndarray, before: Histogram, limit: float, significance: float, group_size: float = 1.0
) -> ColumnShift | None:
    """Return how a column has moved, if its index exceeds the limit beyond chance.

    `counts` are of all rows in the earlier bins, and `cells` may be a sample of them.
    """
    name, earlier = str(cells.name), np.array(before.counts)

    def index_beyond_limit(old: np.ndarray, new: np.ndarray) -> float:
        index = stability_index(old, new)
        return index if index > limit and chance_of(old, new, group_size) < significance else 0.0

    index = index_beyond_limit(earlier, counts)
    unseen, filled = before.unseen(cells), int(cells.notna().sum())
    share = sum(unseen.values()) / max(1, filled)
    # Only more unseen levels than expected count: a table that still has the earlier rows has fewer.
    if share > before.expected_unseen:
        expected = np.array([before.expected_unseen, 1 - before.expected_unseen]) * earlier[:-1].sum()
        if unseen_index := index_beyond_limit(expected, np.array([share, 1 - share]) * filled):
            message = _unseen_message(name, unseen, filled, before.expected_unseen)
            shares = [*shares_of(before, counts), Share("not seen before", before.expected_unseen, share)]
            return ColumnShift(name, max(index, unseen_index), message, shares)
    return ColumnShift(name, index, _describe(name, before, counts), shares_of(before, counts)) if index else None


def class_shift(
    before: Mapping[str, float], now: Mapping[str, float], limit: float, significance: float, group_size: float = 1.0
) -> ClassShift:
    """Compare two counts of classes. They have moved if many rows changed class, or one class by a large factor."""
    counts = pd.DataFrame({"before": before, "now": now}).fillna(0)
    shares = counts / counts.sum()
    change, (old, new) = (shares["now"] - shares["before"]).abs(), counts.to_numpy().T

    def shift_of(label: object, has_moved: bool) -> ClassShift:
        return ClassShift(str(label), shares["before"][label], shares["now"][label], has_moved)

    if change.sum() / 2 > limit and chance_of(old, new, group_size) < significance:
        return shift_of(change.idxmax(), True)
    smoothed = (counts + 0.5) / counts.sum()
    doublings = np.log2(smoothed["now"] / smoothed["before"]).abs().sort_values(ascending=False)
    for label in doublings.index[doublings * _DOUBLING > limit]:
        table = np.round(np.array([counts.loc[label], counts.sum() - counts.loc[label]]) / group_size)
        if fisher_exact(table.astype(int)).pvalue < significance / len(counts):
            return shift_of(label, True)
    return shift_of(change.idxmax(), False)


def stability_index(before: np.ndarray, now: np.ndarray) -> float:
    """The population stability index: the sum over the bins of (new share - old share) * ln(new share / old share)."""
    old, new = (np.maximum(counts / counts.sum(), _SMALLEST_SHARE) for counts in (before, now))
    return float(((new - old) * np.log(new / old)).sum())


def chance_of(before: np.ndarray, now: np.ndarray, group_size: float = 1.0) -> float:
    """The p-value of Pearson's test that both sets of counts come from one distribution."""
    observed = np.stack([before, now])[:, before + now > 0] / group_size
    if observed.shape[1] < 2:
        return 1.0
    return float(chi2_contingency(observed, correction=False).pvalue)


def shares_of(before: Histogram, counts: np.ndarray) -> list[Share]:
    """Return the shares of the bins that have rows, before or now, under names that a person can read."""
    if before.hashed:
        return []
    both = np.array([before.counts, counts]).T
    both = both / np.maximum(1, both.sum(axis=0))
    if before.edges is not None:
        names = _range_names(before.edges)
    else:
        levels = before.levels or []
        names = [*map(repr, levels), "another value"]
        both = np.vstack([both[: len(levels)], both[len(levels) : -1].sum(axis=0), both[-1]])
    return [Share(name, *pair.tolist()) for name, pair in zip([*names, "missing"], both, strict=True) if pair.any()]


def _range_names(edges: list[float]) -> list[str]:
    names = []
    for low, high in zip([None, *edges], [*edges, None], strict=True):
        above = None if low is None else f"above {_spelt(low)}"
        below = None if high is None else f"{'below' if edges.count(high) > 1 else 'at most'} {_spelt(high)}"
        is_one_value = low is not None and low == high
        names.append(_spelt(low or 0) if is_one_value else " and ".join(filter(None, (above, below))) or "a number")
    return names


def _describe(name: str, before: Histogram, counts: np.ndarray) -> str:
    """Name the bin, or for numbers the side of an edge, whose share has changed most."""
    old, new = (np.array(each) / max(1, np.sum(each)) for each in (before.counts, counts))
    if before.hashed:
        return f"{name!r} has other {'words' if before.hashed == 'text' else 'vectors'} than before."
    if before.other_bins > 1 and len(before.levels or []) <= np.abs(new - old).argmax() < len(old) - 1:
        return f"{name!r} has another mix of its less frequent values than before."
    most, lead = max(shares_of(before, counts), key=_change), f"{name!r} is"
    if before.edges and most.values != "missing":
        edges = before.edges
        common = [at for at in range(1, len(edges)) if edges[at] == edges[at - 1]]
        values = [Share(_spelt(edges[at]), old[at], new[at]) for at in common]
        ends = {edge: at + 1 for at, edge in enumerate(edges)}
        sides = [Share(f"above {_spelt(edge)}", old[end:-1].sum(), new[end:-1].sum()) for edge, end in ends.items()]
        most = max([*values, *sides], key=_change)
        if most in sides:
            lead = f"{name!r} has {'risen' if most.now > most.before else 'fallen'}: it is"
    return f"{lead} {most.values} in {most.now:.0%} of the rows, against {most.before:.0%} before."


def _change(share: Share) -> float:
    return round(abs(share.now - share.before), 2)  # as it is shown; of equal changes, the first is named


def _unseen_message(name: str, unseen: dict[str, int], rows: int, expected: float) -> str:
    level, count = next(iter(unseen.items()))
    example = f", such as {level!r}," if count >= _TELLING_LEVEL * rows else ""
    return (
        f"{name!r} has a value that was not seen before{example} in {sum(unseen.values()) / rows:.0%} of the rows, "
        f"where {expected:.0%} would be usual."
    )


def _spelt(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 10_000 else f"{number:.4g}"
