"""Compare an input with the last accepted one, through a small profile of all its labelled rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from gbcomponents.errors import DataRejected, some
from gbcomponents.settings import Settings
from gbcomponents.settings.checking import DriftSettings
from gbcomponents.tables import AnyTable, Schema
from gbcomponents.tables.schema import find_column
from gbcomponents.validation.batches import Batch
from gbcomponents.validation.calendar_columns import named_calendar_columns, parts_of_dates
from gbcomponents.validation.export_faults import broken_columns, magnitudes
from gbcomponents.validation.fading import FadingClass
from gbcomponents.validation.histograms import Histogram, count_cells, level_counts
from gbcomponents.validation.results import Check, Validation, as_lines, some_counts
from gbcomponents.validation.shifts import ColumnShift, chance_of, class_shift, column_shift

SIGNIFICANCE = 0.01
_EXPECTED_ROWS = 5  # a class that would have fewer may be absent by chance
_DESCRIBED = 3  # of the features that drifted
_GONE = "Classes that are gone"  # which the check `lost_classes` may have said better


class Profile(BaseModel):
    """What later inputs are compared with."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1, 2, 3, 4] = 4
    table_schema: Schema
    suite: dict[str, Any]
    features: dict[str, Histogram]
    class_counts: dict[str, int]
    noise_rate: float
    checked: int = 0
    """The checked rows behind `noise_rate`."""
    magnitudes: dict[str, list[float]] = {}
    """Quantiles of the size of each numeric feature, by which a changed unit shows."""
    misleading: list[str] = []
    """The leaks and repeated keys that this input is known to have."""
    parts_of_dates: list[str] = []
    """The features that repeat a part of a date in the table, such as its month."""
    origin: "Profile | None" = None
    """The profile of the last input that drifted, or of the first, against which a slow drift shows."""


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift checks; there are none on a first run or with drift switched off."""

    checks: tuple[Check, ...] = ()
    held: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    """Hashes of the rows of a batch whose labels look spoilt."""
    warnings: tuple[str, ...] = ()
    holds: tuple[str, ...] = ()
    """The findings for which the run waits for a person, and does not replace the champion."""
    fading: FadingClass | None = None

    @property
    def is_held(self) -> bool:
        return bool(self.holds)

    @property
    def findings(self) -> str:
        return " ".join(check.message for check in self.checks if check.status != "pass")

    @property
    def other_findings(self) -> list[str]:
        """Those for which the run is not held."""
        return [check.message for check in self.checks if check.status != "pass" and check.message not in self.holds]

    def with_batch(self, batch: Batch, action: Literal["warn", "fail"]) -> "Drift":
        """Add what was found in the new rows."""
        check = Check("new_rows", action if batch.is_held else "pass", batch.message)
        return Drift((*self.checks, check), batch.held, batch.warnings, self.holds + (batch.message,) * batch.is_held)

    def with_fading(self, fading: FadingClass | None) -> "Drift":
        """Add a class that fades out. If the new rows look spoilt too, this is the likelier cause, and comes first."""
        if fading is None:
            return self
        holds = (fading.message, *self.holds) if len(self.held) else self.holds
        checks = (Check("fading_class", "warn", fading.message), *self.checks)
        return replace(self, checks=checks, holds=holds, fading=fading)

    def without(self, name: str) -> "Drift":
        """Leave out a check, and the hold that it gave."""
        gone = {check.message for check in self.checks if check.name == name}
        checks = tuple(check for check in self.checks if check.name != name)
        return replace(self, checks=checks, holds=tuple(hold for hold in self.holds if hold not in gone))

    def with_faults(self, problems: Mapping[str, str], action: Literal["warn", "fail"]) -> "Drift":
        """Add the faults of a broken export, by the name of their check."""
        checks = (Check(name, action, problem) for name, problem in problems.items())
        others = (each for each in self.checks if not ("lost_classes" in problems and each.message.startswith(_GONE)))
        return replace(self, checks=(*checks, *others), holds=(*problems.values(), *self.holds))

    @property
    def drifted(self) -> bool:
        """Whether any check found drift."""
        return any(check.status != "pass" for check in self.checks)

    def raise_if_failed(self, command: str) -> None:
        """Raise `DataRejected` when drift is set to stop the run."""
        if failed := [check for check in self.checks if check.status == "fail"]:
            raise DataRejected(
                f"The data drifted from the last accepted input.\n{as_lines(failed)}\n"
                f"If the change is expected, this accepts it:\n{command}"
            )


def profile_table(
    table: AnyTable, validation: Validation, noise_rate: float, checked: int = 0, origin: Profile | None = None
) -> Profile:
    """Profile an accepted input. Dates are left out, since they always move."""
    roles, pilot = table.schema.roles, table.pilot.frame
    names = [name for name in table.schema.features if roles[name] != "datetime"]
    bins = {name: Histogram.bins_for(pilot[name], roles[name]) for name in names}
    counts = count_cells(table, bins)
    return Profile(
        table_schema=table.schema,
        suite=validation.suite,
        features={name: each.model_copy(update={"counts": counts[name].tolist()}) for name, each in bins.items()},
        class_counts=level_counts(table.labels),
        noise_rate=noise_rate,
        checked=checked,
        magnitudes={name: magnitudes(pilot[name]) for name in names if roles[name] == "numeric"},
        misleading=[name for columns in validation.misleading.values() for name in columns],
        parts_of_dates=parts_of_dates(table.pilot),
        origin=origin,
    )


def next_origin(previous: Profile | None, drift: Drift) -> Profile | None:
    """Return what the next profile should remember. Drift that has been reported is not reported again."""
    return None if previous is None or drift.drifted else previous.origin or previous


def measure_drift(
    table: AnyTable,
    noise_rate: float,
    previous: Profile | None,
    limits: DriftSettings,
    time: str | None = None,
    checked: int = 0,
    explained: Collection[str] = (),
    group_size: float = 1.0,
) -> Drift:
    """Report a change, since the last input or slowly, when it is both larger than its setting and than chance.

    The `explained` columns are left out, since another check has said what happened to them. Rows of one group are no
    independent evidence, so the tests divide their counts by the mean `group_size`.
    """
    if previous is None or limits.action == "off":
        return Drift()

    def findings(before: Profile) -> dict[str, tuple[bool, str]]:
        # Another audit, or other checks, move the estimate without any change in the labels.
        is_comparable = before.format_version > 2 and before.checked == checked
        return {
            "feature_drift": _feature_drift(table, before, limits, {time, *explained}, group_size),
            "class_drift": _class_drift(table, before, limits.class_shares, group_size),
            "noise_drift": _noise_drift(
                len(table), noise_rate, before, limits.noise_rate if is_comparable else 1, group_size
            ),
        }

    slow = findings(previous.origin) if previous.origin else {}
    checks = []
    for name, (moved, text) in findings(previous).items():
        if not moved and slow and slow[name][0]:
            checks.append(Check(name, "warn", f"Slowly, over several runs: {slow[name][1]}"))
        else:
            checks.append(Check(name, limits.action if moved else "pass", text))
    return Drift(tuple(checks))


def expected_to_move(table: AnyTable, previous: Profile, limits: DriftSettings) -> set[str]:
    """Return the calendar columns, and those of `drift.ignore`."""
    ignored = {find_column(name, previous.table_schema.roles) or name for name in limits.ignore}
    return {*ignored, *previous.parts_of_dates, *named_calendar_columns(table.pilot)}


def find_broken(
    table: AnyTable,
    previous: Profile,
    settings: Settings,
    is_new: np.ndarray | None = None,
    times: np.ndarray | None = None,
) -> dict[str, str]:
    """Return a message for each feature that is empty or in another unit, in all rows or in the new ones."""
    histograms = {name: each for name, each in previous.features.items() if settings.read.roles.get(name) != "ignored"}
    moving = expected_to_move(table, previous, settings.drift)
    sizes = {name: each for name, each in previous.magnitudes.items() if name not in moving}
    return broken_columns(table, np.ones(len(table), bool) if is_new is None else is_new, histograms, sizes, times)


def moved_features(
    table: AnyTable,
    previous: Profile,
    limits: DriftSettings,
    left_out: Collection[str | None] = (),
    group_size: float = 1.0,
) -> list[ColumnShift]:
    """Return the features whose stability index exceeds the limit beyond chance, the largest first."""
    roles = previous.table_schema.roles
    left_out = {find_column(name or "", table.schema.roles) for name in left_out}
    left_out |= expected_to_move(table, previous, limits)
    names = [n for n in previous.features if table.schema.roles.get(n) == roles[n] and n not in left_out]
    frame, significance = table.pilot.frame, SIGNIFICANCE / max(1, len(names))
    shifts = (
        column_shift(frame[name], counts, previous.features[name], limits.features, significance, group_size)
        for name, counts in count_cells(table, {name: previous.features[name] for name in names}).items()
    )
    return sorted(filter(None, shifts), key=lambda shift: -shift.stability_index)


def _feature_drift(
    table: AnyTable, previous: Profile, limits: DriftSettings, left_out: set[str | None], group_size: float
) -> tuple[bool, str]:
    if not (moved := moved_features(table, previous, limits, left_out, group_size)):
        skipped = sorted(expected_to_move(table, previous, limits) & set(previous.features))
        return False, "No feature drifted." + f" These are expected to move: {some(skipped)}." * bool(skipped)
    described = " ".join(shift.message for shift in moved[:_DESCRIBED])
    return True, (
        f"Features drifted: {some([shift.column for shift in moved])}. {described} Check whether their source has "
        "changed. If a column is meant to move, name it in `drift.ignore`."
    )


def _class_drift(table: AnyTable, previous: Profile, limit: float, group_size: float) -> tuple[bool, str]:
    before, now = previous.class_counts, level_counts(table.labels)
    if new := {name: rows for name, rows in now.items() if not before.get(name)}:
        return True, f"New classes: {some_counts(new)}."
    growth = len(table) / sum(before.values())
    if gone := [name for name, rows in before.items() if name not in now and rows * growth >= _EXPECTED_ROWS]:
        return True, f"{_GONE}: {some(gone)}."
    shift = class_shift(before, now, limit, SIGNIFICANCE, group_size)
    text = f"The class whose share changed most is {shift.label!r}, from {shift.before:.1%} to {shift.now:.1%}."
    return shift.has_moved, text


def _noise_drift(rows: int, rate: float, previous: Profile, limit: float, group_size: float) -> tuple[bool, str]:
    before = np.array([previous.noise_rate, 1 - previous.noise_rate]) * sum(previous.class_counts.values())
    now = np.array([rate, 1 - rate]) * rows
    moved = abs(rate - previous.noise_rate) > limit and chance_of(before, now, group_size) < SIGNIFICANCE
    return bool(
        moved
    ), f"The share of wrong labels that the audit can see went from {previous.noise_rate:.1%} to {rate:.1%}."
