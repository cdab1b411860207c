"""Print Markdown tables that set the results of configs/paper beside the paper's figures.

    gbflow compare DATA_FOLDER --config configs/paper/rho.yaml --json > rho.json
    python benchmarks/reproduction.py rho.json [MORE.json ...]

The paper is Xie, Zhang and Xia, "Approximate Borderline Sampling using Granular-Ball for Classification Tasks"
(arXiv 2506.02366). Data sets are recognised by the file names in `PAPER_TREE`.
"""

import argparse
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

SAMPLERS = ["gbabs", "ggbs", "srs", "none"]
PAPER_TREE = {
    "credit_approval": (0.8577, 0.8145, 0.7968, 0.8145),
    "diabetes": (0.7351, 0.6936, 0.6825, 0.6902),
    "car_evaluation": (0.8851, 0.8737, 0.8763, 0.8744),
    "pumpkin_seeds": (0.8721, 0.8338, 0.8345, 0.8344),
    "banana": (0.8709, 0.8528, 0.8638, 0.8728),
    "page_blocks": (0.9667, 0.9606, 0.9592, 0.9646),
    "coil2000": (0.9348, 0.8969, 0.8913, 0.8965),
    "dry_bean": (0.9009, 0.8892, 0.8925, 0.8950),
    "htru2": (0.9761, 0.9576, 0.9662, 0.9680),
    "magic": (0.8396, 0.8152, 0.8152, 0.8129),
    "shuttle": (0.9994, 0.9983, 0.9995, 0.9998),
    "gas_sensor": (0.9693, 0.9684, 0.9675, 0.9750),
    "usps": (0.8846, 0.8843, 0.8826, 0.8843),
}
PAPER_WILCOXON = {"ggbs": 0.000244, "srs": 0.000488, "none": 0.010498}
PAPER_RATIOS = {  # those that its text states; the others are only plotted
    ("banana", "gbabs", 0.0): 0.29,
    ("credit_approval", "gbabs", 0.0): 0.84,
    ("coil2000", "ggbs", 0.0): 1.0,
    ("dry_bean", "gbabs", 0.2): 0.44,
    ("dry_bean", "ggbs", 0.2): 1.0,
}
PAPER_NOISE_RATES = (0.05, 0.1, 0.2, 0.3, 0.4)
PAPER_NOISE = {
    ("dt", "gbabs"): (0.8598, 0.8004, 0.6955, 0.5991, 0.5133),
    ("dt", "ggbs"): (0.8063, 0.7206, 0.6036, 0.5126, 0.4433),
    ("dt", "srs"): (0.8079, 0.7239, 0.5998, 0.5109, 0.4409),
    ("dt", "none"): (0.8097, 0.7239, 0.6037, 0.5126, 0.4431),
    ("xgboost", "gbabs"): (0.8719, 0.8243, 0.7325, 0.6384, 0.5449),
    ("xgboost", "ggbs"): (0.8658, 0.8165, 0.7155, 0.6200, 0.5295),
    ("xgboost", "srs"): (0.8643, 0.8126, 0.7106, 0.6100, 0.5206),
    ("xgboost", "none"): (0.8673, 0.8170, 0.7155, 0.6200, 0.5293),
    ("lightgbm", "gbabs"): (0.8660, 0.8166, 0.7338, 0.6422, 0.5515),
    ("lightgbm", "ggbs"): (0.8690, 0.8219, 0.7285, 0.6359, 0.5414),
    ("lightgbm", "srs"): (0.8669, 0.8184, 0.7203, 0.6257, 0.5303),
    ("lightgbm", "none"): (0.8685, 0.8222, 0.7281, 0.6361, 0.5416),
    ("knn", "gbabs"): (0.8642, 0.8213, 0.7262, 0.6315, 0.5432),
    ("knn", "ggbs"): (0.8633, 0.8155, 0.7138, 0.6096, 0.5173),
    ("knn", "srs"): (0.8622, 0.8141, 0.7089, 0.6061, 0.5158),
    ("knn", "none"): (0.8636, 0.8159, 0.7143, 0.6097, 0.5177),
    ("rf", "gbabs"): (0.8732, 0.8277, 0.7340, 0.6430, 0.5501),
    ("rf", "ggbs"): (0.8693, 0.8194, 0.7211, 0.6199, 0.5253),
    ("rf", "srs"): (0.8693, 0.8200, 0.7183, 0.6193, 0.5250),
    ("rf", "none"): (0.8698, 0.8203, 0.7206, 0.6196, 0.5246),
}
Document = dict[str, Any]


