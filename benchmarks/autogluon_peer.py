"""AutoGluon on one table: PYTHON benchmarks/autogluon_peer.py FOLDER SECONDS

PYTHON is that of an environment with `autogluon.tabular[lightgbm,catboost]`. FOLDER holds train.parquet and
test.parquet, and gets proba.npy.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from autogluon.tabular import TabularPredictor

MODELS = {"GBM": [{}, {"extra_trees": True}], "CAT": {}, "RF": {}, "XT": {}, "LR": {}}

folder, seconds = Path(sys.argv[1]), float(sys.argv[2])
train, test = (pd.read_parquet(folder / f"{name}.parquet") for name in ("train", "test"))
times = dict.fromkeys(test.select_dtypes("datetime"), "datetime64[ns]")  # the only unit that AutoGluon reads rightly
train, test = train.astype(times), test.astype(times)
predictor = TabularPredictor("label", eval_metric="log_loss", path=str(folder / "models"), verbosity=0)
predictor.fit(
    train,
    hyperparameters=MODELS,
    num_bag_folds=5,
    time_limit=seconds,
    num_cpus=1,
    ag_args_ensemble={"fold_fitting_strategy": "sequential_local"},
)
np.save(folder / "proba.npy", predictor.predict_proba(test).sort_index(axis=1).to_numpy())
