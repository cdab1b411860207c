"""Everything that a run is given, and its fingerprint."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gbcomponents.auditing.review import apply_corrections
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, read_table
from gbcomponents.versioning.identity import run_fingerprint


@dataclass(frozen=True, eq=False)
class Given:
    """A run's input, with a person's corrections applied, and the hash of that input and the settings."""

    table: Table
    test: Table | None
    overruled: pd.Series
    """The label that each decided row came with."""
    corrections: dict[str, Any]
    fingerprint: str


def read_given(settings: Settings) -> Given:
    """Read the table, the test table and the corrections."""
    table = read_table(settings.table)
    test = read_table(settings.table, settings.split.test_data, table.schema) if settings.split.test_data else None
    corrected = apply_corrections(table, settings.sampling.corrections)
    return Given(corrected.table, test, corrected.overruled, corrected.record, run_fingerprint(table, test, settings))
