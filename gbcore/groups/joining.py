"""Numbering groups, joining them, and how much less they say than as many independent rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gbcore.utils.per_row import map_by_key, map_rows, part_results, row_numbers

_LARGEST_JOINED = 0.1  # of the rows; a chain of links that grows beyond this would fill half a fold


class Groups(NamedTuple):
    """The groups of a table's rows."""

    ids: np.ndarray  # for each row, the position of the first row of its group
    copies: int = 0  # rows that were found to repeat an earlier row, exactly or nearly
    recur: bool = False  # the groups are copies that go on arriving, so new rows will often belong to a known one

    @property
    def total(self) -> int:
        return int((self.ids == row_numbers(self.ids)).sum())


def first_positions(keys: np.ndarray | pd.Series) -> np.ndarray:
    """Return for each row the position of the first row with the same key. A row without a key stands alone."""
    return map_by_key(_first_positions, keys, row_numbers(keys))


def _first_positions(keys: np.ndarray | pd.Series, positions: np.ndarray) -> np.ndarray:
    codes = pd.factorize(keys)[0]
    first = np.empty(codes.max(initial=0) + 2, positions.dtype)
    first[codes[::-1]] = positions[::-1]
    return np.where(codes < 0, positions, first[codes])


def named_groups(groups: Any, rows: int) -> np.ndarray | None:
    """Return the `groups_by_key` of what a user has passed as `groups`."""
    if groups is None:
        return None
    keys = np.asarray(groups)
    if keys.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"groups must hold one key for each of the {rows} rows, and has the shape {keys.shape}.")
    return groups_by_key(keys.ravel())


def groups_by_key(keys: np.ndarray) -> np.ndarray:
    """Return the `first_positions` of keys that form more than one group."""
    first = first_positions(keys)
    if not first.any():
        raise ValueError("All rows are in one group, so none can be held out. Name a key with several values.")
    return first


def join(ids: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Unite the groups of each pair of rows. Groups that would form one too large to hold out stay as they are."""
    ends = np.array([ids[left], ids[right]])
    linked, places = np.unique(ends[:, ends[0] != ends[1]], return_inverse=True)
    if not len(linked):
        return ids
    first = first_linked(len(linked), *places.reshape(2, -1))
    sizes = np.bincount(first, sum(part_results(_sizes, ids, of=linked)))
    joined = np.where(sizes[first] > _LARGEST_JOINED * len(ids), linked, linked[first])
    return map_rows(_renumbered, ids, old=linked, new=joined)


def first_linked(rows: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return for each of so many rows the first one that a chain of the pairs links it to."""
    links = sparse.coo_array((np.ones(len(left), bool), (left, right)), shape=(rows, rows))
    return first_positions(connected_components(links, directed=False)[1])


def _places(ids: np.ndarray, ascending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each id's place among the ascending ones, and whether it is there."""
    places = np.searchsorted(ascending, ids).clip(max=len(ascending) - 1)
    return places, ascending[places] == ids


def _sizes(ids: np.ndarray, of: np.ndarray) -> np.ndarray:
    places, is_found = _places(ids, of)
    return np.bincount(places[is_found], minlength=len(of))


def _renumbered(ids: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    places, is_found = _places(ids, old)
    return np.where(is_found, new[places], ids)


def design_effect(residuals: np.ndarray, ids: np.ndarray) -> float:
    """Return by what factor groups inflate the variance of a mean (Kish, 1965): 1 if their rows are independent.

    It is the ratio of the cluster-robust variance to the plain one, summed over the columns of `residuals`.
    """
    centred = (residuals - residuals.mean(axis=0)).reshape(len(ids), -1)
    codes = pd.factorize(ids)[0]
    by_group = sum((np.bincount(codes, column) ** 2).sum() for column in centred.T)
    return max(1.0, float(by_group / max((centred**2).sum(), 1e-12)))


def group_sizes(ids: np.ndarray) -> np.ndarray:
    """Return for each row the size of its group."""
    return map_by_key(_group_sizes, ids)


def _group_sizes(ids: np.ndarray) -> np.ndarray:
    codes = pd.factorize(ids)[0]
    return np.bincount(codes)[codes].astype(np.float32)


def blocks_by_size(ids: np.ndarray) -> list[np.ndarray]:
    """Return one matrix of positions for each size of group, with a group in each of its rows."""
    codes = pd.factorize(ids)[0]
    sizes = np.bincount(codes)[codes]
    order = np.lexsort((codes, sizes))
    return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]
