"""The consensus of several votes a row, beside its peers: python benchmarks/votes.py DATA

Each row keeps two, then three, of its votes at random; rules keep all. The peers need `pip install crowd-kit`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.datasets import make_classification
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from workloads import show

from gbcore import NoiseAuditor

CASES = [(name, most) for name in ("polarity", "senators") for most in (2, 3)] + [("questions", 100)]


def measure(folder: Path, name: str, most: int, seed: int) -> dict[str, object]:
    from cleanlab.multiannotator import get_label_quality_multiannotator
    from crowdkit.aggregation import DawidSkene

    warnings.simplefilter("ignore")
    items, votes = (pd.read_parquet(folder / f"{name}.{part}.parquet") for part in ("items", "votes"))
    votes = votes.sample(frac=1, random_state=seed).drop_duplicates(["item", "source"]).groupby("item").head(most)
    items = items[items["item"].isin(votes["item"])].reset_index(drop=True)
    truth, classes = pd.factorize(items["true_label"], sort=True)
    rows, labels = pd.Index(items["item"]).get_indexer(votes["item"]), classes.get_indexer(votes["label"])
    votes = pd.DataFrame({"row": rows, "annotator": votes["source"].to_numpy(), "label": labels})

    counts = pd.crosstab(votes["row"], votes["label"]).to_numpy()
    majority = (counts + np.random.default_rng(seed).random(counts.shape) / 2).argmax(axis=1)
    words = TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True).fit_transform(items["text"])
    proba = cross_val_predict(LogisticRegression(C=4, max_iter=300), words, majority, cv=5, method="predict_proba")
    wide = votes.pivot(index="row", columns="annotator", values="label")
    answers = {
        "majority": majority,
        "Dawid-Skene": DawidSkene().fit_predict(votes.set_axis(["task", "worker", "label"], axis=1)).sort_index(),
        "CROWDLAB": get_label_quality_multiannotator(wide, proba, verbose=False)["label_quality"]["consensus_label"],
        "gbflow": NoiseAuditor(n_jobs=1).fit(items[["text"]], votes=votes).consensus_,
    }
    return {"case": f"{name}, {most} votes" if most < 100 else name} | {
        method: (np.asarray(answer) == truth).mean() for method, answer in answers.items()
    }


def cost_of_a_million_votes() -> pd.DataFrame:
    X, y = make_classification(333_334, 10, random_state=0)
    rng, rows = np.random.default_rng(0), np.repeat(np.arange(len(y)), 3)
    annotators = (rng.integers(1000, size=len(y))[rows] + np.resize([0, 1, 2], len(rows))) % 1000
    votes = pd.DataFrame({"row": rows, "annotator": annotators, "label": y[rows] ^ (rng.random(len(rows)) < 0.2)})
    NoiseAuditor().fit(X[:500], y[:500])
    seconds = {}
    for name, given in {"one label": {"y": votes["label"][::3]}, "votes": {"votes": votes}}.items():
        start = time.perf_counter()
        NoiseAuditor().fit(X, **given)
        seconds[name] = time.perf_counter() - start
    return pd.DataFrame([seconds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder votes")
    parser.add_argument("parts", nargs="*", default=["accuracy", "cost"])
    arguments = parser.parse_args()
    if "accuracy" in arguments.parts:
        done = Parallel(-1)(
            delayed(measure)(arguments.data / "votes", *case, seed) for case in CASES for seed in range(3)
        )
        show("accuracy of the consensus", pd.DataFrame(done).groupby("case").mean())
    if "cost" in arguments.parts:
        show(
            "seconds of an audit of 333,334 rows, with a million votes from 1,000 annotators", cost_of_a_million_votes()
        )


if __name__ == "__main__":
    main()
