"""In which direction each column moves a model's prediction of the sought class."""

from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.tables import AnyTable, conform
from gbcore.utils.seeding import fixed_draw

_ROWS = 200  # SHAP values of large trees are slow, and this many show a direction
_FEWEST_OF_A_LEVEL = 5
_CLEAR_TREND = 0.5  # a rank correlation between a column's values and their contributions


def directions(model: Model, table: AnyTable, sought: Any, *, name_levels: bool = True) -> dict[str, str]:
    """Return for each column which of its values speak for the sought class, if the model can be explained."""
    if not model.can_explain or sought not in model.classes:
        return {}
    features = conform(table.at(fixed_draw(len(table), _ROWS)).load().frame, model.schema)
    try:
        contributions, found = model.explain(features, sought), {}
    except InputError:
        return {}
    for name, cells in features.items():
        role, effects = model.schema.roles[str(name)], contributions[name]
        if role in ("numeric", "datetime") and cells.nunique() > 1 and effects[cells.notna()].nunique() > 1:
            trend = cells.rank().corr(effects.rank())
            words = ("earlier", "later") if role == "datetime" else ("lower", "higher")
            found[str(name)] = f"{words[int(trend > 0)]} values" if abs(trend) > _CLEAR_TREND else "no single direction"
        elif role == "categorical" and name_levels:
            by_level = effects.groupby(cells.fillna("(missing)")).agg(["mean", "size"])
            means = pd.Series(by_level["mean"][by_level["size"] >= _FEWEST_OF_A_LEVEL])
            if len(means) > 1 and np.ptp(means) > 0:
                found[str(name)] = f"{means.idxmax()!r} most"
    return found
