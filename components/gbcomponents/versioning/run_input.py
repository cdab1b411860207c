"""Everything that a run is given, and its fingerprint."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbcomponents.cluster.opening import open_table
from gbcomponents.settings import Settings
from gbcomponents.tables import AnyTable, Schema
from gbcomponents.tables.corrections import apply_corrections
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_keys
from gbcomponents.versioning.identity import run_fingerprint, table_digest

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class RunInput:
    """A run's input, with a person's corrections applied, and the hash of that input and the settings."""

    table: AnyTable
    test: AnyTable | None
    labels_before_review: pd.Series
    """The label that each decided row came with."""
    corrections: dict[str, Any]
    digest_as_read: str
    fingerprint: str
    test_labels_before_review: pd.Series
    """The same for the table that the test rows come from."""

    def succeeding(self, previous: Schema) -> "RunInput":
        """Return the input as the successor of an earlier one of the same pipeline."""
        return replace(self, table=self.table.changed(schema=self.table.schema.succeeding(previous)))


def read_input(settings: Settings, client: "Client | None" = None) -> RunInput:
    """Read the table, the test table and the corrections. With a client, a Parquet folder stays on its workers."""
    table, test_data = open_table(client, settings.table), settings.split.test_data
    test = open_table(client, settings.table, test_data, table.schema) if test_data else None
    sources, digest = settings.sampling.review_sources, table_digest(table)
    fingerprint = run_fingerprint(digest, test, settings)
    corrected = apply_corrections(table, sources, test)
    warnings, test_labels_before_review = (
        corrected.warnings,
        corrected.labels_before_review if test is None else corrected.labels_before_review.head(0),
    )
    if test is not None and test.schema.id is not None and sources and not _share_keys(test, table):
        of_test = apply_corrections(test, sources, table)
        test, test_labels_before_review, warnings = (
            of_test.table,
            of_test.labels_before_review,
            (*warnings, *of_test.warnings),
        )
    table = corrected.table.changed(warnings=(*table.warnings, *dict.fromkeys(warnings)))
    return RunInput(
        table, test, corrected.labels_before_review, corrected.record, digest, fingerprint, test_labels_before_review
    )


def _share_keys(one: AnyTable, other: AnyTable) -> bool:
    ours, theirs = (table.per_row("Comparing keys", hash_keys) for table in (one, other))
    return bool(among(ours, theirs).any())
