"""Everything that a run is given, and its fingerprint."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.settings import Settings
from gbcomponents.tables import Schema, Table, read_table
from gbcomponents.tables.corrections import apply_corrections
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
    checked_test: pd.Index
    """The decided rows of a separate test table."""

    def succeeding(self, previous: Schema) -> "Given":
        """Return the input as the successor of an earlier one of the same pipeline."""
        return replace(self, table=replace(self.table, schema=self.table.schema.succeeding(previous)))

    def is_checked(self, test: Table) -> np.ndarray:
        """Flag the test rows whose labels a person has checked."""
        return test.frame.index.isin(self.overruled.index if self.test is None else self.checked_test)


def read_given(settings: Settings) -> Given:
    """Read the table, the test table and the corrections."""
    table = read_table(settings.table)
    test = read_table(settings.table, settings.split.test_data, table.schema) if settings.split.test_data else None
    sources, fingerprint = settings.sampling.review_sources, run_fingerprint(table, test, settings)
    corrected, checked_test = apply_corrections(table, sources, test), pd.Index([])
    warnings = corrected.warnings
    if test is not None and test.schema.id is not None and sources and not test.keys.isin(table.keys).any():
        of_test = apply_corrections(test, sources, table)
        test, checked_test, warnings = of_test.table, of_test.overruled.index, (*warnings, *of_test.warnings)
    table = replace(corrected.table, warnings=(*table.warnings, *dict.fromkeys(warnings)))
    return Given(table, test, corrected.overruled, corrected.record, fingerprint, checked_test)
