"""Neighbour search for few features: the leaves of a k-d tree, each a block of rows with its bounding box.

Vector instructions bound the distance to all boxes in less time than a walk down the tree takes. The bounds are kept
while the searches are around one row, and a candidate centre has up to four of those.
"""

from typing import NamedTuple

import numpy as np

from gbcore.engine.compiled import inlined, inner, kernel
from gbcore.engine.survey import (
    ABSENT,
    BLOCK,
    UNDIVIDED,
    Query,
    Slots,
    Survey,
    lay_out,
    lowest_flag,
    measure_block,
    normalized,
    search_radius,
    slots_within,
    within,
)

BOXED_FEATURES = 20  # beyond this, boxes rule out too little and matrix products are faster


class Boxes(NamedTuple):
    """The blocks in the order of the tree's leaves. Their boxes come in pages of `BLOCK`, padded with empty ones."""

    points: np.ndarray  # (rows, features)
    blocks: np.ndarray  # (blocks, features, BLOCK): the same points, laid out for vector instructions
    low: np.ndarray  # (pages, features, BLOCK): the corners of each box
    high: np.ndarray
    reach: np.ndarray  # (2, pages, BLOCK): the greatest reach of a slot in each box
    box_bounds: np.ndarray  # (pages, BLOCK): the squared distances from the latest row searched around
    bounds: np.ndarray  # (blocks, BLOCK): the squared distances from the row in `bounded_row`
    bounded_row: np.ndarray  # for each block, and last of all for `box_bounds`


def build_boxes(X: np.ndarray) -> tuple[Boxes, Slots]:
    """Index the rows, all undivided."""
    points, unit = normalized(X)
    count = -(-len(X) // BLOCK)
    pages, order = -(-count // BLOCK), np.arange(len(X))
    _sort_into_leaves(points, order, 1 << (count - 1).bit_length(), np.empty(len(X), np.float32))
    slots = lay_out(order, len(X), unit)
    slots.rows.ravel()[len(X) :] = order[-1]  # padding must not stretch the last box
    blocks = np.ascontiguousarray(points[slots.rows].transpose(0, 2, 1))

    def paged(corners: np.ndarray) -> np.ndarray:
        padded = np.pad(corners, ((0, pages * BLOCK - count), (0, 0)))
        return np.ascontiguousarray(padded.reshape(pages, BLOCK, -1).transpose(0, 2, 1))

    reach = np.full((2, pages, BLOCK), ABSENT)
    reach[UNDIVIDED].ravel()[:count] = 0
    scratch = np.empty((pages, BLOCK), np.float32), np.empty((count, BLOCK), np.float32), np.full(count + 1, -1)
    return Boxes(points, blocks, paged(blocks.min(axis=2)), paged(blocks.max(axis=2)), reach, *scratch), slots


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


@inner
def search_boxes(boxes: Boxes, survey: Survey, slots: Slots, query: Query, limit: float) -> float:
    """Survey the blocks within `limit`, starting with the row's own, and return the narrowed limit."""
    point, pages = boxes.points[query.row], len(boxes.low)
    slack = 0.0  # rounding to single precision moved the point by less than this
    for feature in range(len(point)):
        slack += 1e-6 * abs(point[feature])
    if boxes.bounded_row[-1] != query.row:
        boxes.bounded_row[-1] = query.row
        for page in range(pages):
            _box_bounds(boxes.low[page], boxes.high[page], point, boxes.box_bounds[page])
    home = slots.place[query.row] // BLOCK
    limit = _search_block(boxes, survey, slots, query, home, slack, limit)
    for step in range(pages):
        page = (home // BLOCK + step) % pages
        radius = search_radius(limit, slots.unit, slack)
        near = slots_within(boxes.box_bounds[page], boxes.reach[query.kind, page], radius)
        while near and limit >= query.enough:
            place, near = lowest_flag(near)
            block, reach = page * BLOCK + place, boxes.reach[query.kind, page, place]
            if block != home and within(boxes.box_bounds[page, place], radius + reach):
                limit = _search_block(boxes, survey, slots, query, block, slack, limit)
                radius = search_radius(limit, slots.unit, slack)
    return limit


@inlined
def _search_block(
    boxes: Boxes, survey: Survey, slots: Slots, query: Query, block: int, slack: float, limit: float
) -> float:
    if boxes.bounded_row[block] != query.row:
        boxes.bounded_row[block] = query.row
        _block_bounds(boxes.blocks[block], boxes.points[query.row], boxes.bounds[block])
    return measure_block(survey, slots, query, block, boxes.bounds[block], slack, limit)


@inlined
def _box_bounds(low: np.ndarray, high: np.ndarray, point: np.ndarray, bounds: np.ndarray) -> None:
    for place in range(BLOCK):
        bounds[place] = 0
    for feature in range(len(point)):
        value = point[feature]
        for place in range(BLOCK):
            gap = value - min(max(value, low[feature, place]), high[feature, place])
            bounds[place] += gap * gap


@inlined
def _block_bounds(block: np.ndarray, point: np.ndarray, bounds: np.ndarray) -> None:
    for slot in range(BLOCK):
        bounds[slot] = 0
    for feature in range(len(point)):
        value = point[feature]
        for slot in range(BLOCK):
            gap = block[feature, slot] - value
            bounds[slot] += gap * gap


@inlined
def refresh_reach(boxes: Boxes, slots: Slots, kind: int, block: int) -> None:
    """Carry a change in a slot's reach over to its box."""
    greatest = ABSENT
    for slot in range(BLOCK):
        greatest = max(greatest, slots.reach[kind, block, slot])
    boxes.reach[kind, block // BLOCK, block % BLOCK] = greatest
