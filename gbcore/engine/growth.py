"""The RD-GBG rule: judge each candidate's neighbourhood, then grow its ball."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbcore.engine.boxes import BOXED_FEATURES, Boxes, build_boxes, refresh_reach, search_boxes
from gbcore.engine.compiled import inlined, inner, kernel
from gbcore.engine.products import BATCH, Products, search_products
from gbcore.engine.survey import ABSENT, BALLS, BLOCK, MARGIN, UNDIVIDED, Query, Slots, Survey, nearer, new_survey
from gbcore.utils.progress import report
from gbcore.utils.seeding import rank_in_class

OPEN, LOW_DENSITY, HEMMED_IN, IN_BALL, NOISE = range(5)  # a row's state; the first three are undivided


class Rule(NamedTuple):
    """The method's parameters."""

    rho: int
    printed: bool


class Cover(NamedTuple):
    """What became of each row."""

    state: np.ndarray
    center: np.ndarray  # the row at the centre of its ball, or -1
    radius: np.ndarray  # for rows that are centres

    @classmethod
    def empty(cls, rows: int) -> "Cover":
        return cls(np.zeros(rows, np.int8), np.full(rows, -1), np.zeros(rows))

    def include(self, rows: np.ndarray, part: "Cover") -> None:
        """Write the cover of some of the rows into this one."""
        self.state[rows], self.radius[rows] = part.state, part.radius
        self.center[rows] = np.where(part.center >= 0, rows[part.center], -1)

    @property
    def center_indices(self) -> np.ndarray:
        """The rows that are centres. Balls are numbered in this order."""
        return np.flatnonzero(self.center == np.arange(len(self.center)))

    @property
    def assignment(self) -> np.ndarray:
        """Each row's ball, or -1."""
        centers, number = self.center_indices, np.full(len(self.center) + 1, -1)
        number[centers] = np.arange(len(centers))
        return number[self.center]


class Work(NamedTuple):
    """Everything that the kernels read and change."""

    cover: Cover
    survey: Survey
    slots: Slots
    rule: Rule
    room: np.ndarray  # the greatest radius allowed around each row
    undivided: np.ndarray  # one number: how many rows are


def candidate_order(y: np.ndarray, random_key: np.ndarray) -> np.ndarray:
    """Return the rows in rounds of one from each class, larger classes first, and by random key within a class."""
    sizes = np.bincount(y)
    precedence = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.argsort(rank_in_class(y, random_key) * len(sizes) + precedence[y])


def cover_rows(
    X: np.ndarray, y: np.ndarray, random_key: np.ndarray, room: np.ndarray, rule: Rule, reports: bool
) -> Cover:
    """Run RD-GBG. It returns to Python between batches of candidates, to be interrupted or to report progress."""
    rows, order = len(X), candidate_order(y, random_key)
    rule = Rule(min(int(rule.rho), rows + 1), bool(rule.printed))
    cover = Cover.empty(rows)
    survey, undivided = new_survey(X, y, cover.radius, rule.rho), np.array([rows])
    if X.shape[1] <= BOXED_FEATURES:
        boxes, slots = build_boxes(X)
        for batch in _open_batches(order, cover, 2048, reports):
            _try_candidates(Work(cover, survey, slots, rule, room, undivided), boxes, None, batch)
    else:
        products = Products(X, order)
        for batch in _open_batches(order, cover, BATCH, reports):
            bounds = products.bounds(batch)
            _try_candidates(Work(cover, survey, products.slots, rule, room, undivided), None, bounds, batch)
    if rule.printed:
        orphans = np.flatnonzero(cover.state == LOW_DENSITY)
        cover.center[orphans] = orphans
    return cover


def _open_batches(order: np.ndarray, cover: Cover, size: int, reports: bool) -> Iterator[np.ndarray]:
    done = 0
    while done < len(order):
        ahead = order[done : done + 16 * size]
        places = np.flatnonzero(cover.state[ahead] == OPEN)[:size]
        done += places[-1] + 1 if len(places) == size else len(ahead)
        if len(places):
            yield ahead[places]
        if reports:
            report("Growing balls", done, len(order))


