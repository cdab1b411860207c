"""The columns that speak against a row's label."""

import numpy as np

from gbcore.audit.noise_model import NoiseModel
from gbcore.data.rows import Rows
from gbcore.learning.contributions import by_column
from gbcore.learning.families.lightgbm import LightGBM

_MOST_COLUMNS = 3
_LEAST_SHARE = 0.25  # of the strongest column's contribution


def columns_against(rows: Rows, model: NoiseModel, positions: np.ndarray) -> list[list[str]]:
    """Return for each row the columns that most favour the likeliest other class over its label, strongest first.

    They go by the SHAP values of the audit's LightGBM that has not seen the row.
    """
    ascending, place = np.unique(positions, return_inverse=True)
    X, given, columns = rows.matrix("trees")[ascending], rows.y[ascending], list(rows.encoder.kinds)
    others = np.where(np.arange(rows.classes) == given[:, None], -1, model.proba[ascending]).argmax(axis=1)
    against, folds = np.zeros((len(X), X.shape[1] + 1)), model.folds[ascending]
    for fold in np.unique(folds):
        at = np.flatnonzero(folds == fold)
        values, each = LightGBM(model.boosters.boosters[fold], "trees").explain(X[at]), np.arange(len(at))
        against[at] = values[each, others[at]] - values[each, given[at]]
    found = []
    for strengths in by_column(against, rows.encoder.sources("trees"), columns)[place]:
        strongest = np.argsort(-strengths)[:_MOST_COLUMNS]
        found.append([columns[at] for at in strongest if strengths[at] > max(0, _LEAST_SHARE * strengths.max())])
    return found
