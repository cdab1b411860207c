"""Paired tests between samplers, across data sets and across folds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from gbcomponents.comparison.summary import BLOCK, Summary

ALPHA = 0.05
ALL_CLASSIFIERS = "all"


@dataclass(frozen=True)
class PairedTest:
    """One sampler against another, on the data sets where both ran. All p-values are two-sided."""

    noise: float
    classifier: str
    """A classifier, or `all` for the mean over several."""
    sampler: str
    against: str
    difference: float
    datasets: int
    wins: int
    losses: int
    p_value: float | None
    """Wilcoxon's signed-rank test across data sets, of which it needs at least two."""
    p_holm: float | None
    fold_p_holm: float | None
    """The corrected t-test across folds, which speaks for these data sets only."""


def compare_samplers(summary: Summary) -> list[PairedTest]:
    """Test each sampler against `none` and the reference. Holm's correction spans the samplers of one such family."""
    settings = summary.settings
    cells = summary.cells[summary.cells.rho == settings.main_rho].merge(summary.blocks[BLOCK].drop_duplicates())
    tests: list[PairedTest] = []
    for noise, at_noise in cells.groupby("noise"):
        scores = at_noise.pivot(index=["dataset", "classifier", "repeat", "fold"], columns="sampler")[settings.metric]
        views = dict(iter(scores.groupby("classifier")))
        if len(settings.classifiers) > 1:
            views[ALL_CLASSIFIERS] = scores
        for against in dict.fromkeys([settings.reference, "none"]):
            for classifier in filter(views.__contains__, [ALL_CLASSIFIERS, *settings.classifiers]):
                others = [sampler for sampler in settings.scored_samplers if sampler != against]
                differences = views[classifier][others].astype(float).sub(views[classifier][against], axis=0)
                tests += _test_family(float(noise), classifier, against, differences, settings.folds)
    return tests


def wilcoxon(differences: np.ndarray) -> float:
    """Return the two-sided p-value of the signed-rank test. Ties between the two samplers count for neither."""
    decided = np.round(differences, 12)
    decided = decided[decided != 0]
    return float(stats.wilcoxon(decided).pvalue) if len(decided) > 1 else 1.0


def corrected_t_test(differences: np.ndarray, folds: int) -> float:
    """Return the p-value of Nadeau and Bengio's t-test, which allows for the training rows that folds share.

    `differences` has a row for each data set. Their variances add up, with Satterthwaite's degrees of freedom.
    """
    count = differences.shape[1]
    variances = differences.var(axis=1, ddof=1) * (1 / count + 1 / (folds - 1))
    if variances.sum() < 1e-24:  # equal differences say nothing of their spread
        return 1.0
    freedom = (count - 1) * variances.sum() ** 2 / (variances**2).sum()
    return float(2 * stats.t.sf(abs(differences.mean(axis=1).sum()) / np.sqrt(variances.sum()), freedom))


def holm(p_values: dict[str, float]) -> dict[str, float]:
    """Return the p-values adjusted by Holm's step-down method."""
    names = sorted(p_values, key=p_values.__getitem__)
    scaled = [p_values[name] * (len(names) - place) for place, name in enumerate(names)]
    return {name: min(1.0, float(p)) for name, p in zip(names, np.maximum.accumulate(scaled), strict=True)}


def _test_family(
    noise: float, classifier: str, against: str, differences: pd.DataFrame, folds: int
) -> Iterator[PairedTest]:
    by_dataset, by_fold = {}, {}
    for sampler, column in differences.items():
        ran = column[column.notna().groupby("dataset").transform("all")]
        if len(ran):
            by_fold[sampler] = ran.groupby(["dataset", "repeat", "fold"]).mean().unstack("dataset").to_numpy().T
            by_dataset[sampler] = by_fold[sampler].mean(axis=1).round(12)
    p_values = {sampler: wilcoxon(means) for sampler, means in by_dataset.items() if len(means) > 1}
    p_holm = holm(p_values)
    fold_p_holm = holm({sampler: corrected_t_test(means, folds) for sampler, means in by_fold.items()})
    for sampler, means in by_dataset.items():
        yield PairedTest(
            noise=noise,
            classifier=classifier,
            sampler=sampler,
            against=against,
            difference=float(means.mean()),
            datasets=len(means),
            wins=int((means > 0).sum()),
            losses=int((means < 0).sum()),
            p_value=p_values.get(sampler),
            p_holm=p_holm.get(sampler),
            fold_p_holm=fold_p_holm[sampler],
        )
