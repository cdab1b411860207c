"""Moving rows between the workers by Dask's peer-to-peer shuffle, which takes frames.

A frame has each row's `position`, and the arrays as columns named by their number: "0", or "0.0", "0.1" for a matrix.
"""

from collections.abc import Iterator, Sequence

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, Future

from gbcomponents.cluster.connection import result_of


def to_frame(positions: np.ndarray, *arrays: np.ndarray) -> pd.DataFrame:
    columns = {"position": positions.astype(np.int64, copy=False)}
    for number, array in enumerate(arrays):
        columns |= dict(zip(_names(number, array), np.atleast_2d(array.T), strict=True))
    return pd.DataFrame(columns)


def from_frame(frame: pd.DataFrame, like: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the positions, and arrays that are shaped `like` those which went in."""
    yield np.array(frame["position"])
    for number, array in enumerate(like):
        yield np.array(frame[_names(number, array)], order="C").reshape(len(frame), *array.shape[1:])


def divide_by_key(client: Client, frames: list[Future], empty: pd.DataFrame, key: str, count: int) -> list[Future]:
    """Return the rows in so many buckets, with all rows of a key in one."""
    with client.as_current():
        table = dd.from_delayed(frames, empty, verify_meta=False)
        return _computed(client, table.shuffle(key, ignore_index=True, npartitions=count, shuffle_method="p2p"))


def divide_by_position(client: Client, frames: list[Future], spans: Sequence[slice]) -> list[Future]:
    """Return the rows of each span, in order, with their positions as the index. No span may be empty."""
    empty = result_of(client.submit(_without_rows, frames[0], pure=False))
    divisions = [0, *(span.stop for span in spans)]
    with client.as_current():
        table = dd.from_delayed(frames, empty, verify_meta=False)
        return _computed(client, table.set_index("position", divisions=divisions, shuffle_method="p2p"))


def _computed(client: Client, table: dd.DataFrame) -> list[Future]:
    return list(client.compute(table.to_delayed()))


def _names(number: int, array: np.ndarray) -> list[str]:
    return [str(number)] if array.ndim == 1 else [f"{number}.{column}" for column in range(array.shape[1])]


def _without_rows(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:0].copy()
