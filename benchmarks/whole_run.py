"""The time and memory of whole commands: python benchmarks/whole_run.py DATA [mixed] [fixed] [wide] [--rows N ...]

`mixed` is rows of adult, `fixed` the cost of commands on a small table, and `wide` text and embeddings.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from commits import environment_of
from lightgbm import LGBMClassifier
from memory import Timed
from workloads import mixed_rows, show

SMALL_ROWS, WARMING_ROWS = 500, 100_000
IMPORTS = "import os; os.environ['DO_NOT_TRACK'] = 'true'; from prefect import flow; from mlflow import MlflowClient"
PLAIN_STAGES = """
import sys, gbcomponents as gb
train, test = gb.split(gb.validate(gb.read(sys.argv[1], target="Churn")))
gb.evaluate(gb.train(gb.sample(gb.granulate(gb.audit(train)))), test)
"""


def run(frame: pd.DataFrame, folder: Path, name: str, env: dict[str, str] | None = None) -> Timed:
    frame.to_parquet(folder / f"{name}.parquet", index=False)
    return Timed("-m", "gbflow", "run", folder / f"{name}.parquet", "--target", "label", "--force", "--json", env=env)


def mixed(data: Path, folder: Path, options: argparse.Namespace) -> None:
    """Each cost is beyond that of a run on `SMALL_ROWS` rows with the same code."""
    adult, records, stages = pd.read_parquet(data / "business" / "adult.parquet"), {}, {}
    with environment_of(options.beside) as earlier:
        sides = {"now": None, options.beside: earlier}
        for env in sides.values():  # creates the databases, and compiles every kernel
            run(mixed_rows(adult, WARMING_ROWS), folder, "warming", env)
        small = {side: run(mixed_rows(adult, SMALL_ROWS), folder, "small", env) for side, env in sides.items()}
        for rows in options.rows:
            frame = mixed_rows(adult, rows)
            X, start = peers.native(frame.drop(columns="label"))[0], time.perf_counter()
            LGBMClassifier(verbose=-1).fit(X, frame["label"])
            fit = time.perf_counter() - start
            for side, env in sides.items():
                timed = run(frame, folder, f"mixed-{rows}", env)
                stages[rows, side] = pd.DataFrame(timed.stages).T
                records[rows, side] = {
                    "run s": timed.seconds,
                    "beyond s": timed.seconds - small[side].seconds,
                    "fits": (timed.seconds - small[side].seconds) / fit,
                    "peak MB": timed.peak,
                    "test AUC": json.loads(timed.output)["metrics"]["roc_auc"],
                }
    show("mixed rows", pd.DataFrame(records).T)
    show("stages", pd.concat(stages, axis=1))


def fixed(data: Path, folder: Path, _options: argparse.Namespace) -> None:
    table = data / "raw" / "Telco-Customer-Churn.csv"
    retrain = ["-m", "gbflow", "run", table, "--target", "Churn", "--name", "telco"]
    commands = {
        "imports": ["-c", IMPORTS],
        "retrain": [*retrain, "--force"],
        "nothing has changed": retrain,
        "plain stages": ["-c", PLAIN_STAGES, table],
        "predict": ["-m", "gbflow", "predict", "telco", table, "--out", folder / "answers.csv"],
    }
    seconds = pd.Series(
        {name: np.median([Timed(*command).seconds for _ in range(3)]) for name, command in commands.items()}
    )
    show("fixed cost", pd.DataFrame({"s": seconds, "imports": seconds / seconds["imports"]}))


def wide(data: Path, folder: Path, _options: argparse.Namespace) -> None:
    """Each text is the start of one review and the end of another of its class, so that hardly any two are equal."""
    reviews, rng, runs = pd.read_parquet(data / "rich-columns" / "app_reviews.parquet"), np.random.default_rng(0), {}
    for rows in (20_000, 200_000):
        starts = reviews.sample(rows, replace=True, random_state=0, ignore_index=True)
        ends = starts.groupby("label")["reviewText"].transform(lambda texts: rng.permutation(texts.to_numpy()))
        runs[f"text, {rows:,} rows"] = run(
            starts.assign(reviewText=starts["reviewText"].str[:90] + ends.str[90:]), folder, f"text-{rows}"
        )
    for rows in (5_000, 50_000):
        y = rng.integers(3, size=rows)
        vectors = (rng.normal(size=(rows, 768)) + 0.08 * rng.normal(size=(3, 768))[y]).astype(np.float32)
        runs[f"768-wide embedding, {rows:,} rows"] = run(
            pd.DataFrame({"vector": list(vectors), "label": y}), folder, f"vectors-{rows}"
        )
    show(
        "wide columns", pd.DataFrame({name: {"s": each.seconds, "peak MB": each.peak} for name, each in runs.items()}).T
    )


def main() -> None:
    parts = {part.__name__: part for part in (mixed, fixed, wide)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--beside", default="ed170bd", help="the commit that `mixed` is compared with")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GBFLOW_HOME"] = f"{folder}/home"
        for part in arguments.parts:
            parts[part](arguments.data.resolve(), Path(folder), arguments)


if __name__ == "__main__":
    main()
