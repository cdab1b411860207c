"""A made-up table of customers, with a key, numbers, text, gaps and some wrong labels."""

import numpy as np
import pandas as pd


def customers(rows=240, *, seed=0, wrong=0.08, first_key=1):
    random = np.random.default_rng(seed)
    leaves = random.random(rows) < 0.4
    label = leaves ^ (random.random(rows) < wrong)
    return pd.DataFrame(
        {
            "customer": [f"{key:05d}" for key in range(first_key, first_key + rows)],
            "months": np.round(random.normal(np.where(leaves, 14, 40), 7).clip(1)).astype(int),
            "fee": np.round(random.normal(np.where(leaves, 80, 50), 10), 2),
            "calls": pd.Series(random.poisson(np.where(leaves, 4, 2)), dtype="Int64").mask(random.random(rows) < 0.05),
            "plan": np.where(random.random(rows) < np.where(leaves, 0.9, 0.2), "monthly", "yearly"),
            "outcome": np.where(label, "left", "stayed"),
        }
    )
