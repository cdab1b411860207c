"""Storing the hashes of a table's rows, and looking others up in them, a block at a time."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from gbcore.utils.per_row import map_rows, part_results

_LEAST_BLOCK = 2_000_000  # hashes, which take 16 MB
_MOST_BLOCKS = 16  # each takes a pass over the hashes that are looked up
_HASH = np.dtype("<u8")


class HashFile:
    """Stored hashes that are too many to load. A slice reads them from a temporary copy."""

    def __init__(self, source: IO[bytes], count: int) -> None:
        self._file, self._count = tempfile.TemporaryFile(prefix="gbflow-"), count  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        shutil.copyfileobj(source, self._file)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(self._count)
        self._file.seek(start * _HASH.itemsize)
        return np.frombuffer(self._file.read((stop - start) * _HASH.itemsize), _HASH)


def write_hashes(file: IO[bytes], hashes: np.ndarray) -> None:
    """Write what `np.save` would."""
    npy.write_array_header_1_0(file, {"descr": _HASH.str, "fortran_order": False, "shape": (len(hashes),)})
    for part in part_results(np.asarray, hashes, dtype=_HASH):
        file.write(part.tobytes())


def read_hashes(file: IO[bytes]) -> Any:
    """Return an array, or a `HashFile` if there are more than a block."""
    npy.read_magic(file)
    (count,), _, dtype = npy.read_array_header_1_0(file)
    if count > _LEAST_BLOCK:
        return HashFile(file, count)
    return np.frombuffer(file.read(), dtype, count)


def among(hashes: Any, others: Any) -> np.ndarray:
    """Flag the hashes that are also among the others. Either may be on a cluster, or a `HashFile`."""
    if isinstance(hashes, HashFile):
        return np.concatenate([among(block, others) for block in _blocks(hashes)])
    found = np.zeros(len(hashes), dtype=bool)
    for block in _blocks(others):
        found |= np.asarray(map_rows(_among_ascending, hashes, ascending=np.sort(block)))
    return found


def _blocks(hashes: Any) -> Iterator[np.ndarray]:
    size = max(_LEAST_BLOCK, -(-len(hashes) // _MOST_BLOCKS))
    return (hashes[start : start + size] for start in range(0, len(hashes), size))


def _among_ascending(hashes: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    order, found = np.argsort(hashes), np.empty(len(hashes), dtype=bool)  # searching in order is many times quicker
    found[order] = ascending.take(np.searchsorted(ascending, hashes[order]), mode="clip") == hashes[order]
    return found