def decision_tree(results: pd.DataFrame, document: Document) -> Iterator[str]:
    ours = by_dataset(results.query("classifier == 'dt' and noise == 0"), "sampler", "accuracy")[SAMPLERS]
    paper = pd.DataFrame.from_dict(PAPER_TREE, orient="index", columns=SAMPLERS).reindex(ours.index)
    for accuracy in (ours, paper):
        accuracy.loc["Mean"] = accuracy.mean(skipna=False)
    yield "Accuracy, with the paper's in brackets."
    yield table(["Data set", *SAMPLERS], ([name, *map(beside, ours.loc[name], paper.loc[name])] for name in ours.index))
    tests = [test for test in document["tests"] if matches(test, against="gbabs", classifier="dt", noise=0)]
    yield table(
        ["gbabs against", "Won / lost", "Wilcoxon p", "With Holm's correction", "The paper's p"],
        (
            [
                test["sampler"],
                f"{test['losses']} / {test['wins']}",
                *(shown(p, ".6f") for p in (test["p_value"], test["p_holm"], PAPER_WILCOXON.get(test["sampler"]))),
            ]
            for test in tests
        ),
    )


def sampling_ratio(results: pd.DataFrame, _: Document) -> Iterator[str]:
    gbabs, ggbs = (by_dataset(results[results.sampler == name], "noise", "sampling_ratio") for name in SAMPLERS[:2])

    def pair(dataset: str, noise: float) -> str:
        return " / ".join(
            beside(ratios.loc[dataset, noise], PAPER_RATIOS.get((dataset, name, noise)), ".0%")
            for name, ratios in (("gbabs", gbabs), ("ggbs", ggbs))
        )

    yield "Rows kept by gbabs / ggbs at each noise rate, with the figures that the paper's text states in brackets."
    rows = [[dataset, *(pair(dataset, noise) for noise in gbabs)] for dataset in gbabs.index]
    rows.append(["gbabs keeps fewer on", *(f"{count} of {len(gbabs)}" for count in (gbabs < ggbs).sum())])
    yield table(["Data set", *(f"{noise:.0%}" for noise in gbabs)], rows)


def noise(results: pd.DataFrame, document: Document) -> Iterator[str]:
    ours = results.groupby(["classifier", "sampler", "noise"]).accuracy.mean(skipna=False).unstack()
    paper = pd.DataFrame(PAPER_NOISE, index=PAPER_NOISE_RATES).T.reindex(columns=ours.columns)
    lines = [line for line in PAPER_NOISE if line in ours.index]
    rates = [f"{rate:.0%}" for rate in ours]
    yield "Mean accuracy over the data sets at each noise rate, with the paper's mean over all 13 in brackets."
    yield table(
        ["Classifier", "Sampler", *rates], ([*line, *map(beside, ours.loc[line], paper.loc[line])] for line in lines)
    )

    def gain(classifier: str, rate: float) -> str:
        ours_gain, paper_gain = (
            100 * (f[rate][classifier, "gbabs"] - f[rate][classifier, "none"]) for f in (ours, paper)
        )
        wanted = {"sampler": "gbabs", "against": "none", "classifier": classifier, "noise": rate}
        passed = any(matches(test, **wanted) and (test["p_holm"] or 1) < 0.05 for test in document["tests"])
        return beside(ours_gain, paper_gain, "+.1f") + " \\*" * passed

    yield "Points of accuracy that gbabs adds to all rows. A star marks Wilcoxon's p below 0.05 with Holm's correction."
    classifiers = dict.fromkeys(classifier for classifier, _ in lines)
    yield table(["Classifier", *rates], ([name, *(gain(name, rate) for rate in ours)] for name in classifiers))


