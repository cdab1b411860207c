"""NumPy's operators, reductions and indexing for an array that stays on the workers.

Unlike a Dask array it is not lazy, so its length is known and its reductions are plain numbers. A NumPy
function that is not named here raises a `TypeError`, since fetching the array for it could fill the caller's memory.
"""

from collections.abc import Callable
from functools import partial, partialmethod, reduce
from itertools import compress, zip_longest
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gbcomponents.cluster.connection import naming_faults, stream
from gbcomponents.cluster.parts import PartedArray

_BY_ROW = (np.where, np.zeros_like, np.ones_like, np.full_like)


class RemoteArray(PartedArray, NDArrayOperatorsMixin):
    """Indexed by NumPy's positions or flags, it fetches those entries. Indexed by remote ones, it stays remote."""

    __hash__ = PartedArray.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if method != "__call__":
            raise _unsupported(f"np.{ufunc.__name__}.{method}")
        if out and not isinstance(out[0], RemoteArray):
            raise _unsupported(f"np.{ufunc.__name__} into a NumPy array")
        if not out:
            return self._by_row(partial(ufunc, **options), inputs)
        out[0].parts = self._by_row(partial(_into, ufunc), [*out, *inputs]).parts
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _BY_ROW:
            return self._by_row(partial(function, **options), arguments)
        if function is np.flatnonzero:
            return self.map(_flagged, [self, self.offsets])
        if function is np.array_equal and not options:
            first, second = arguments
            return first.shape == second.shape and bool((first == second).all())
        if function is np.bincount:
            counts = self.results(partial(function, **options), arguments)
            return np.array([sum(of_code) for of_code in zip_longest(*counts, fillvalue=0)])
        if function is np.searchsorted and self is arguments[0]:
            return sum(self.results(partial(function, v=arguments[1], **options), [self]))
        is_by_rows = function is np.concatenate and len(arguments) == 1 and not options
        if is_by_rows and all(isinstance(array, RemoteArray) for array in arguments[0]):
            lengths = [length for array in arguments[0] for length in array.lengths]
            parts = [part for array in arguments[0] for part in array.parts]
            return RemoteArray(self.client, parts, lengths, self.empty)
        raise _unsupported(f"np.{function.__name__}")

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, RemoteArray):
            return self.select(key)
        if isinstance(key, str) or (isinstance(key, tuple) and isinstance(key[0], slice) and key[0] == slice(None)):
            return self._start(partial(_item, key=key), [self])
        if isinstance(key, slice):
            return self.fetch(np.arange(*key.indices(len(self))))
        if isinstance(key, tuple):
            return self._cells(*key)
        key = np.asarray(key)
        positions = np.flatnonzero(key) if key.dtype == bool else key
        return self.fetch(positions.ravel()).reshape(*positions.shape, *self.shape[1:])

    def __setitem__(self, key: Any, value: Any) -> None:
        """The key is a flag for each row, or ascending positions."""
        if isinstance(key, RemoteArray) or key.dtype == bool:
            self.parts = self._by_row(_assigned, [self, key, value]).parts
            return
        values, self.parts = np.broadcast_to(value, (len(key), *self.shape[1:])), list(self.parts)
        with naming_faults():
            for number, rows, share in self.divide(key):
                self.parts[number] = self.client.submit(_assigned, self.parts[number], rows, values[share], pure=False)

    def select(self, key: Any) -> Self:
        """Return the rows with these flags, or at these ascending positions, without fetching them."""
        if not isinstance(key, RemoteArray):
            key = self.spread(np.split(key, np.searchsorted(key, [span.start for span in self.spans[1:]])))
        return self.map(_selected, [self, key, self.offsets])

    def _cells(self, rows: Any, *columns: Any) -> np.ndarray:
        """Fetch the rows at these positions, and pick cells from them."""
        if not isinstance(rows, np.ndarray) or rows.dtype == bool:
            raise _unsupported("an index for both rows and columns, unless the rows are NumPy's positions")
        return self.fetch(rows.ravel())[np.arange(rows.size).reshape(rows.shape), *columns]

    def _reduce(self, name: str, join: np.ufunc, axis: int | None = None, **options: Any) -> Any:
        if axis not in (None, 0, 1):
            raise ValueError(f"A RemoteArray has no {name}(axis={axis}). The axis must be None, 0 or 1.")
        work = partial(_method, name, axis=axis, **options)
        if axis == 1:
            return self._start(work, [self])
        parts = list(compress(self.parts, self.lengths)) or self.parts  # an empty part has no maximum
        return reduce(join, stream(self.client, None, [work] * len(parts), parts))

    sum = partialmethod(_reduce, "sum", np.add)
    any = partialmethod(_reduce, "any", np.logical_or)
    all = partialmethod(_reduce, "all", np.logical_and)
    max = partialmethod(_reduce, "max", np.maximum)
    min = partialmethod(_reduce, "min", np.minimum)

    def mean(self, axis: int | None = None, dtype: type = float) -> Any:
        return self.sum(axis, dtype=dtype) / (np.prod(self.shape) if axis is None else self.shape[axis])

    def argmax(self, axis: int) -> Self:
        if axis != 1:
            raise ValueError(f"A RemoteArray has no argmax(axis={axis}). The axis must be 1.")
        return self._start(partial(np.argmax, axis=1), [self])

    def astype(self, dtype: Any, copy: bool = True) -> Self:
        return self._start(partial(np.asarray, dtype=dtype), [self])

    def clip(self, min: Any = None, max: Any = None) -> Self:
        return self._start(partial(_method, "clip", min=min, max=max), [self])

    def copy(self) -> Self:
        """No part is ever changed in place, so the copy shares them."""
        return type(self)(self.client, self.parts, self.lengths, self.empty)

    def _by_row(self, function: Callable[..., Any], operands: Any) -> Self:
        """Call the function on each part. By NumPy's broadcasting, an operand with fewer dimensions has no rows."""
        dimensions = max(len(operand.shape) for operand in operands if isinstance(operand, np.ndarray | RemoteArray))

        def has_rows(operand: Any) -> bool:
            if isinstance(operand, np.ndarray):
                return operand.ndim == dimensions and len(operand) == len(self)
            return isinstance(operand, RemoteArray)

        constants = {place: operand for place, operand in enumerate(operands) if not has_rows(operand)}
        return self._start(partial(_with_constants, function, constants), list(filter(has_rows, operands)))

    def _start(self, work: Callable[..., Any], arrays: list[Any]) -> Self:
        """Like `map` for work that keeps the number of rows, but without waiting. Empty arrays show its type."""
        empty = work(*(array.empty if isinstance(array, RemoteArray) else array[:0] for array in arrays))
        return type(self)(self.client, self.submit(work, arrays), self.lengths, empty)


