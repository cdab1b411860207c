"""The cells of a table that a caller holds in memory."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Cells, Notes, check_width, name_columns
from gbcomponents.tables.formats.arrow import flat_columns, to_frame
from gbcomponents.tables.formats.mixed import settle
from gbcore.columns.backends import without_arrow_types


def cells_in_memory(table: Any, read: ReadSettings, wanted: Sequence[str | None] = ()) -> Cells:
    """Return a pandas, Polars or Arrow table's rows by position. A `wanted` level of the index becomes a column."""
    if not isinstance(table, pd.DataFrame):
        notes = Notes()
        return Cells(to_frame(flat_columns(pa.table(table)), read, notes), "frame", notes)
    levels = [name for name in table.index.names if name is not None and name in wanted and name not in table]
    cells = cells_of_frame((table.reset_index(levels) if levels else table).reset_index(drop=True), read)
    for name in cells.frame.columns[cells.frame.dtypes == "object"]:
        cells.frame[name] = settle(cells.frame[name])
    return cells


def cells_of_frame(frame: pd.DataFrame, read: ReadSettings) -> Cells:
    """Return a frame's cells under its own index, with a distinct name for each column."""
    check_width(frame.shape[1], read)
    notes = Notes()
    names = name_columns(frame.columns, notes, trim=False)
    return Cells(without_arrow_types(frame.set_axis(names, axis=1)), "frame", notes)
