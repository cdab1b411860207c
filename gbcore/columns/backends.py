"""Columns that pandas keeps in Arrow's types, as `dtype_backend="pyarrow"` makes them."""

import pandas as pd


def without_arrow_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the same cells in pandas' usual types. Arrow's lack much of their arithmetic and time handling."""
    places = [place for place, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.ArrowDtype)]
    if not places:
        return frame
    frame = frame.copy(deep=False)
    for place in places:
        frame.isetitem(place, _converted(frame.iloc[:, place]))
    return frame


def _converted(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iu" and column.hasnans:  # as floats, they would lose digits
        return column.astype("Int64" if column.dtype.kind == "i" else "UInt64")
    return column.array.__arrow_array__().to_pandas(date_as_object=False).set_axis(column.index)
