"""Neighbour search for few features: a k-d tree whose leaves are blocks, and which skips emptied branches."""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import inlined, kernel
from gbcore.engine.survey import (
    ABSENT,
    BLOCK,
    UNDIVIDED,
    Query,
    Slots,
    Survey,
    any_within,
    lay_out,
    measure_block,
    normalized,
    search_radius,
    within,
)

TREE_FEATURES = 12  # beyond this, boxes rule out too little and matrix products are faster


class Tree(NamedTuple):
    """A complete binary tree: node 1 is the root, node n has children 2n and 2n + 1, and block b is node leaves + b."""

    leaves: int
    points: np.ndarray  # (rows, features)
    blocks: np.ndarray  # (blocks, features, BLOCK): the same points, laid out for vector instructions
    low: np.ndarray  # (nodes, features): each node's bounding box
    high: np.ndarray
    reach: np.ndarray  # (2, nodes): the greatest reach of a slot below each node
    bounds: np.ndarray  # scratch: one block's squared distances
    pending: np.ndarray  # scratch: a stack of nodes
    pending_bounds: np.ndarray


def build_tree(X: np.ndarray) -> tuple[Tree, Slots]:
    """Index the rows, all undivided."""
    points, unit = normalized(X)
    count = -(-len(X) // BLOCK)
    leaves = 1 << (count - 1).bit_length()
    order = np.arange(len(X))
    _sort_into_leaves(points, order, leaves, np.empty(len(X), np.float32))
    slots = lay_out(order, len(X), unit)
    slots.rows.ravel()[len(X) :] = order[-1]  # padding must not stretch the last box
    blocks = np.ascontiguousarray(points[slots.rows].transpose(0, 2, 1))
    low = np.full((2 * leaves, X.shape[1]), 2, np.float32)
    high, reach = -low, np.full((2, 2 * leaves), ABSENT)
    used = slice(leaves, leaves + count)
    low[used], high[used], reach[UNDIVIDED, used] = blocks.min(axis=2), blocks.max(axis=2), 0
    for level in reversed(range(leaves.bit_length() - 1)):
        first = 1 << level
        for summary, merge in ((low, np.minimum), (high, np.maximum), (reach[UNDIVIDED], np.maximum)):
            children = summary[2 * first : 4 * first]
            summary[first : 2 * first] = merge(children[::2], children[1::2])
    scratch = np.empty(BLOCK, np.float32), np.empty(64, np.int64), np.empty(64, np.float32)
    return Tree(leaves, points, blocks, low, high, reach, *scratch), slots


@kernel
def _sort_into_leaves(points: np.ndarray, order: np.ndarray, leaves: int, values: np.ndarray) -> None:
    """Halve each node's share of `order` along its most varied feature, level by level."""
    width = leaves * BLOCK
    while width > BLOCK:
        for start in range(0, len(order) - width // 2, width):
            stop = min(start + width, len(order))
            feature = _most_varied(points, order[start:stop])
            for place in range(start, stop):
                values[place] = points[order[place], feature]
            _select(values[start:stop], order[start:stop], width // 2)
        width //= 2


@inlined
def _most_varied(points: np.ndarray, rows: np.ndarray) -> int:
    best, best_spread, step = 0, -1.0, len(rows) // 32 + 1
    for feature in range(points.shape[1]):
        spread = 0.0
        for place in range(0, len(rows) // 2, step):
            spread += (points[rows[place], feature] - points[rows[len(rows) - 1 - place], feature]) ** 2
        if spread > best_spread:
            best, best_spread = feature, spread
    return best


@inlined
def _select(values: np.ndarray, rows: np.ndarray, cut: int) -> None:
    """Reorder both arrays so that no value before `cut` exceeds one from it on (Hoare's selection)."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[cut], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                rows[left], rows[right] = rows[right], rows[left]
                left, right = left + 1, right - 1
        low, high = (left if right < cut else low), (right if cut < left else high)


@kernel
def search_tree(tree: Tree, survey: Survey, slots: Slots, query: Query, limit: float) -> float:
    """Survey the blocks within `limit`, the nearer child first, and return the narrowed limit."""
    point, reach = tree.points[query.row], tree.reach[query.kind]
    slack = 0.0  # rounding to single precision moved the point by less than this
    for feature in range(len(point)):
        slack += 1e-6 * abs(point[feature])
    radius = search_radius(limit, slots.unit, slack)
    tree.pending[0], tree.pending_bounds[0], depth = 1, 0, 1
    while depth and limit >= query.enough:
        depth -= 1
        node = tree.pending[depth]
        if not within(tree.pending_bounds[depth], radius + reach[node]):
            continue
        if node < tree.leaves:
            left, right = _box_bound(tree, 2 * node, point), _box_bound(tree, 2 * node + 1, point)
            tree.pending[depth], tree.pending_bounds[depth] = 2 * node + (left <= right), max(left, right)
            tree.pending[depth + 1], tree.pending_bounds[depth + 1] = 2 * node + (left > right), min(left, right)
            depth += 2
            continue
        block = node - tree.leaves
        _block_bounds(tree.blocks[block], point, tree.bounds)
        if any_within(tree.bounds, slots.reach[query.kind, block], radius):
            limit = measure_block(survey, slots, query, block, tree.bounds, slack, limit)
            radius = search_radius(limit, slots.unit, slack)
    return limit


@inlined
def _box_bound(tree: Tree, node: int, point: np.ndarray) -> np.float32:
    total = np.float32(0)
    for feature in range(len(point)):
        gap = point[feature] - min(max(point[feature], tree.low[node, feature]), tree.high[node, feature])
        total += gap * gap
    return total


@inlined
def _block_bounds(block: np.ndarray, point: np.ndarray, bounds: np.ndarray) -> None:
    for slot in range(BLOCK):
        bounds[slot] = 0
    for feature in range(len(point)):
        value = point[feature]
        for slot in range(BLOCK):
            gap = block[feature, slot] - value
            bounds[slot] += gap * gap


@kernel
def refresh_reach(tree: Tree, slots: Slots, kind: int, block: int) -> None:
    """Carry a change in a block's reach up to the root."""
    greatest = ABSENT
    for slot in range(BLOCK):
        greatest = max(greatest, slots.reach[kind, block, slot])
    node = tree.leaves + block
    while node and tree.reach[kind, node] != greatest:
        tree.reach[kind, node] = greatest
        greatest = max(greatest, tree.reach[kind, node ^ 1])
        node //= 2
