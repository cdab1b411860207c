"""What has changed since the last accepted input, and whether that holds the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from gbcomponents.promotion.gate import Candidate
from gbcomponents.promotion.holding import champion_predictions
from gbcomponents.settings import Settings
from gbcomponents.splitting.segments import Segmenter
from gbcomponents.splitting.times import times_of
from gbcomponents.tables.hash_sets import among
from gbcomponents.validation import Validation
from gbcomponents.validation.batches import Ledger, judge_batch
from gbcomponents.validation.drift import Drift, Profile, find_broken, measure_drift
from gbcomponents.validation.export_faults import vanished
from gbcomponents.versioning.run_input import RunInput


@dataclass(frozen=True, eq=False)
class Accepted:
    """What a pipeline remembers of its last accepted input."""

    profile: Profile
    ledger: Ledger | None
    held: np.ndarray
    """The hashes of the rows that have been held since."""
    load_champion: Callable[[], Candidate | None] | None
    """None if there is no champion to keep."""


def compare_with(
    accepted: Accepted,
    run_input: RunInput,
    ledger: Ledger,
    validation: Validation,
    noise_rate: float,
    segmenters: Sequence[Segmenter],
    settings: Settings,
    group_size: float = 1.0,
) -> Drift:
    """Look for a broken export, for drift, for spoilt or changed labels in the new rows, and for a new leak."""
    table, profile = run_input.table, accepted.profile
    action: Literal["warn", "fail"] = "fail" if settings.drift.action == "fail" else "warn"
    is_new = ~among(ledger.rows, accepted.ledger.rows) if accepted.ledger else np.ones(len(table), dtype=bool)
    times = times_of(table, settings.split.time).values if settings.split.time else None
    broken = find_broken(table, profile, settings, is_new, times)
    faults = vanished(table, profile.class_counts, len(run_input.uncorrected.table))
    faults |= {"broken_columns": " ".join(broken.values())} if broken else {}
    checked = run_input.labels_before_review
    drift = measure_drift(
        table, noise_rate, profile, settings.drift, settings.split.time, len(checked), broken, group_size
    )
    drift = drift.with_faults(faults, action)
    if accepted.ledger and not broken:  # labels cannot be judged by broken features
        champion = cache(accepted.load_champion or (lambda: None))
        batch = judge_batch(
            table,
            ledger,
            accepted.ledger,
            accepted.held,
            lambda: champion_predictions(champion(), table, profile.noise_rate),
            seed=settings.seed,
            n_jobs=settings.n_jobs,
            split=settings.split,
            is_checked=table.labels.index.isin(checked.index),
            name_rows=settings.report.row_values,
            segmenters=segmenters,
        )
        drift = drift.with_batch(batch, action)
    holds = (*_newly_misleading(validation, profile), *drift.holds)
    return replace(drift, holds=holds if accepted.load_champion or len(drift.held) else ())


def _newly_misleading(validation: Validation, profile: Profile) -> list[str]:
    """A leak that the last accepted input had too stays a warning: the champion is no better."""
    known = profile.misleading if profile.format_version > 2 else profile.table_schema.features
    found = (
        message for columns in validation.misleading.values() for name, message in columns.items() if name not in known
    )
    return list(dict.fromkeys(found))
