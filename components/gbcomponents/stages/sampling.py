"""`granulate` and `sample`: cover the rows with balls, and keep those at the borders between classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import check_classes
from gbcomponents.sampling import Sample, granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.stages.arguments import require, with_keywords
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.result import Result
from gbcore.balls.borderline import Geometry

_BALL_SETTINGS = [f"sampling.{name}" for name in ("sampler", "rho", "ties", "partition_size")]


class Granulation(Result):
    """The balls that cover the audited rows.

    Attributes
    ----------
    frame : DataFrame
        For each row: its `ball`, or -1, and whether it `is_borderline` or `is_low_density`.
    ball_count : int
    """

    def __init__(self, audited: AuditResult, settings: Settings, geometry: Geometry) -> None:
        self.audited, self.data, self.settings, self.geometry = audited, audited.data, settings, geometry

    @property
    def frame(self) -> pd.DataFrame:
        geometry = self.geometry
        columns = {
            "ball": geometry.assignment,
            "is_borderline": geometry.borderline,
            "is_low_density": geometry.is_low_density,
        }
        arrays = {name: np.asarray(values) for name, values in columns.items()}
        return self.data.indexed(pd.DataFrame(arrays, index=self.data.table.labels.index))

    @property
    def ball_count(self) -> int:
        return len(self.geometry.radii)

    def _summary(self) -> str:
        at_border, mixed = int(self.geometry.borderline.sum()), int(self.geometry.is_low_density.sum())
        return (
            f"{self.ball_count:,} balls cover {len(self.data):,} rows. {at_border:,} rows lie at a border between "
            f"classes, and {mixed:,} in a mixed neighbourhood."
        )


class SampleResult(Result):
    """The rows to train on.

    Attributes
    ----------
    frame : DataFrame
        The kept rows, as the user gave them.
    weights : Series
        A training weight for each of them, which makes up for the rows that were left out.
    sampling_ratio : float
    metrics : dict
        The counts that a run logs, such as `noise_count`.
    warnings : list of str
    """

    def __init__(self, balls: Granulation, settings: Settings, sample: Sample) -> None:
        self.audited, self.data, self.settings, self.sample = balls.audited, balls.data, settings, sample

    @property
    def frame(self) -> pd.DataFrame:
        return self.data.as_given(pd.concat(self.sample.own_rows()))

    @property
    def weights(self) -> pd.Series:
        table, kept = self.data.table, np.asarray(self.sample.positions)
        weights = np.asarray(self.sample.selection.weights[kept], dtype=float)
        if table.weights is not None:
            weights = weights * np.asarray(table.weights[kept])
        return self.data.indexed(pd.Series(weights, table.labels.index[kept], name="weight"))

    @property
    def sampling_ratio(self) -> float:
        return self.metrics["sampling_ratio"]

    @property
    def metrics(self) -> dict[str, float]:
        return dict(self.sample.metrics)

    @property
    def warnings(self) -> Sequence[str]:
        return list(self.sample.warnings)

    def __len__(self) -> int:
        return len(self.sample.positions)

    def _summary(self) -> str:
        return (
            f"The sample keeps {len(self):,} of {len(self.data):,} rows ({self.sampling_ratio:.0%}). "
            f"{self.metrics['noise_count']:,} rows count as noise."
        )

    def _details(self) -> pd.DataFrame:
        y, classes = self.sample.audit.evidence.y, self.sample.audit.classes
        counts = {"rows": y, "kept": y[self.sample.positions]}
        return pd.DataFrame({name: np.bincount(each, minlength=len(classes)) for name, each in counts.items()}, classes)


def granulate(audit: AuditResult, **settings: Any) -> Granulation:
    """Cover the rows with granular balls (RD-GBG), and find the borders between classes.

    Args:
        audit: The result of `audit`.
        **settings: `sampler`, `rho`, `ties` and `partition_size`.
    """
    require(audit, AuditResult, "granulate", "audit")
    chosen = with_keywords(audit.settings, "granulate", _BALL_SETTINGS, settings)
    with audit.data.working():
        geometry = granulate_rows(audit.encoded, audit.audit, chosen.sampling, audit.data.client)
    return Granulation(audit, chosen, geometry)


def sample(balls: Granulation, **settings: Any) -> SampleResult:
    """Keep the rows at the borders between classes (GBABS), with weights.

    Args:
        balls: The result of `granulate`.
        **settings: `budget`, the most rows to keep: a share such as 0.25, or a count.
    """
    require(balls, Granulation, "sample", "granulate")
    chosen, audited = with_keywords(balls.settings, "sample", ["sampling.budget"], settings), balls.audited
    with balls.data.working():
        if settings:  # the audit has checked the budget that it knew of
            check_classes(audited.audit.evidence.y, audited.audit.classes, chosen.sampling)
        return SampleResult(balls, chosen, sample_rows(audited.encoded, audited.audit, balls.geometry, chosen.sampling))