def _unsupported(operation: str) -> TypeError:
    return TypeError(
        f"A RemoteArray does not support {operation}. Use map_rows, map_by_key or part_results from "
        "gbcore.utils.per_row, or fetch a short array with np.asarray."
    )


def _with_constants(function: Callable[..., Any], constants: dict[int, Any], *parts: Any) -> Any:
    operands = list(parts)
    for place, constant in constants.items():
        operands.insert(place, constant)
    return function(*operands)


def _into(ufunc: np.ufunc, like: np.ndarray, *inputs: Any) -> np.ndarray:
    return ufunc(*inputs, out=np.empty_like(like))


def _method(name: str, part: np.ndarray, **options: Any) -> Any:
    return getattr(part, name)(**options)


def _item(part: np.ndarray, key: Any) -> np.ndarray:
    return np.array(part[key])  # a view would keep the whole part in memory


def _flagged(flags: np.ndarray, offset: int) -> np.ndarray:
    return np.flatnonzero(flags) + offset


def _selected(part: Any, key: np.ndarray, offset: int) -> np.ndarray:
    if key.dtype != bool and (key < offset).any():
        raise IndexError("Remote positions must lie in their own part, as those of np.flatnonzero do.")
    return part[key if key.dtype == bool else key - offset]


def _assigned(part: np.ndarray, key: np.ndarray, value: Any) -> np.ndarray:
    part = part.copy()
    part[key] = value
    return part
