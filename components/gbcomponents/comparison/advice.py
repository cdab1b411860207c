"""Turns the tests into a plain recommendation."""

from dataclasses import dataclass
from itertools import product

import pandas as pd

from gbcomponents.comparison.significance import ALL_CLASSIFIERS, ALPHA, PairedTest
from gbcomponents.comparison.summary import Summary
from gbcomponents.report.page import SCORE_NAMES, percent, points

NOTABLE = 0.01
"""A change in a score that matters in practice."""
NOTABLE_RATIO = 1.1
"""The same for log-loss."""


@dataclass(frozen=True)
class Advice:
    """What to do at one noise rate with one classifier, or with `all` of them on average."""

    noise: float
    classifier: str
    choice: str | None
    """The sampler to use, `none` for "do not sample", or None for "no clear difference"."""
    text: str


def recommend(summary: Summary, tests: list[PairedTest]) -> list[Advice]:
    """Advise for each noise rate, first over all classifiers and then for each."""
    settings, advice = summary.settings, []
    classifiers = [ALL_CLASSIFIERS] * (len(settings.classifiers) > 1) + list(settings.classifiers)
    for noise, classifier in product(settings.noise, classifiers):
        blocks = summary.blocks[summary.blocks.noise == noise]
        if classifier != ALL_CLASSIFIERS:
            blocks = blocks[blocks.classifier == classifier]
        family = [test for test in tests if (test.noise, test.classifier, test.against) == (noise, classifier, "none")]
        advice.append(Advice(noise, classifier, *_decide(family, blocks, settings.metric)))
    return advice


def headline(advice: list[Advice]) -> str:
    """Return the advice over all classifiers, a line for each noise rate."""
    overall = [each for each in advice if each.classifier == advice[0].classifier]
    if [each.noise for each in overall] == [0]:
        return overall[0].text
    return "\n".join(f"{noise_name(each.noise)}: {each.text}" for each in overall)


def noise_name(rate: float) -> str:
    """Name a noise rate for people."""
    return f"{100 * rate:g}% of labels flipped" if rate else "Labels as given"


def _decide(family: list[PairedTest], blocks: pd.DataFrame, metric: str) -> tuple[str | None, str]:
    datasets = blocks.dataset.nunique()
    complete = sorted((test for test in family if test.datasets == datasets), key=lambda test: -test.difference)
    if not complete:
        return None, "No recommendation: no sampler could be compared with all rows on every data set."
    # Even a clean sweep of too few data sets cannot pass the signed-rank test; the folds decide then.
    across_datasets = len(family) * 2 / 2**datasets < ALPHA
    p = {test.sampler: (test.p_holm if across_datasets else test.fold_p_holm) or 0.0 for test in complete}
    means = blocks.groupby("sampler")[["sampling_ratio", "balanced_accuracy", "roc_auc", "log_loss"]].mean()
    score = SCORE_NAMES[metric].replace("Accuracy", "accuracy").replace("Balanced", "balanced").replace("Av", "av")

    def effect(test: PairedTest) -> str:
        evidence = "p < 0.001" if p[test.sampler] < 0.001 else f"p = {p[test.sampler]:.2g}"
        return (
            f"{points(test.difference)} points of {score} against all rows "
            f"({evidence} across {'data sets' if across_datasets else 'folds'})"
        )

    def caveat(sampler: str) -> str:
        loss = means.balanced_accuracy[sampler] - means.balanced_accuracy["none"]
        return f" Small classes pay for it: {points(loss)} points of balanced accuracy." if loss < -NOTABLE else ""

    def harm(sampler: str) -> str:
        auc, ratio = means.roc_auc[sampler] - means.roc_auc["none"], means.log_loss[sampler] / means.log_loss["none"]
        found = [f"changes AUC by {points(auc)} points"] * bool(auc < -NOTABLE)
        return " and ".join(found + [f"has {ratio:.2f} times the log-loss"] * bool(ratio > NOTABLE_RATIO))

    best = complete[0]
    ahead = [test for test in complete if test.difference > 0 and p[test.sampler] < ALPHA]
    if ahead and all(harm(test.sampler) for test in ahead):
        return None, f"A trade-off: {ahead[0].sampler} gives {effect(ahead[0])}, but {harm(ahead[0].sampler)}."
    if winner := next((test for test in ahead if not harm(test.sampler)), None):
        name, kept = winner.sampler, percent(means.sampling_ratio[winner.sampler], 0)
        drawback = f"it {harm(best.sampler)}" if harm(best.sampler) else "less certain"
        runner_up = f" The mean of {best.sampler} is higher, but {drawback}." * (best is not winner)
        return name, f"Use {name}: {effect(winner)}, training on {kept} of the rows.{caveat(name)}{runner_up}"
    if all(test.difference < -NOTABLE or (test.difference < 0 and p[test.sampler] < ALPHA) for test in complete):
        return "none", f"Do not sample: the best sampler, {best.sampler}, gives {effect(best)}."
    text = f"No clear difference: the best sampler, {best.sampler}, gives {effect(best)}."
    if best.difference > NOTABLE and not across_datasets:
        return None, f"{text} More --repeats may settle it."
    harmless = [
        test.sampler
        for test in complete
        if test.difference >= -NOTABLE and not caveat(test.sampler) + harm(test.sampler)
    ]
    smallest = min(harmless, key=means.sampling_ratio.get, default="none")
    if (ratio := means.sampling_ratio[smallest]) < 0.9:
        text += f" To train on less, {smallest} keeps {percent(ratio, 0)} of the rows and loses at most a point."
    return None, text
