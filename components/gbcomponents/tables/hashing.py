"""Hashes of a table's content that do not depend on how it is stored.

Splits and versions rest on these values, so changing any of them is a change of format.
"""

import hashlib
import tempfile
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api import types

from gbcomponents.tables.columns.text import as_text, holds_vectors, is_number, unbox
from gbcomponents.tables.table import Table

_SPOOLED_BYTES = 10_000_000
_MISSING, _LARGE, _TIME = np.uint64(0x6D697373696E6721), np.uint64(0x6C61726765696E74), np.uint64(0x74696D657374616D)


def row_hashes(frame: pd.DataFrame) -> np.ndarray:
    """Return one uint64 a row, the same for any column order, and for 1 or 1.0, category or text."""
    total = np.zeros(len(frame), dtype=np.uint64)
    names = _hash_texts(np.array([str(name) for name in frame.columns], dtype=object))
    for name, (_, column) in zip(names, frame.items(), strict=True):
        total += _mix(_cell_hashes(column) ^ name)
    return _mix(total)


def key_hashes(keys: pd.Series) -> np.ndarray:
    """Return one uint64 for each of the rows' keys, whatever their column is called."""
    return row_hashes(keys.to_frame("row key"))


def hash_keys(table: Table) -> np.ndarray:
    return key_hashes(table.keys)


def hash_features(table: Table) -> np.ndarray:
    return row_hashes(table.frame[table.schema.features])


def column_hashes(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return one uint64 for each cell, by column."""
    return {str(name): _cell_hashes(column) for name, column in frame.items()}


class Digest:
    """A SHA-256 over every name and cell of a frame that arrives in parts. The index is no part of it.

    The hash runs column by column, so the cells of a large frame wait in a temporary file until the last part is in.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES, prefix="gbflow-")  # noqa: SIM115
        self._spans: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self.rows = 0

    def add(self, columns: Mapping[str, np.ndarray]) -> None:
        """Take the `column_hashes` of the next rows."""
        self.rows += len(next(iter(columns.values()), ()))
        for name, hashes in columns.items():
            self._spans[name].append((self._file.tell(), self._file.write(hashes.astype("<u8").tobytes())))

    def finish(self) -> str:
        digest = hashlib.sha256(repr((self.rows, len(self._spans))).encode())
        with self._file as file:
            for name, spans in self._spans.items():
                digest.update(hashlib.sha256(name.encode()).digest())
                for start, size in spans:
                    file.seek(start)
                    digest.update(file.read(size))
        return digest.hexdigest()


def frame_digest(frame: pd.DataFrame) -> str:
    """Return the `Digest` of a whole frame."""
    digest = Digest()
    digest.add(column_hashes(frame))
    return digest.finish()


def _mix(values: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(values)


def _hash_texts(texts: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(texts, hash_key="gbflow-cells-v01", categorize=False)


def _cell_hashes(column: pd.Series) -> np.ndarray:
    column = unbox(column)
    if is_number(column):
        hashes = _number_hashes(column)
    elif types.is_datetime64_any_dtype(column.dtype):
        micros = column.dt.as_unit("us").array.asi8.view(np.uint64)
        hashes = _mix(micros ^ _TIME) + column.dt.nanosecond.fillna(0).to_numpy(dtype=np.uint64)
    elif holds_vectors(column):
        digests = (hashlib.sha256(np.asarray(cell, dtype="<f8").tobytes()).digest()[:8] for cell in column.array)
        hashes = np.frombuffer(b"".join(digests), dtype="<u8")
    elif isinstance(column.dtype, pd.CategoricalDtype):
        hashes = np.append(_cell_hashes(pd.Series(column.cat.categories)), _MISSING)[column.cat.codes]
    else:
        codes, distinct = pd.factorize(as_text(column))
        hashes = np.append(_hash_texts(distinct.to_numpy(dtype=object)), _MISSING)[codes]
    return np.where(pd.isna(column.array), _MISSING, hashes)


def _number_hashes(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0  # the sum makes -0.0 into 0.0
    hashes = _mix(values.view(np.uint64))
    # From 2^53 on, neighbouring integers share a float.
    large = (np.abs(values) >= 2.0**53) & (np.abs(values) <= 2.0**64)
    if large.any():
        exact = np.array([str(int(value)) for value in column[large]], dtype=object)
        hashes[large] = _hash_texts(exact) ^ _LARGE
    return hashes
