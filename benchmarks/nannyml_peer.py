"""NannyML's estimates of accuracy and AUC: PYTHON benchmarks/nannyml_peer.py FOLDER ROWS

PYTHON is that of an environment with `nannyml` and `statsmodels`. FOLDER holds reference.csv and analysis.csv, and gets
estimates.csv, with a line for each run of ROWS rows.
"""

import os
import sys
import warnings
from pathlib import Path

os.environ["NML_DISABLE_USAGE_LOGGING"] = "1"
warnings.simplefilter("ignore")

import nannyml  # noqa: E402
import pandas as pd  # noqa: E402

SCORES = ["accuracy", "roc_auc"]

folder, rows = Path(sys.argv[1]), int(sys.argv[2])
reference, analysis = (
    pd.read_csv(folder / f"{name}.csv").assign(predicted=lambda frame: (frame["proba"] > 0.5).astype(int))
    for name in ("reference", "analysis")
)
columns = {"y_pred_proba": "proba", "y_pred": "predicted", "y_true": "label"}
estimator = nannyml.CBPE(metrics=SCORES, chunk_size=rows, problem_type="classification_binary", **columns)
found = estimator.fit(reference).estimate(analysis).filter(period="analysis").to_df()
pd.DataFrame({score: found[score, "value"] for score in SCORES}).to_csv(folder / "estimates.csv")
