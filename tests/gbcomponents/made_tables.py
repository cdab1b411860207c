"""Small tables for the tests of the steps between reading and publishing."""

import numpy as np
import pandas as pd

from gbcomponents.settings import Settings
from gbcomponents.tables import table_from_frame


def blobs(sizes=(100, 100), labels=("no", "yes", "maybe"), spread=1.0, seed=0):
    """One round cloud a class, in two features, neither of which separates the classes alone."""
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    points = np.array([[0, 0], [3, 3], [0, 6]])[codes] + rng.normal(0, spread, (len(codes), 2))
    return pd.DataFrame({"a": points[:, 0], "b": points[:, 1], "label": [labels[code] for code in codes]})


def settings_of(**given):
    return Settings.model_validate({"data": "rows.csv", "target": "label", "name": "rows", "n_jobs": 1, **given})


def table_of(frame, settings=None):
    return table_from_frame(frame, (settings or settings_of()).table)
