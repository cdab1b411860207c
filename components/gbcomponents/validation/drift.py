"""Compare an input with the last accepted one, through a small profile of all its labelled rows."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict
from scipy.stats import chi2_contingency

from gbcomponents.errors import DataRejected
from gbcomponents.settings.checking import DriftSettings
from gbcomponents.tables import Schema, Table
from gbcomponents.tables.schema import find_column
from gbcomponents.validation.results import Check, Validation, as_lines, some

SIGNIFICANCE = 0.01
_LEVELS = 20


class Histogram(BaseModel):
    """Rows between `edges`, or at each of `levels` and at any other level. The last count is of missing cells."""

    model_config = ConfigDict(frozen=True)

    edges: list[float] | None = None
    levels: list[str] | None = None
    counts: list[int] = []

    @classmethod
    def of(cls, column: pd.Series, role: str) -> "Histogram":
        """Bin numbers at their deciles, and text by its most frequent levels."""
        if role == "numeric":
            values = _numbers(column)
            values = values[np.isfinite(values)]
            deciles = np.quantile(values, np.linspace(0.1, 0.9, 9), method="lower") if len(values) else []
            bins = cls(edges=np.unique(deciles).tolist())
        else:
            bins = cls(levels=list(_level_counts(column))[:_LEVELS])
        return bins.model_copy(update={"counts": bins.count(column).tolist()})

    def count(self, column: pd.Series) -> np.ndarray:
        """Count a column's cells in these bins."""
        missing = int(column.isna().sum())
        if self.edges is not None:
            values = _numbers(column)
            counts = np.bincount(np.searchsorted(self.edges, values[~np.isnan(values)]), minlength=len(self.edges) + 1)
            return np.append(counts, missing)
        found = _level_counts(column)
        known = [found.get(level, 0) for level in self.levels or []]
        return np.array([*known, len(column) - missing - sum(known), missing])


class Profile(BaseModel):
    """What later inputs are compared with."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    table_schema: Schema
    suite: dict[str, Any]
    features: dict[str, Histogram]
    class_counts: dict[str, int]
    noise_rate: float


@dataclass(frozen=True)
class Drift:
    """The drift checks; there are none on a first run or with drift switched off."""

    checks: tuple[Check, ...] = ()

    @property
    def drifted(self) -> bool:
        """Whether any check found drift."""
        return any(check.status != "pass" for check in self.checks)

    def raise_if_failed(self) -> None:
        """Raise `DataRejected` when drift is set to stop the run."""
        if failed := [check for check in self.checks if check.status == "fail"]:
            raise DataRejected(
                f"The data drifted from the last accepted input.\n{as_lines(failed)}\n"
                "If the change is expected, run once with drift.action set to warn."
            )


def profile_table(table: Table, validation: Validation, noise_rate: float) -> Profile:
    """Profile an accepted input. Dates are left out, since they always move."""
    roles = {name: table.schema.roles[name] for name in table.schema.features}
    return Profile(
        table_schema=table.schema,
        suite=validation.suite,
        features={name: Histogram.of(table.frame[name], role) for name, role in roles.items() if role != "datetime"},
        class_counts=_level_counts(table.labels),
        noise_rate=noise_rate,
    )


def measure_drift(
    table: Table, noise_rate: float, previous: Profile | None, limits: DriftSettings, time: str | None = None
) -> Drift:
    """Report a change when it is both larger than its setting and larger than chance."""
    action = limits.action
    if previous is None or action == "off":
        return Drift()
    findings = {
        "feature_drift": _feature_drift(table, previous, limits.features, time),
        "class_drift": _class_drift(table, previous, limits.class_shares),
        "noise_drift": _noise_drift(len(table.frame), noise_rate, previous, limits.noise_rate),
    }
    return Drift(tuple(Check(name, action if moved else "pass", text) for name, (moved, text) in findings.items()))


def _feature_drift(table: Table, previous: Profile, limit: float, time: str | None) -> tuple[bool, str]:
    roles, time = previous.table_schema.roles, find_column(time or "", table.frame.columns)
    names = [n for n in previous.features if table.schema.roles.get(n) == roles[n] and n != time]
    moved = {}
    for name in names:
        before, now = np.array(previous.features[name].counts), previous.features[name].count(table.frame[name])
        index = _stability_index(before, now)
        if index > limit and _chance(before, now) < SIGNIFICANCE / len(names):
            moved[name] = index
    if not moved:
        return False, f"None of {len(names):,} features drifted."
    ranked = sorted(moved, key=moved.__getitem__, reverse=True)
    return True, f"Features drifted: {some(ranked)}. The largest population stability index is {moved[ranked[0]]:.2f}."


def _class_drift(table: Table, previous: Profile, limit: float) -> tuple[bool, str]:
    counts = pd.DataFrame({"before": previous.class_counts, "now": _level_counts(table.labels)}).fillna(0)
    shares = counts / counts.sum()
    change = (shares["now"] - shares["before"]).abs()
    if new := counts.index[counts["before"] == 0].tolist():
        return True, f"New classes: {some(new)}."
    if gone := counts.index[(counts["now"] == 0) & (shares["before"] * len(table.frame) >= 5)].tolist():
        return True, f"Classes that are gone: {some(gone)}."
    most = change.idxmax()
    moved = change.sum() / 2 > limit and _chance(counts["before"].to_numpy(), counts["now"].to_numpy()) < SIGNIFICANCE
    before, now = shares.loc[most]
    return bool(moved), f"The class whose share changed most is {most!r}, from {before:.1%} to {now:.1%}."


def _noise_drift(rows: int, rate: float, previous: Profile, limit: float) -> tuple[bool, str]:
    before = np.array([previous.noise_rate, 1 - previous.noise_rate]) * sum(previous.class_counts.values())
    now = np.array([rate, 1 - rate]) * rows
    moved = abs(rate - previous.noise_rate) > limit and _chance(before, now) < SIGNIFICANCE
    return bool(moved), f"The estimated share of wrong labels went from {previous.noise_rate:.1%} to {rate:.1%}."


def _stability_index(before: np.ndarray, now: np.ndarray) -> float:
    """The population stability index, with a floor on shares so that an empty bin stays finite."""
    old, new = (np.maximum(counts / counts.sum(), 1e-4) for counts in (before, now))
    return float(((new - old) * np.log(new / old)).sum())


def _chance(before: np.ndarray, now: np.ndarray) -> float:
    """The p-value of Pearson's test that both sets of counts come from one distribution."""
    observed = np.stack([before, now])[:, before + now > 0]
    if observed.shape[1] < 2:
        return 1.0
    return float(chi2_contingency(observed, correction=False).pvalue)


def _numbers(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _level_counts(column: pd.Series) -> dict[str, int]:
    """Count each level, most frequent first, under a name that is the same for 1 and 1.0."""
    counts = column.value_counts()
    return {
        str(int(level) if isinstance(level, float) and level.is_integer() else level): int(count)
        for level, count in counts[counts > 0].items()
    }
