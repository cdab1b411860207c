"""The features in the types that the training table had, for an estimator that takes the columns as they came.

Later rows come from files, dicts and JSON in other types. They are read as for any model, and then typed back.
"""

from typing import Self

import numpy as np
import pandas as pd
from pandas.api import types
from pydantic import BaseModel, ConfigDict

from gbcomponents.tables import Schema, conform
from gbcomponents.tables.schema import align_columns

Level = bool | int | float | str


class OwnColumn(BaseModel):
    model_config = ConfigDict(frozen=True)

    dtype: str
    originals: dict[str, Level] = {}
    """The levels that were not the text which `conform` makes of them."""
    categories: list[Level] = []
    is_ordered: bool = False

    @classmethod
    def fit(cls, cells: pd.Series, conformed: pd.Series, role: str) -> Self:
        originals, dtype = {}, cells.dtype
        if role == "categorical":
            is_first = (~conformed.duplicated() & conformed.notna()).to_numpy()
            pairs = zip(conformed[is_first].tolist(), cells[is_first].tolist(), strict=True)
            originals = {text: cell for text, cell in pairs if text != cell and isinstance(cell, Level)}
        if not isinstance(dtype, pd.CategoricalDtype):
            return cls(dtype=str(dtype), originals=originals)
        categories = [each if isinstance(each, Level) else str(each) for each in dtype.categories.tolist()]
        return cls(dtype="category", originals=originals, categories=categories, is_ordered=bool(dtype.ordered))

    def restore(self, cells: pd.Series) -> pd.Series:
        """Type conformed cells back. Where that would lose a gap or a fraction, they stay as they are."""
        if self.originals:
            cells = cells.astype(object).map(lambda text: self.originals.get(text, text))
        if self.dtype == "category":
            unseen = [each for each in cells.dropna().unique() if each not in set(self.categories)]
            return cells.astype(pd.CategoricalDtype([*self.categories, *unseen], self.is_ordered))
        dtype = types.pandas_dtype(self.dtype)
        if isinstance(dtype, pd.DatetimeTZDtype) and cells.dt.tz is None:
            cells = cells.dt.tz_localize(dtype.tz, ambiguous=np.ones(len(cells), bool), nonexistent="shift_forward")
        elif dtype.kind == "m":
            cells = pd.to_timedelta(cells, unit="s")
        elif dtype.kind in "biuf":
            cells = pd.to_numeric(cells, errors="coerce").astype(float)
            loses_gaps = cells.hasnans and not types.is_extension_array_dtype(dtype)
            if dtype.kind != "f" and (loses_gaps or (cells % 1 > 0).any() or (cells.astype(dtype) != cells).any()):
                return cells
        return cells.astype(dtype)


class OwnColumns(BaseModel):
    model_config = ConfigDict(frozen=True)

    columns: dict[str, OwnColumn]

    @classmethod
    def fit(cls, frame: pd.DataFrame, schema: Schema) -> Self:
        conformed = conform(frame, schema)
        return cls(
            columns={name: OwnColumn.fit(frame[name], conformed[name], schema.roles[name]) for name in conformed}
        )

    def of(self, frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
        """Return the features of any rows. Numbers and times that have their type already are not touched."""
        given, conformed, columns = align_columns(frame, schema), conform(frame, schema), {}
        for name, column in self.columns.items():
            is_typed = schema.roles[name] in ("numeric", "datetime") and str(given[name].dtype) == column.dtype
            is_kept = is_typed and given[name].dtype.kind in "iumM" and not schema.missing
            columns[name] = given[name] if is_kept else column.restore(conformed[name])
        return pd.DataFrame(columns, index=frame.index)
