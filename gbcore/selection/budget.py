"""The most rows that a sample may keep."""

from numbers import Integral, Real

import numpy as np

Budget = int | float | None


def budget_rows(budget: float, y: np.ndarray, protected: np.ndarray) -> int:
    """Return a budget as a count of rows, if it leaves room for every class and every protected row."""
    whole = isinstance(budget, Integral)
    if isinstance(budget, bool) or not isinstance(budget, Real) or not (budget >= 1 if whole else 0 < budget <= 1):
        raise ValueError(f"The budget must be a share in (0, 1] or a whole count of rows, not {budget!r}.")
    rows = int(budget) if whole else int(budget * len(y) + 1e-9)
    needed = int(protected.sum()) + np.count_nonzero(np.bincount(y[~protected]))
    if rows < needed:
        what = "the protected rows and one row of each other class" if protected.any() else "one row of each class"
        raise ValueError(f"A budget of {rows} rows cannot hold {what}. Raise it to at least {needed} rows.")
    return rows