@kernel
def _try_candidates(work: Work, boxes: Boxes | None, bounds: np.ndarray | None, batch: np.ndarray) -> None:
    """Give each candidate its turn. Exactly one of `boxes` and `bounds` is given, and Numba compiles out the other."""
    for turn in range(len(batch)):
        if work.cover.state[batch[turn]] == OPEN and _may_grow(work, boxes, bounds, turn, batch[turn]):
            _grow(work, boxes, bounds, turn, batch[turn])


@inlined
def _may_grow(work: Work, boxes: Boxes | None, bounds: np.ndarray | None, turn: int, row: int) -> bool:
    """Judge the candidate by its nearest undivided rows. Where classes tie, its own counts as the nearer."""
    survey = work.survey
    examined = max(1, min(work.rule.rho - (not work.rule.printed), work.undivided[0] - 1))
    _search(work, boxes, bounds, turn, Query(row, UNDIVIDED, 1, examined, 0.0), np.inf)
    if not nearer(survey.other[0], survey.own[0]):
        return True
    if nearer(survey.other[examined - 1], survey.own[0]):
        _divide(work, boxes, row, NOISE, -1)
        return False
    if work.rule.printed:
        _search(work, boxes, bounds, turn, Query(row, UNDIVIDED, examined - 1, 2, 0.0), np.inf)
        if not nearer(survey.other[1], survey.own[examined - 2]):
            for place in range(survey.measured[0]):
                if survey.distances[place] == survey.other[0]:
                    _divide(work, boxes, survey.rows[place], NOISE, -1)
            survey.other[0] = survey.other[1]
            return True
    work.cover.state[row] = LOW_DENSITY
    return False


@inlined
def _grow(work: Work, boxes: Boxes | None, bounds: np.ndarray | None, turn: int, row: int) -> None:
    """Take in the rows that are nearer than any other class and leave earlier balls untouched."""
    survey = work.survey
    nearest, room, radius = survey.own[0], min(work.room[row], survey.other[0]), 0.0
    room = _search(work, boxes, bounds, turn, Query(row, BALLS, 0, 0, nearest), room)
    if nearest <= room:
        _search(work, boxes, bounds, turn, Query(row, UNDIVIDED, 0, 1, 0.0), room)
        for place in range(survey.measured[0]):
            if survey.distances[place] <= room and nearer(survey.distances[place], survey.other[0]):
                radius = max(radius, survey.distances[place])
    if radius > 0:
        work.cover.radius[row] = radius
        _set_reach(work, boxes, BALLS, row, radius / work.slots.unit * MARGIN)
    # Without a radius, the candidate and its duplicates stay undivided: an orphan ball, unless a later one takes them.
    state = IN_BALL if radius > 0 else HEMMED_IN
    _divide(work, boxes, row, state, row)
    for place in range(survey.measured[0]):
        if survey.distances[place] <= radius and survey.y[survey.rows[place]] == survey.y[row]:
            _divide(work, boxes, survey.rows[place], state, row)


@inner
def _search(work: Work, boxes: Boxes | None, bounds: np.ndarray | None, turn: int, query: Query, limit: float) -> float:
    if query.kind == UNDIVIDED:
        work.survey.measured[0] = 0
        for place in range(work.rule.rho):
            work.survey.own[place] = work.survey.other[place] = np.inf
    if boxes is not None:
        limit = search_boxes(boxes, work.survey, work.slots, query, limit)
    if bounds is not None:
        limit = search_products(bounds[turn], work.survey, work.slots, query, limit)
    return limit


@inlined
def _divide(work: Work, boxes: Boxes | None, row: int, state: int, center: int) -> None:
    work.cover.state[row], work.cover.center[row] = state, center
    if state >= IN_BALL:
        work.undivided[0] -= 1
        _set_reach(work, boxes, UNDIVIDED, row, ABSENT)


@inlined
def _set_reach(work: Work, boxes: Boxes | None, kind: int, row: int, reach: float | np.float32) -> None:
    block, slot = divmod(work.slots.place[row], BLOCK)
    work.slots.reach[kind, block, slot] = reach
    if boxes is not None:
        refresh_reach(boxes, work.slots, kind, block)
