"""The forms in which an estimator takes the labels that a person has checked."""

import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gbcore.audit.checks import Checked
from gbcore.utils.inputs import class_positions

_WRAPPERS = ("gbcore", "sklearn", "imblearn")


def checked_rows(checked: Any, classes: np.ndarray, rows: int) -> Checked:
    """Read a mapping from positions to labels, or one label for each row with None or NaN where none is checked."""
    if checked is None:
        labels: dict[Any, Any] = {}
    elif _is_by_row(checked, rows):
        labels = pd.Series(list(checked), dtype=object).dropna().to_dict()
    elif isinstance(checked, Mapping | pd.Series) or np.ndim(checked) != 1 or not len(checked):
        labels = dict(checked)
        if labels and is_in_cross_validation():
            raise ValueError(
                "checked maps positions to labels, and cross-validation gives each fold other positions. Pass one "
                "label for each row instead, with None where none is checked; that is split with the rows."
            )
    else:
        raise ValueError(f"checked has {len(checked)} labels for {rows} rows. Give None where no label is checked.")
    for position in labels:
        if not isinstance(position, Integral) or not 0 <= int(position) < rows:
            raise ValueError(f"checked has the key {position!r}, and takes positions of rows, from 0 to {rows - 1}.")
    positions = sorted(labels)
    return Checked(np.array(positions, dtype=np.intp), class_positions([labels[at] for at in positions], classes))


def among_labelled(checked: Checked, positions: np.ndarray) -> Checked:
    """Number the checked rows as those at the ascending `positions` are."""
    if len(unknown := np.setdiff1d(checked.positions, positions)):
        raise ValueError(
            f"checked has a label for row {unknown[0]}, which has no vote. Add that label to the votes too."
        )
    return Checked(np.searchsorted(positions, checked.positions), checked.truth)


def _is_by_row(checked: Any, rows: int) -> bool:
    """A Series counts as a mapping if it is shorter than the table, or has no gap and all positions as its index."""
    if isinstance(checked, pd.Series):
        return len(checked) == rows and (checked.hasnans or set(checked.index) != set(range(rows)))
    return not isinstance(checked, Mapping) and np.ndim(checked) == 1 and len(checked) == rows


def is_in_cross_validation() -> bool:
    """Whether scikit-learn's model selection made this call. Nothing in the arguments shows that."""
    frame = inspect.currentframe()
    while frame and (module := frame.f_globals.get("__name__", "")).startswith(_WRAPPERS):
        if module.startswith("sklearn.model_selection"):
            return True
        frame = frame.f_back
    return False
