"""Whatever a caller passes as features, as a pandas DataFrame with a kind for each column."""

import warnings
from typing import Any

import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from gbcore.columns.backends import without_arrow_types
from gbcore.columns.kinds import Kind, kind_of, refine, typed


def as_frame(X: Any) -> pd.DataFrame:
    """Return a pandas or Polars frame, an Arrow table, an array or a list of rows with distinct names as text."""
    if isinstance(X, pd.DataFrame):
        frame = X
    elif hasattr(X, "to_pandas"):
        try:
            frame = X.to_pandas()
        except TypeError:  # an Arrow table made from pandas may name types that pandas cannot read back
            frame = X.to_pandas(ignore_metadata=True)
    elif isinstance(X, list | tuple) and len(X) and all(isinstance(row, list | tuple) for row in X):
        frame = pd.DataFrame(X)  # an array would turn the numbers of mixed rows into text
    else:
        array = check_array(X, dtype=None, accept_sparse=True, ensure_all_finite=False, input_name="X")
        frame = pd.DataFrame(array.toarray() if sparse.issparse(array) else array)
    if 0 in frame.shape:
        raise ValueError(f"X must be a table with at least one row and one column; its shape is {frame.shape}.")
    names = pd.Index(map(str, frame.columns))
    names = names if names.is_unique else pd.Index(f"{name} ({place})" for place, name in enumerate(names))
    return without_arrow_types(frame.set_axis(names, axis=1).reset_index(drop=True))


def find_kinds(frame: pd.DataFrame) -> dict[str, Kind]:
    """Return the kind of each column, as a run finds the roles of a table's."""
    kinds: dict[str, Kind] = {}
    for name in frame:
        kind = kind_of(frame[name])
        cells = frame[name] if frame[name].dtype.kind in "iuf" else typed(frame[name], kind)
        kinds[name], reason = refine(cells, kind, is_first=not kinds and not name.isdigit())
        if kind == "embedding" and reason:
            warnings.warn(f"Column {name!r} is ignored: it holds {reason}, so it is no embedding.", stacklevel=4)
    if set(kinds.values()) == {"ignored"}:
        kinds[frame.columns[0]] = "numeric"  # nothing can be learned, which the audit then says
    return kinds
