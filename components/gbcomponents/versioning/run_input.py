"""Everything that a run is given, and its fingerprint."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbcomponents.cluster.opening import open_table
from gbcomponents.settings import Settings
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.splitting.times import limit_history
from gbcomponents.tables import AnyTable, Schema
from gbcomponents.tables.corrections import apply_corrections
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_keys
from gbcomponents.versioning.identity import run_fingerprint, table_digest

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class Uncorrected:
    """The table and the test table as they were read, by which a run and a version are recognised."""

    table: AnyTable
    test: AnyTable | None

    @cached_property
    def digest(self) -> str:
        return table_digest(self.table)

    def fingerprint(self, settings: Settings) -> str:
        return run_fingerprint(self.digest, self.test, settings)


@dataclass(frozen=True, eq=False)
class RunInput:
    """A run's input, with a person's corrections applied."""

    table: AnyTable
    test: AnyTable | None
    labels_before_review: pd.Series
    """The label that each decided row came with."""
    test_labels_before_review: pd.Series
    """The same for the table that the test rows come from."""
    corrections: dict[str, Any]
    uncorrected: Uncorrected
    origins: pd.Series = field(default_factory=lambda: pd.Series(dtype="str"))
    """How each decided row was drawn, where that is known."""
    test_origins: pd.Series = field(default_factory=lambda: pd.Series(dtype="str"))

    def limited(self, split: SplitSettings, present: float | None = None) -> "RunInput":
        """Return the input with only the history that the settings use, by default as of its newest row."""
        return replace(self, table=limit_history(self.table, split, self.labels_before_review.index, present))

    def succeeding(self, previous: Schema) -> "RunInput":
        """Return the input as the successor of an earlier one of the same pipeline."""
        return replace(self, table=self.table.changed(schema=self.table.schema.succeeding(previous)))


def read_input(settings: Settings, client: "Client | None" = None) -> RunInput:
    """Read the table, the test table and the corrections. With a client, a Parquet folder stays on its workers."""
    table, test_data = open_table(client, settings.table), settings.split.test_data
    test = open_table(client, settings.table, test_data, table.schema) if test_data else None
    return correct_input(table, test, settings.sampling.review_sources).limited(settings.split)


def correct_input(table: AnyTable, test: AnyTable | None = None, reviews: Sequence[str] = ()) -> RunInput:
    """Apply the decisions in the review files. A test table takes them too, if it has keys of its own."""
    uncorrected, corrected = Uncorrected(table, test), apply_corrections(table, reviews, test)
    before, warnings = corrected.labels_before_review, corrected.warnings
    test_before, test_origins = before if test is None else before.head(0), corrected.origins
    if test is not None and test.schema.id is not None and reviews and not _share_keys(test, table):
        of_test = apply_corrections(test, reviews, table)
        test, test_before, warnings = of_test.table, of_test.labels_before_review, (*warnings, *of_test.warnings)
        test_origins = of_test.origins
    table = corrected.table.changed(warnings=(*table.warnings, *dict.fromkeys(warnings)))
    return RunInput(table, test, before, test_before, corrected.record, uncorrected, corrected.origins, test_origins)


def _share_keys(one: AnyTable, other: AnyTable) -> bool:
    ours, theirs = (table.per_row("Comparing keys", hash_keys) for table in (one, other))
    return bool(among(ours, theirs).any())
