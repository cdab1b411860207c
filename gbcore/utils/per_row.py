"""Arrays with an entry for each row of a table, which are NumPy's own or stay in parts on a cluster.

The steps are written for NumPy. A `Remote` array answers the same operators, reductions and indexing, and the functions
here cover what those cannot say. `np.asarray` fetches one whole, which is right only if it is short.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")


class Remote(ABC):
    """An array on a cluster. The other `arrays` of a call are as long as this one, and may be NumPy's."""

    @abstractmethod
    def map(self, work: Callable[..., Any], arrays: Sequence[Any]) -> Any:
        """Return the remote array of `work(*parts)`."""

    @abstractmethod
    def results(self, work: Callable[..., Result], arrays: Sequence[Any]) -> Iterator[Result]:
        """Yield `work(*parts)` in order."""

    @abstractmethod
    def map_by_key(self, work: Callable[..., Any], arrays: Sequence[Any]) -> Any:
        """Like `map`, but on sets of rows that hold all rows with the same value in the first array."""

    @abstractmethod
    def numbers(self, dtype: type) -> Any:
        """Return the remote array of the numbers from 0."""


def map_rows(work: Callable[..., Any], *arrays: Any, **constants: Any) -> Any:
    """Return `work(*arrays, **constants)`, whose entry for a row depends on that row's entries alone."""
    remote = _remote_among(arrays)
    return work(*arrays, **constants) if remote is None else remote.map(partial(work, **constants), arrays)


def look_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return `table[codes]`, for which NumPy would fetch remote codes."""
    return map_rows(partial(np.take, table, axis=0), codes)


def map_by_key(work: Callable[..., Any], keys: Any, *arrays: Any, **constants: Any) -> Any:
    """Return `work(keys, *arrays, **constants)`, whose entry for a row depends on the rows with its key, in order."""
    remote = _remote_among([keys, *arrays])
    if remote is None:
        return work(keys, *arrays, **constants)
    return remote.map_by_key(partial(work, **constants), [keys, *arrays])


def part_results(work: Callable[..., Result], *arrays: Any, **constants: Any) -> Iterator[Result]:
    """Yield `work(*parts, **constants)` for each stretch of the rows. NumPy's arrays are one stretch."""
    remote = _remote_among(arrays)
    return iter([work(*arrays, **constants)]) if remote is None else remote.results(partial(work, **constants), arrays)


def row_numbers(like: Any) -> np.ndarray:
    """Return the position of each entry, in half the memory of NumPy's own where they fit."""
    dtype = np.int32 if len(like) < 2**31 else np.int64
    return like.numbers(dtype) if isinstance(like, Remote) else np.arange(len(like), dtype=dtype)


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the ascending positions of the largest values. Of equal ones, the first win."""
    found = part_results(_largest, values, row_numbers(values), count=count)
    candidates, positions = map(np.concatenate, zip(*found, strict=True))
    return _largest(candidates, positions, count)[1]


def fetched(record: Result) -> Result:
    """Return a named tuple with all of its arrays, and those of the named tuples in it, in this process."""
    if isinstance(record, tuple) and hasattr(record, "_fields"):
        return type(record)(*map(fetched, record))
    return np.asarray(record) if isinstance(record, Remote) else record  # type: ignore[return-value]


def _largest(values: np.ndarray, positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    chosen = np.sort(np.argsort(-values, kind="stable")[:count])
    return values[chosen], positions[chosen]


def _remote_among(arrays: Sequence[Any]) -> Remote | None:
    return next((array for array in arrays if isinstance(array, Remote)), None)
