"""Means, spreads and ranks. A mean that would lack any of its cells is left empty."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import pandas as pd

from gbcomponents.settings.comparison import ComparisonSettings, ScoreName

SCORES: tuple[str, ...] = (*get_args(ScoreName), "log_loss")
FIGURES = (*SCORES, "sampling_ratio", "input_rows", "sampled_rows", "sampling_seconds", "training_seconds")
SPREADS = tuple(f"{name}_std" for name in (*SCORES, "sampling_ratio"))
METRICS = (*FIGURES, *(f"baseline_{score}" for score in SCORES), *SPREADS)
COORDINATES = ["dataset", "sampler", "classifier", "noise", "rho"]
BLOCK = ["dataset", "classifier", "noise"]
"""Within one block the samplers see the same folds, flips and classifier."""


@dataclass(frozen=True)
class Summary:
    """Views of a grid's cells."""

    cells: pd.DataFrame
    settings: ComparisonSettings

    @cached_property
    def results(self) -> pd.DataFrame:
        """Means and standard deviations over the folds, for each data set, sampler, classifier, noise rate and rho."""
        cells = self.cells.reindex(columns=[*COORDINATES, "reason", *FIGURES])
        groups = cells.groupby(COORDINATES, sort=False)
        spreads = groups[[*SCORES, "sampling_ratio"]].std().add_suffix("_std")
        results = groups[list(FIGURES)].mean().join(spreads)
        failed = groups["reason"].count()
        results.loc[failed > 0] = float("nan")
        results = results.assign(failed_folds=failed, reason=groups["reason"].first()).reset_index()
        baseline = results[results.sampler == "none"].set_index([*BLOCK, "rho"])[list(SCORES)]
        results = results.join(baseline.add_prefix("baseline_"), on=[*BLOCK, "rho"])
        results.loc[results.failed_folds > 0, list(METRICS)] = float("nan")
        return results

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """The results at the main rho, in the blocks where the classifier could be trained on all rows."""
        results = self.results[self.results.rho == self.settings.main_rho]
        is_scored = (results.sampler == "none") & (results.failed_folds == 0)
        return results.merge(results.loc[is_scored, BLOCK])

    @cached_property
    def standings(self) -> pd.DataFrame:
        """Means over data sets and classifiers, for each noise rate and sampler, best first.

        Samplers are ranked in each block, among those that ran in every block at that noise rate.
        """
        blocks, metric = self.blocks, self.settings.metric
        groups = blocks.groupby(["noise", "sampler"], sort=False)
        complete = blocks[groups.failed_folds.transform("sum") == 0]
        blocks = blocks.assign(
            rank=complete.groupby(BLOCK)[metric].rank(ascending=False),
            gain=blocks[metric] - blocks[f"baseline_{metric}"],
            ran=blocks.failed_folds == 0,
        )
        groups = blocks.groupby(["noise", "sampler"], sort=False)
        means = groups[[*FIGURES, *SPREADS, "gain", "rank"]].mean(skipna=False)
        standings = means.assign(ran=groups.ran.sum(), contests=groups.size()).reset_index()
        return standings.sort_values(["noise", metric], ascending=[True, False], kind="stable")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The results that could not run, with the first reason of each."""
        return self.results.loc[self.results.failed_folds > 0, [*COORDINATES, "failed_folds", "reason"]]

    def children(self) -> list[dict[str, Any]]:
        """Return the results of the samplers that were asked for, one for each child run."""
        asked = self.results[self.results.sampler.isin(self.settings.samplers)]
        status = asked.failed_folds.map(lambda failed: "cannot_run" if failed else "finished")
        return records(asked.assign(status=status)[[*COORDINATES, "status", *METRICS, "failed_folds", "reason"]])


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as plain mappings, with None for what is missing."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
