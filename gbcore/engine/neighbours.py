"""Every row's nearest rows of other groups, through the same two searches that grow the balls."""

import numpy as np

from gbcore.engine.boxes import BOXED_FEATURES, Boxes, build_boxes, search_boxes
from gbcore.engine.compiled import kernel
from gbcore.engine.products import BATCH, Products, search_products
from gbcore.engine.survey import UNDIVIDED, Query, Slots, Survey, new_survey
from gbcore.utils.progress import tracked


def nearest_rows(X: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of each row's `count` nearest rows outside its group, nearest first; -1 if too few."""
    rows = len(X)
    survey = new_survey(X, groups.astype(np.int32), np.zeros(rows), count)  # groups take the place of classes
    nearest = np.empty((rows, count), np.int64)
    if X.shape[1] <= BOXED_FEATURES:
        boxes, slots = build_boxes(X)
        batches = np.array_split(np.argsort(slots.place), rows // 2048 + 1)
        for batch in tracked("Finding neighbours", batches, len(batches)):
            _find(survey, slots, boxes, None, batch, nearest)
    else:
        products = Products(X, np.random.default_rng(0).permutation(rows))  # sorted rows would narrow the search slowly
        batches = np.array_split(np.arange(rows), rows // BATCH + 1)
        for batch in tracked("Finding neighbours", batches, len(batches)):
            _find(survey, products.slots, None, products.bounds(batch), batch, nearest)
    return nearest


@kernel
def _find(
    survey: Survey, slots: Slots, boxes: Boxes | None, bounds: np.ndarray | None, batch: np.ndarray, nearest: np.ndarray
) -> None:
    count = nearest.shape[1]
    for turn in range(len(batch)):
        query = Query(batch[turn], UNDIVIDED, 0, count, 1e-300)  # enough duplicates end it
        survey.measured[0] = 0
        for rank in range(count):
            survey.other[rank], nearest[query.row, rank] = np.inf, -1
        if boxes is not None:
            search_boxes(boxes, survey, slots, query, np.inf)
        if bounds is not None:
            search_products(bounds[turn], survey, slots, query, np.inf)
        for place in range(survey.measured[0]):
            is_outside = survey.y[survey.rows[place]] != survey.y[query.row]
            if is_outside and survey.distances[place] <= survey.other[count - 1]:
                for rank in range(count):
                    if survey.other[rank] == survey.distances[place] and nearest[query.row, rank] < 0:
                        nearest[query.row, rank] = survey.rows[place]
                        break
