"""The pipeline cut short after one stage, on all rows and with no server. Each function returns a JSON document."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gbcomponents import cluster
from gbcomponents.auditing import (
    Audit,
    Encoded,
    audit_labels,
    count_suspects,
    encode_rows,
    explain_checks,
    explain_groups,
    explain_rate,
)
from gbcomponents.auditing.consensus import annotators_of
from gbcomponents.auditing.suspects import list_to_check, shown_features, write_to_check
from gbcomponents.cluster.opening import open_table
from gbcomponents.errors import InputError
from gbcomponents.report.documents import describe_input, describe_limits, write_document
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import flag_test_rows
from gbcomponents.tables import check_output, write_parts, write_table
from gbcomponents.tables.corrections import Corrected, apply_corrections
from gbcomponents.tables.formats.label_studio import as_tasks
from gbcomponents.training.by_segment import suspect_slices
from gbcomponents.validation import validate_table
from gbcore.utils.threads import thread_budget
from gbflow.cli.common import to_json
from gbflow.terminal.progress import show_stage

LISTED_ROWS = 1000


def validate_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Check the table. A failed check is reported in the document, not raised."""
    as_table = None if out and out.lower().endswith(".json") else out
    _check(as_table, settings)
    with show_stage("read"):
        table = open_table(None, settings.table)
    with show_stage("validate"):
        evidence = validate_table(
            table, settings.validation, settings.table, row_values=settings.report.row_values
        ).to_json()
    if out and not as_table:
        write_document(to_json(evidence), Path(out), _inputs(settings))
    if as_table:
        write_table(pd.DataFrame(evidence["checks"]), as_table, inputs=_inputs(settings), for_people=True)
    return {"passed": evidence["passed"], "checks": evidence["checks"], **describe_input(table), "out": out}


def audit_only(
    settings: Settings, out: str | None, *, for_testing: bool = False, label_studio: bool = False
) -> dict[str, Any]:
    """Find the suspect labels. The file lists the rows to check, and the document the first `LISTED_ROWS`."""
    inputs = [source for source in _inputs(settings) if source not in settings.sampling.review_sources]
    if label_studio and not (out and out.lower().endswith(".json")):
        raise InputError("--label-studio writes tasks as JSON. Give it --out tasks.json.")
    if out and not label_studio:  # it may be one of the review files, whose decisions stay
        check_output(out, inputs)
    with thread_budget(settings.n_jobs):
        corrected, encoded, audit, warnings = read_and_audit(settings)
        with show_stage("explain"):
            is_test = flag_test_rows(corrected.table, settings.split, settings.seed) if for_testing else None
            to_check = list_to_check(corrected.table.load(), encoded, audit, is_test)
    if out and label_studio:
        table = corrected.table.load()
        write_document(as_tasks(to_check, shown_features(table), table.schema.target), Path(out), _inputs(settings))
    shown = ["key", "given_label", "suggested_label", "noise_score"]
    flagged = audit.rows[audit.rows["is_noise"]].sort_values("noise_score", ascending=False, kind="stable")[shown]
    flagged.insert(0, "rank", range(1, len(flagged) + 1))
    return {
        "input_rows": len(corrected.table),
        "noise_count": len(flagged),
        **count_suspects(audit.evidence),
        "noise_rate_note": explain_rate(audit.evidence),
        "groups_note": explain_groups(audit.evidence),
        "suspect_slices": [{**each._asdict(), "note": str(each)} for each in suspect_slices(audit)],
        "checks_note": explain_checks(encoded, audit.evidence),
        "checks_wanted": audit.evidence.findings.rate.checks_wanted,
        **describe_input(corrected.table),
        "warnings": [*warnings, *(write_to_check(to_check, out, inputs) if out and not label_studio else ())],
        "out": out,
        "annotators": annotators_of(audit),
        "suspects": flagged.head(LISTED_ROWS).round({"noise_score": 4}).to_dict("records"),
        "to_check": to_check[["rank", *shown, "tier"]].head(LISTED_ROWS).to_dict("records"),
    }


def sample_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Sample the table. With a cluster, a Parquet folder stays on the workers, and of any other they grow the balls."""
    _check(out, settings)
    with thread_budget(settings.n_jobs), cluster.connect_if(settings.sampling.scheduler) as client:
        corrected, encoded, audit, warnings = read_and_audit(settings, client=client)
        with show_stage("granulate"):
            executor = client.get_executor(pure=False) if client else None
            balls = granulate_rows(encoded, audit, settings.sampling, executor)
        with show_stage("sample"):
            sample = sample_rows(encoded, audit, balls, settings.sampling)
            written = write_parts(sample.own_rows(), out, inputs=_inputs(settings)) if out else ()
        return {
            **sample.metrics,
            "partitions": balls.partitions,
            "groups_note": explain_groups(audit.evidence),
            **describe_limits(settings.sampling, len(corrected.labels_before_review)),
            **describe_input(corrected.table),
            "warnings": [*warnings, *sample.warnings, *written],
            "out": out,
        }


def read_and_audit(
    settings: Settings, more_reviews: Sequence[str] = (), client: Any = None
) -> tuple[Corrected, Encoded, Audit, list[str]]:
    """Read, check and audit the whole table, and return the warnings too."""
    with show_stage("read"):
        reviews = [*settings.sampling.review_sources, *more_reviews]
        corrected = apply_corrections(open_table(client, settings.table), reviews)
    table = corrected.table
    with show_stage("validate"):
        validation = validate_table(table, settings.validation, settings.table, row_values=settings.report.row_values)
        validation.raise_if_failed()
    with show_stage("audit"):
        encoded = encode_rows(
            table,
            settings.seed,
            settings.n_jobs,
            corrected.labels_before_review,
            settings.split.group,
            settings.text_model,
        )
        audit = audit_labels(table, encoded, settings.sampling)
    return (
        corrected,
        encoded,
        audit,
        [*validation.warnings(table.warnings), *corrected.warnings, *encoded.warnings, *audit.warnings],
    )


def _inputs(settings: Settings) -> list[str]:
    named = (
        settings.data,
        settings.votes,
        settings.split.test_data,
        *settings.sampling.review_sources,
        settings.validation.suite,
    )
    return [source for source in named if source]


def _check(out: str | None, settings: Settings) -> None:
    if out:
        check_output(out, _inputs(settings))
