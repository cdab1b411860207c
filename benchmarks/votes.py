"""The consensus of several votes a row, beside its peers: python benchmarks/votes.py DATA

`accuracy`: each row keeps two, then three, of its votes at random; rules keep all. Its peers need crowd-kit.
`models`: the votes of language models and rules, with the weakest annotator copied three times, and with 100 checks.
`second`: the best-covering annotator's labels get another's vote on a fifth of the rows: the most doubted, or any.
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
CHECKS = 100


def load(folder: Path, name: str, most: int = 100, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return the items that have a vote, the votes, and the true classes."""
    warnings.simplefilter("ignore")
    items, votes = (pd.read_parquet(folder / f"{name}.{part}.parquet") for part in ("items", "votes"))
    votes = votes.sample(frac=1, random_state=seed).drop_duplicates(["item", "source"]).groupby("item").head(most)
    items = items[items["item"].isin(votes["item"])].reset_index(drop=True)
    truth, classes = pd.factorize(items["true_label"], sort=True)
    rows, labels = pd.Index(items["item"]).get_indexer(votes["item"]), classes.get_indexer(votes["label"])
    return items, pd.DataFrame({"row": rows, "annotator": votes["source"].to_numpy(), "label": labels}), truth


def measure(folder: Path, name: str, most: int, seed: int) -> dict[str, object]:
    from cleanlab.multiannotator import get_label_quality_multiannotator
    from crowdkit.aggregation import DawidSkene

    items, votes, truth = load(folder, name, most, seed)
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


def measure_models(folder: Path, name: str, seed: int) -> dict[str, object]:
    (items, votes, truth), rng = load(folder, name), np.random.default_rng(seed)
    accuracy = (votes["label"] == truth[votes["row"]]).groupby(votes["annotator"]).agg(["mean", "size"])
    weak = votes[votes["annotator"] == accuracy.query("size >= size.median()")["mean"].idxmin()]
    copies = [weak.sample(frac=0.95, random_state=3 * seed + n).assign(annotator=f"copy {n}") for n in range(3)]
    if weak["label"].nunique() > 1:  # a rule's copies differ by their rows alone
        for copy in copies:
            copy["label"] = copy["label"].mask(rng.random(len(copy)) < 0.05, rng.permutation(copy["label"].to_numpy()))
    asked = rng.choice(len(truth), CHECKS, replace=False)
    fits = {
        "no checks": {"votes": votes},
        "weak copied": {"votes": pd.concat([votes, *copies])},
        "checks": {"votes": votes, "checked": dict(zip(asked, truth[asked], strict=True))},
    }
    auditors = {key: NoiseAuditor(n_jobs=1).fit(items[["text"]], **given) for key, given in fits.items()}
    found = auditors["checks"].annotators_.join(accuracy)
    return {
        "table": name,
        **{key: np.delete(each.consensus_ == truth, asked).mean() for key, each in auditors.items()},
        "best alone": accuracy["mean"][accuracy["size"] > len(truth) / 2].max(),
        "intervals that hold": found["mean"]
        .between(found["accuracy_low"] - 1e-9, found["accuracy_high"] + 1e-9)
        .mean(),
    }


def measure_second_vote(folder: Path, name: str, seed: int) -> dict[str, object]:
    """Among people, who each label a few rows, a row's first two votes stand for the two annotators."""
    items, votes, truth = load(folder, name, seed=seed)
    if votes["annotator"].nunique() < 10:
        best = (votes["label"] == truth[votes["row"]]).groupby(votes["annotator"]).sum().nlargest(2)
        first, second = (votes[votes["annotator"] == each] for each in best.index[::-1])
    else:
        first, second = (votes.groupby("row").nth(place) for place in (0, 1))
    first, second = first.assign(annotator="first"), second.assign(annotator="second")
    alone, size = NoiseAuditor(n_jobs=1).fit(items[["text"]], votes=first), len(truth) // 5
    choices = {
        "most doubted": np.argsort(-alone.noise_score_)[:size],
        "random": np.random.default_rng(seed).choice(len(truth), size, replace=False),
        "all rows": np.arange(len(truth)),
    }
    scores = {"table": name, "one vote": (alone.consensus_ == truth).mean()}
    for key, rows in choices.items():
        both = pd.concat([first, second[second["row"].isin(rows)]])
        scores[key] = (NoiseAuditor(n_jobs=1).fit(items[["text"]], votes=both).consensus_ == truth).mean()
    return scores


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
    parser.add_argument("parts", nargs="*", default=["accuracy", "models", "second", "cost"])
    arguments = parser.parse_args()
    if "accuracy" in arguments.parts:
        done = Parallel(-1)(
            delayed(measure)(arguments.data / "votes", *case, seed) for case in CASES for seed in range(3)
        )
        show("accuracy of the consensus", pd.DataFrame(done).groupby("case").mean())
    for part, work, tables in (
        ("models", measure_models, ["fed_stance", "comment_spam", "questions", "banking"]),
        ("second", measure_second_vote, ["fed_stance", "banking", "polarity", "senators"]),
    ):
        if part in arguments.parts:
            done = Parallel(-1)(
                delayed(work)(arguments.data / "votes", name, seed) for name in tables for seed in range(3)
            )
            show(part, pd.DataFrame(done).groupby("table").mean())
    if "cost" in arguments.parts:
        show(
            "seconds of an audit of 333,334 rows, with a million votes from 1,000 annotators", cost_of_a_million_votes()
        )


if __name__ == "__main__":
    main()
