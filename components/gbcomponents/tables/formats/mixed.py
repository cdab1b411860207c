"""Types a column of Python objects, unless that would lose what its cells are."""

import numpy as np
import pandas as pd

from gbcomponents.tables.columns.text import unbox


def settle(column: pd.Series) -> pd.Series:
    """Give the cells the type that they share. Lists stay lists, and numbers among text stay numbers."""
    if column.dtype != object:
        return column
    kinds = set(map(type, column.dropna()))
    is_mixed = str in kinds and bool(kinds & {int, float})
    return column if is_mixed or kinds & {list, np.ndarray} else unbox(column)