def g_mean(results: pd.DataFrame, document: Document) -> Iterator[str]:
    missing = results[results.status != "finished"].groupby("sampler").dataset.nunique()
    ranked = [name for name in document["settings"]["samplers"] if name not in missing]
    for score in ("g_mean_macro", "g_mean"):
        rows = []
        for rate, at_rate in results.query("classifier == 'dt'").groupby("noise"):
            scores = by_dataset(at_rate, "sampler", score)
            ranks = scores[ranked].rank(axis=1, ascending=False).mean()
            firsts = ((scores.gbabs == scores.max(axis=1)) & (scores.gbabs > 0)).sum()
            rows.append([f"{rate:.0%}", *(f"{rank:.1f}" for rank in ranks), f"{firsts} of {len(scores)}"])
        yield f"Mean rank by `{score}`{', the form that the paper reports' * (score != 'g_mean')}; 1 is best."
        yield table(["Noise", *ranked, "gbabs is first on"], rows)
    for name, count in missing.items():
        reason = results.reason[results.sampler == name].dropna().iloc[0]
        yield (
            f"{name} cannot run on {count} of the data sets ({reason}). "
            "It has no mean rank, and competes for first place where it runs."
        )


def rho(results: pd.DataFrame, _: Document) -> Iterator[str]:
    results = results.query("sampler == 'gbabs' and classifier == 'dt' and noise == 0")
    ratio, accuracy = by_dataset(results, "rho", "sampling_ratio"), by_dataset(results, "rho", "accuracy")
    for figures in (ratio, accuracy):
        figures.loc["Mean"] = figures.mean(skipna=False)
    spans = 100 * (accuracy.max(axis=1) - accuracy.min(axis=1))
    yield "Rows kept / accuracy at each rho, and the range of accuracy in points. The paper only plots these."
    yield table(
        ["Data set", *ratio, "Range"],
        (
            [
                name,
                *(f"{shown(ratio[value][name], '.0%')} / {shown(accuracy[value][name], '.3f')}" for value in ratio),
                shown(spans[name], ".1f"),
            ]
            for name in ratio.index
        ),
    )


EXPERIMENTS = {
    "paper-decision-tree": ("Decision tree", decision_tree),
    "paper-sampling-ratio": ("Sampling ratio", sampling_ratio),
    "paper-noise": ("Five classifiers under noise", noise),
    "paper-g-mean": ("G-mean ranks", g_mean),
    "paper-rho": ("Density tolerance", rho),
}


def render(document: Document) -> str:
    """Return the section for one output of `gbflow compare --json`."""
    settings = document["settings"]
    title, tabulate = EXPERIMENTS[settings["name"]]
    protocol = (
        f"{len(document['datasets'])} data sets, {settings['repeats']} × {settings['folds']}-fold cross-validation"
        + (f", at most {settings['max_rows']:,} rows of each" if settings["max_rows"] else "")
        + (f", {settings['test_labels']} test labels." if any(settings["noise"]) else ".")
    )
    return "\n\n".join([f"## {title}", protocol, *tabulate(pd.DataFrame(document["results"]), document)])


def by_dataset(results: pd.DataFrame, columns: str, values: str) -> pd.DataFrame:
    """Return a row for each data set, in the paper's order."""
    wide = results.pivot(index="dataset", columns=columns, values=values).astype(float)
    return wide.loc[[name for name in dict.fromkeys([*PAPER_TREE, *wide.index]) if name in wide.index]]


def matches(test: dict[str, Any], **wanted: object) -> bool:
    return all(test[key] == value for key, value in wanted.items())


def shown(value: float | None, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form)


def beside(ours: float, paper: float | None, form: str = ".3f") -> str:
    return shown(ours, form) + ("" if pd.isna(paper) else f" ({shown(paper, form)})")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("outputs", nargs="+", type=Path, help="files written by gbflow compare --json")
    sections = []
    for path in parser.parse_args().outputs:
        document = json.loads(path.read_text(encoding="utf-8"))
        if document.get("settings", {}).get("name") not in EXPERIMENTS:
            parser.error(f"{path} is not the result of a file in configs/paper. {document.get('error', '')}")
        sections.append(render(document))
    print("\n\n".join(sections))


if __name__ == "__main__":
    main()
