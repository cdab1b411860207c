"""An array that lies in parts on the workers, and how work gets to those parts. Any part can be computed anew."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise, starmap
from typing import Any, Self

import numpy as np
from distributed import Client, Future

from gbcomponents.cluster.connection import gather, naming_faults, stream
from gbcomponents.cluster.shuffling import divide_by_key, divide_by_position, from_frame, to_frame
from gbcore.utils.per_row import Remote, Result

_BUCKET_ROWS = 500_000  # that come together by their keys


class PartedArray(Remote):
    """`spans` are the positions that each part holds, and `empty` has the type and the further dimensions."""

    def __init__(self, client: Client, parts: list[Future], lengths: Sequence[int], empty: np.ndarray) -> None:
        self.client, self.parts, self.lengths, self.empty = client, parts, list(lengths), empty
        self.spans = list(starmap(slice, pairwise(accumulate(lengths, initial=0))))

    @classmethod
    def of(cls, client: Client, parts: list[Future], label: str | None = None) -> Self:
        """Wait for the parts, showing the progress under a label."""
        with naming_faults():
            outlines = gather(label, client.map(_outline, parts, pure=False))
        return cls(client, parts, [length for length, _ in outlines], outlines[0][1])

    def __len__(self) -> int:
        return int(self.spans[-1].stop)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.empty.shape[1:]

    def shares(self, array: Any) -> list[Any]:
        """Return the share of another array that goes with each part."""
        if isinstance(array, PartedArray) and len(array.parts) == len(self.parts):
            return array.parts
        return shares_of(array, self.spans)

    def submit(self, work: Callable[..., Any], arrays: Sequence[Any]) -> list[Future]:
        """Start the work on each part. It may hold a large model, so it travels once."""
        with naming_faults():
            sent = self.client.submit(partial(_same, work), pure=False)
            return self.client.map(_call, [sent] * len(self.parts), *map(self.shares, arrays), pure=False)

    def map(self, work: Callable[..., Any], arrays: Sequence[Any], label: str | None = None) -> Self:
        return self.of(self.client, self.submit(work, arrays), label)

    def results(self, work: Callable[..., Result], arrays: Sequence[Any]) -> Iterator[Result]:
        return stream(self.client, None, [work] * len(self.parts), *map(self.shares, arrays))

    def map_by_key(self, work: Callable[..., Any], arrays: Sequence[Any]) -> Self:
        like = [array[:0] for array in arrays]
        frames, empty = self.submit(to_frame, [self.numbers(np.int64), *arrays]), to_frame(np.arange(0), *like)
        with naming_faults():
            buckets = divide_by_key(self.client, frames, empty, "0", -(-len(self) // _BUCKET_ROWS))
            done = self.client.map(partial(_on_bucket, work, like), buckets, pure=False)
            parts = divide_by_position(self.client, done, self.spans)
            return self.of(self.client, self.client.map(_only_column, parts, pure=False))

    def numbers(self, dtype: type) -> Self:
        starts, stops = [span.start for span in self.spans], [span.stop for span in self.spans]
        with naming_faults():
            parts = self.client.map(partial(np.arange, dtype=dtype), starts, stops, pure=False)
        return type(self)(self.client, parts, self.lengths, np.empty(0, dtype))

    @cached_property
    def offsets(self) -> Self:
        """The position at which each part starts."""
        return self.spread([span.start for span in self.spans])

    def spread(self, values: Sequence[Any]) -> Self:
        """Return one value for each part, in the form in which `submit` hands it to that part's work."""
        with naming_faults():
            parts = [self.client.submit(partial(_same, value), pure=False) for value in values]
        return type(self)(self.client, parts, [1] * len(parts), np.empty(0, object))

    def divide(self, positions: np.ndarray) -> Iterator[tuple[int, np.ndarray, slice]]:
        """Yield each part that has some of the ascending positions: its number, those positions in it, their span."""
        ends = np.searchsorted(positions, [0, *(span.stop for span in self.spans)]).tolist()
        if ends[-1] - ends[0] < len(positions):
            raise IndexError(f"A position lies outside the {len(self):,} rows.")
        for number, share in enumerate(starmap(slice, pairwise(ends))):
            if share.stop > share.start:
                yield number, (positions[share] - self.spans[number].start).astype(np.int32), share

    def fetch(self, positions: np.ndarray) -> np.ndarray:
        """Return the entries at these positions."""
        order, found = np.argsort(positions, kind="stable"), self._unfilled(len(positions))
        wanted = list(self.divide(positions[order]))
        parts, rows = [self.parts[number] for number, *_ in wanted], [rows for _, rows, _ in wanted]
        taken = stream(self.client, "Fetching rows", [_take] * len(wanted), parts, rows)
        for entries, (*_, share) in zip(taken, wanted, strict=True):
            found[order[share]] = entries
        return found

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = self._unfilled(len(self))
        for part, span in zip(self.results(partial(_take, rows=slice(None)), [self]), self.spans, strict=True):
            whole[span] = part
        return whole if dtype is None else whole.astype(dtype, copy=False)

    def _unfilled(self, length: int) -> np.ndarray:
        return np.empty((length, *self.shape[1:]), self.empty.dtype)


def shares_of(array: Any, spans: Sequence[slice]) -> list[Any]:
    """Return the entries in each span: a part on the workers if there is just that one, and else the entries."""
    if not isinstance(array, PartedArray):
        return [array[span] for span in spans]
    own = {(span.start, span.stop): part for span, part in zip(array.spans, array.parts, strict=True)}
    return [own.get((span.start, span.stop)) or array.fetch(np.arange(span.start, span.stop)) for span in spans]


def _same(value: Result) -> Result:
    return value


def _call(work: Callable[..., Result], *parts: Any) -> Result:
    return work(*parts)


def _outline(part: np.ndarray) -> tuple[int, np.ndarray]:
    return len(part), part[:0].copy()


def _take(part: Any, rows: Any) -> np.ndarray:
    return part[rows]


def _on_bucket(work: Callable[..., np.ndarray], like: list[np.ndarray], frame: Any) -> Any:
    positions, *arrays = from_frame(frame.sort_values("position"), like)
    return to_frame(positions, work(*arrays))


def _only_column(frame: Any) -> np.ndarray:
    return np.array(frame["0"])
