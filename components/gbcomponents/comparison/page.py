"""The comparison's HTML page, and its summary as text."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gbcomponents.comparison.advice import noise_name
from gbcomponents.comparison.findings import ComparisonResult
from gbcomponents.comparison.significance import ALPHA
from gbcomponents.comparison.summary import BLOCK, Summary, records
from gbcomponents.home import gbflow_home
from gbcomponents.report.charts import Axis
from gbcomponents.report.documents import write_document
from gbcomponents.report.page import SCORE_NAMES, markdown_table, markdown_text, percent, points, render_page
from gbcomponents.settings.comparison import ComparisonSettings

Series = dict[str, dict[str, float]]
_MOST_RESULTS = 3000  # rows of the full table, which keeps the page small
_MOST_DOTS = 100


@dataclass(frozen=True)
class Boxes:
    """A box plot of accuracy with a row for each sampler."""

    title: str
    axis: Axis
    rows: dict[str, tuple[list[float], list[float]]]
    """The three quartiles, and the single values."""


def write_page(findings: ComparisonResult, run_id: str) -> Path:
    """Write the page under the home folder, and return its path."""
    path = gbflow_home() / "comparisons" / run_id / "report.html"
    write_document(render_comparison(findings, run_id), path)
    return path


def summary_markdown(findings: ComparisonResult) -> str:
    """Return the recommendation and the standings as Markdown."""
    document = findings.document()
    advice = map(markdown_text, document["recommendation"].splitlines())
    return "\n\n".join([*advice, markdown_table(*standings_table(document))])


def standings_table(document: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of a short table of the standings, as plain text."""
    metric = document["settings"]["metric"]
    header = ["Flipped", "Sampler", "Kept", SCORE_NAMES[metric], "Points", "Rank", "Sample", "Train"]
    rows = []
    for row in document["standings"]:
        figures = ["", "cannot run", "", "", "", ""]
        if row["ran"] == row["contests"]:
            figures = [
                percent(row["sampling_ratio"], 0),
                f"{percent(row[metric])} ± {100 * row[f'{metric}_std']:.1f}",
                points(row["gain"]),
                f"{row['rank']:.1f}",
                f"{row['sampling_seconds']:.2f} s",
                f"{row['training_seconds']:.2f} s",
            ]
        rows.append([f"{100 * row['noise']:g}%", row["sampler"], *figures])
    return header, rows


def render_comparison(findings: ComparisonResult, run_id: str) -> str:
    """Return a page that loads nothing from elsewhere. It shows no values of single rows."""
    summary, document = findings.summary, findings.document()
    settings = summary.settings
    g_mean = "g_mean_macro" if settings.metric == "g_mean_macro" else "g_mean"
    return render_page(
        "gbcomponents.comparison",
        "comparison.html",
        document=document,
        settings=settings,
        run_id=run_id,
        failures=_failures(summary),
        ratio_by_noise=_by_noise(summary.blocks, "sampling_ratio", settings.scored_samplers),
        accuracy_by_noise={
            classifier: _by_noise(blocks, "accuracy", settings.scored_samplers)
            for classifier, blocks in summary.blocks.groupby("classifier", sort=False)
        },
        boxes=_boxes(summary),
        g_mean=g_mean,
        ranks=_ranks(summary, g_mean),
        by_rho=_by_rho(summary),
        command=_command(document["settings"]),
        noise_name=noise_name,
        most_results=_MOST_RESULTS,
        alpha=ALPHA,
    )


def _failures(summary: Summary) -> list[dict[str, Any]]:
    groups = summary.failures.groupby(["dataset", "sampler", "reason"], sort=False)
    return records(groups[["classifier", "noise"]].agg(lambda values: list(dict.fromkeys(values))).reset_index())


def _by_noise(blocks: pd.DataFrame, figure: str, samplers: list[str]) -> Series:
    means = blocks.groupby(["sampler", "noise"])[figure].mean(skipna=False)
    return {
        name: {f"{100 * rate:g}%": mean for rate, mean in means[name].items()} for name in samplers if name in means
    }


def _boxes(summary: Summary) -> dict[float, list[Boxes]]:
    """Show the data sets' means when there are several, and else the folds' scores."""
    settings, blocks = summary.settings, summary.blocks
    scores = blocks[blocks.groupby(["noise", "classifier", "sampler"]).failed_folds.transform("sum") == 0]
    if summary.cells.dataset.nunique() == 1:
        scores = summary.cells.merge(scores[[*BLOCK, "sampler", "rho"]])
    plots: dict[float, list[Boxes]] = {}
    for noise, at_noise in scores.groupby("noise"):
        axis = Axis.covering(at_noise.accuracy.min(), at_noise.accuracy.max())
        for classifier, rows in at_noise.groupby("classifier", sort=False):
            values = {name: rows.accuracy[rows.sampler == name] for name in settings.scored_samplers}
            boxes = {
                name: (each.quantile([0.25, 0.5, 0.75]).tolist(), each.tolist()[:_MOST_DOTS])
                for name, each in values.items()
                if len(each)
            }
            plots.setdefault(noise, []).append(Boxes(classifier, axis, boxes))
    return plots


def _ranks(summary: Summary, score: str) -> dict[float, dict[str, dict[str, Any]]]:
    """Rank the samplers on each data set by their mean over the classifiers. Ties share the better rank."""
    means = summary.blocks.groupby(["noise", "dataset", "sampler"], sort=False)[score].mean(skipna=False).dropna()
    ranks = means.groupby(["noise", "dataset"]).rank(method="min", ascending=False)
    tables: dict[float, dict[str, dict[str, Any]]] = {}
    for ((noise, dataset, sampler), mean), rank in zip(means.items(), ranks, strict=True):
        tables.setdefault(noise, {}).setdefault(dataset, {})[sampler] = (int(rank), mean)
    return tables


def _by_rho(summary: Summary) -> dict[str, dict[str, Series]]:
    """Return the rows kept and the accuracy on each data set, at the lowest noise rate, for samplers that use rho."""
    results = summary.results[summary.results.noise == summary.settings.noise[0]]
    charts: dict[str, dict[str, Series]] = {}
    for sampler, rows in results[results.sampler.isin(["audited", "gbabs", "gbabs-printed"])].groupby("sampler"):
        means = rows.groupby(["dataset", "rho"], sort=False)[["sampling_ratio", "accuracy"]].mean(skipna=False)
        charts[sampler] = {
            figure: {dataset: means[figure][dataset].to_dict() for dataset in rows.dataset.unique()} for figure in means
        }
    return charts if len(summary.settings.rho) > 1 else {}


def _command(settings: dict[str, Any]) -> str:
    defaults = ComparisonSettings(data=["."], target="").model_dump(mode="json")
    words = ["gbflow", "compare", *settings["data"]]
    for key, value in settings.items():
        if key == "data" or value == defaults[key]:
            continue
        if isinstance(value, dict):
            changed = {name: item for name, item in value.items() if item != defaults[key].get(name)}
            for name, item in changed.items():
                words += ["--set", f"{key}.{name}={json.dumps(item, ensure_ascii=False)}"]
        else:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [f"--{key.replace('_', '-')}", text]
    return shlex.join(words)
