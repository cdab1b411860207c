"""Frames in Arrow's types give what frames in pandas' usual types give, in runs and in the estimators."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gbcomponents.settings import Settings
from gbcomponents.tables import conform, table_from_frame
from gbcore.columns.encoder import Encoder
from gbcore.columns.frames import as_frame, find_kinds

ROWS = 30
TIMES = [datetime.datetime(2024, 1, 1) + datetime.timedelta(hours=7 * row) for row in range(ROWS)]
COLUMNS = {
    "at": ("datetime", TIMES),
    "zoned": ("datetime", [time.replace(tzinfo=datetime.UTC) for time in TIMES]),
    "day": ("datetime", [time.date() for time in TIMES]),
    "clock": ("datetime", [time.time() for time in TIMES]),
    "wait": ("numeric", [time - TIMES[0] for time in TIMES]),
    "count": ("numeric", [row % 7 for row in range(ROWS)]),
    "price": ("numeric", [Decimal(row) / 4 for row in range(ROWS)]),
    "town": ("categorical", ["abc"[row % 3] for row in range(ROWS)]),
    "raw": ("categorical", [bytes([200 + row % 3]) for row in range(ROWS)]),
    "vector": ("embedding", [[row / 3, row % 2] for row in range(ROWS)]),
    "tags": ("ignored", [["a", "b", "c"][: row % 4] for row in range(ROWS)]),
}
TABLE = pa.table({name: [*cells[:-1], None] for name, (_, cells) in COLUMNS.items()})
KINDS = {name: kind for name, (kind, _) in COLUMNS.items()}
BACKED = TABLE.to_pandas(types_mapper=pd.ArrowDtype)
Y = np.arange(ROWS) % 2


def encoded(X):
    frame = as_frame(X)
    with pytest.warns(UserWarning, match="'tags' is ignored"):
        assert find_kinds(frame) == KINDS
    return Encoder.fit(frame, KINDS, Y, np.arange(ROWS), np.arange(ROWS) % 5).view(frame, "trees")


@pytest.mark.parametrize(
    "X", [BACKED, TABLE, pl.from_arrow(TABLE), pa.table(BACKED)], ids=["backed", "arrow", "polars", "arrow of backed"]
)
def test_the_estimators_encode_them_alike(X):
    np.testing.assert_array_equal(encoded(X), encoded(TABLE.to_pandas()))


def test_runs_read_them_alike(read, tmp_path):
    settings = Settings(data="memory", target="label").table
    usual = table_from_frame(TABLE.to_pandas().assign(label=Y), settings)
    BACKED.assign(label=Y).to_parquet(tmp_path / "t.parquet")
    for table in (table_from_frame(BACKED.assign(label=Y), settings), read(tmp_path / "t.parquet")):
        assert table.schema.roles == KINDS
        for rows in (table.frame, BACKED):
            pd.testing.assert_frame_equal(conform(rows, table.schema), conform(usual.frame, usual.schema))
    assert all(isinstance(dtype, pd.ArrowDtype) for dtype in BACKED.dtypes)
