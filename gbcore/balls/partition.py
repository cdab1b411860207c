"""Spatial partitions: boxes that are granulated on their own, in any order and on any machine."""

from typing import Literal, NamedTuple

import numpy as np

from gbcore.columns.packed import Matrix
from gbcore.engine.compiled import kernel

PartitionSize = int | Literal["auto"] | None

AUTO_ABOVE = 65_536
AUTO_SIZE = 8_192


class Partitions(NamedTuple):
    """A tree of cuts. A child is another cut's number, or `~p` for partition p."""

    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray  # (cuts, 2): at or below the threshold, and above it

    @property
    def total(self) -> int:
        """How many partitions there are."""
        return len(self.feature) + 1

    def locate(self, X: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's partition, and its room: the distance to the nearest wall, which no ball may cross."""
        partition, room = np.zeros(len(X), np.int32), np.full(len(X), np.inf)
        if self.total > 1:
            for start in range(0, len(X), AUTO_SIZE):
                rows = slice(start, start + AUTO_SIZE)
                _descend(self, X[rows], partition[rows], room[rows])
        return partition, room


def plan_partitions(pilot: Matrix, rows: int, size: PartitionSize) -> Partitions:
    """Cut at medians of the most varied feature until a box holds about `size` of the `rows` that `pilot` stands for.

    A cut never parts equal values, so duplicates stay together and a box of identical rows may be larger.
    """
    if size == "auto":
        size = AUTO_SIZE if rows > AUTO_ABOVE else None
    elif size is not None and not (isinstance(size, int | np.integer) and size >= 1):
        raise ValueError(f"partition_size must be 'auto', None or a count of rows, not {size!r}.")
    most = len(pilot) if size is None else max(1, size * len(pilot) / rows)
    features: list[int] = []
    thresholds, children = [], []
    boxes, leaves = [(np.arange(len(pilot)), [0], 0)], 0
    while boxes:
        inside, parent, side = boxes.pop()
        cut = _median_cut(pilot, inside) if len(inside) > most else None
        if cut is None:
            parent[side], leaves = ~leaves, leaves + 1
            continue
        parent[side] = len(features)
        features.append(cut[0])
        thresholds.append(cut[1])
        children.append([0, 0])
        above = pilot[inside, cut[0]] > cut[1]
        boxes += [(inside[above], children[-1], 1), (inside[~above], children[-1], 0)]
    return Partitions(np.array(features, np.int64), np.array(thresholds), np.array(children, np.int64).reshape(-1, 2))


def _median_cut(X: Matrix, rows: np.ndarray) -> tuple[int, float] | None:
    """Return a feature and a threshold in the gap between values that parts the rows most evenly."""
    few = X[rows[:: len(rows) // 1024 + 1]]
    spread = (few - few[0]).var(axis=0)
    feature = int((spread if spread.any() else np.ptp(X[rows], axis=0)).argmax())
    values = np.sort(X[rows, feature])
    gaps = np.flatnonzero(values[1:] > values[:-1])
    if not len(gaps):
        return None
    below = gaps[np.abs(gaps + 1 - len(values) / 2).argmin()]
    middle = (values[below] + values[below + 1]) / 2
    return feature, float(middle if middle < values[below + 1] else values[below])


@kernel
def _descend(cuts: Partitions, X: np.ndarray, partition: np.ndarray, room: np.ndarray) -> None:
    for row in range(len(X)):
        node = 0
        while node >= 0:
            offset = X[row, cuts.feature[node]] - cuts.threshold[node]
            room[row] = min(room[row], abs(offset) * (1 - 1e-9))  # a row on the wall belongs to the other side
            node = cuts.children[node, np.int64(offset > 0)]
        partition[row] = ~node


def group_rows(group: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions ordered by group, ascending in each, and where each group starts. Group -1 is left out."""
    starts = np.cumsum(np.bincount(group + 1, minlength=groups + 1))
    starts -= starts[0]
    order = np.empty(starts[-1], np.int64)
    _distribute(group.astype(np.int64, copy=False), starts[:-1].copy(), order)
    return order, starts


@kernel
def _distribute(group: np.ndarray, next_place: np.ndarray, order: np.ndarray) -> None:
    for row in range(len(group)):
        if group[row] >= 0:
            order[next_place[group[row]]] = row
            next_place[group[row]] += 1
