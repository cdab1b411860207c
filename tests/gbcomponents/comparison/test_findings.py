from itertools import product

import numpy as np
import pandas as pd
import pytest

from gbcomponents.comparison.advice import recommend
from gbcomponents.comparison.significance import compare_samplers, corrected_t_test, holm, wilcoxon
from gbcomponents.comparison.summary import FIGURES, Summary
from gbcomponents.settings.comparison import ComparisonSettings


def summarise(gains, datasets=8, cannot_run=(), scatter=0.002):
    """Make up five folds in which each sampler scores its gain above `none`."""
    rng, rows = np.random.default_rng(0), []
    for dataset, (sampler, gain), fold in product(range(datasets), {**gains, "none": 0}.items(), range(5)):
        place = {"dataset": f"d{dataset}", "sampler": sampler, "classifier": "dt", "noise": 0.0, "rho": 5}
        figures = dict.fromkeys(FIGURES, 0.7 + dataset / 100 + gain + rng.normal(0, scatter))
        figures |= {"sampling_ratio": 1.0 if sampler == "none" else 0.4, "reason": None}
        failed = (dataset, sampler, fold) in cannot_run
        rows.append({**place, "repeat": 0, "fold": fold, **({"reason": "too few"} if failed else figures)})
    settings = ComparisonSettings(data="x", target="y", samplers=list(gains), classifiers="dt")
    return Summary(pd.DataFrame(rows), settings)


def advise(summary):
    (advice,) = recommend(summary, compare_samplers(summary))
    return advice


def test_the_statistics_give_known_values():
    assert wilcoxon(np.arange(1.0, 14)) == pytest.approx(2 / 2**13)
    assert wilcoxon(np.zeros(13)) == 1
    assert holm({"a": 0.01, "b": 0.04, "c": 0.03, "d": 0.9}) == pytest.approx(
        {"a": 0.04, "b": 0.09, "c": 0.09, "d": 0.9}
    )
    # t = 3 / sqrt(2.5 * (1/5 + 1/4)) = 2.828 with 4 degrees of freedom
    assert corrected_t_test(np.array([[1, 2, 3, 4, 5]]), folds=5) == pytest.approx(0.0474, abs=1e-4)
    # twice that evidence: t = 4 with 8 degrees of freedom
    assert corrected_t_test(np.array([[1, 2, 3, 4, 5]] * 2), folds=5) == pytest.approx(0.00395, abs=1e-5)


@pytest.mark.parametrize(("datasets", "evidence"), [(8, "across data sets"), (3, "across folds"), (1, "across folds")])
def test_the_best_clear_winner_is_recommended(datasets, evidence):
    advice = advise(summarise({"enn": 0.02, "gbabs": 0.05}, datasets))
    assert advice.choice == "gbabs" and advice.text.startswith("Use gbabs: +") and evidence in advice.text


def test_losers_mean_do_not_sample():
    advice = advise(summarise({"enn": -0.02, "gbabs": -0.05}))
    assert advice.choice == "none" and advice.text.startswith("Do not sample")


def test_a_gain_within_the_scatter_is_no_clear_difference():
    advice = advise(summarise({"gbabs": 0.01}, datasets=1, scatter=0.03))
    assert advice.choice is None and advice.text.startswith("No clear difference")


def test_one_failed_fold_is_neither_zero_nor_averaged_away():
    summary = summarise({"smote": 0.1, "gbabs": 0.05}, cannot_run=[(0, "smote", 3)])
    (failed,) = [child for child in summary.children() if child["status"] == "cannot_run"]
    assert (failed["accuracy"], failed["reason"], failed["failed_folds"]) == (None, "too few", 1)
    standings = summary.standings.set_index("sampler")
    assert standings.loc["smote", ["accuracy", "rank"]].isna().all() and standings.ran["smote"] == 7
    assert standings["rank"].dropna().to_dict() == {"gbabs": 1, "none": 2}
    assert {test.sampler: test.datasets for test in compare_samplers(summary)} == {"smote": 7, "gbabs": 8}
    assert advise(summary).choice == "gbabs"


def test_children_carry_the_baseline_without_being_it():
    children = summarise({"gbabs": 0.05}, datasets=1, scatter=0).children()
    assert [(child["accuracy"], child["baseline_accuracy"]) for child in children] == [pytest.approx((0.75, 0.7))]
