"""The pipeline cut short after one stage, on all rows and with no server. Each function returns a JSON document."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from gbcomponents import cluster
from gbcomponents.auditing import Audit, Encoded, audit_labels, count_suspects, encode_rows, explain_rate
from gbcomponents.auditing.suspects import list_to_check, write_to_check
from gbcomponents.cluster.folder import sample_folder
from gbcomponents.errors import InputError
from gbcomponents.report.documents import describe_input, describe_limits, write_document
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.tables import check_output, read_table, write_table
from gbcomponents.tables.corrections import Corrected, apply_corrections
from gbcomponents.tables.sources.parts import has_parts
from gbcomponents.validation import validate_table
from gbcore.threads import thread_budget
from gbflow.cli.common import to_json
from gbflow.terminal.progress import show_stage

LISTED_ROWS = 1000


def validate_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Check the table. A failed check is reported in the document, not raised."""
    as_table = None if out and out.lower().endswith(".json") else out
    _check(as_table, settings)
    with show_stage("read"):
        table = read_table(settings.table)
    with show_stage("validate"):
        evidence = validate_table(
            table, settings.validation, settings.table, row_values=settings.report.row_values
        ).to_json()
    if out and not as_table:
        write_document(to_json(evidence), Path(out), _inputs(settings))
    _write(pd.DataFrame(evidence["checks"]), as_table, settings, for_people=True)
    return {"passed": evidence["passed"], "checks": evidence["checks"], **describe_input(table), "out": out}


def audit_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Find the suspect labels. The file lists the rows to check, and the document the first `LISTED_ROWS`."""
    inputs = [source for source in _inputs(settings) if source not in settings.sampling.review_sources]
    if out:  # it may be one of the review files, whose decisions stay
        check_output(out, inputs)
    with thread_budget(settings.n_jobs):
        corrected, encoded, audit, warnings = read_and_audit(settings)
        with show_stage("explain"):
            to_check = list_to_check(corrected.table, encoded, audit)
    shown = ["key", "given_label", "suggested_label", "noise_score"]
    flagged = audit.rows[audit.rows["is_noise"]].sort_values("noise_score", ascending=False, kind="stable")[shown]
    flagged.insert(0, "rank", range(1, len(flagged) + 1))
    return {
        "input_rows": len(corrected.table.frame),
        "noise_count": len(flagged),
        **count_suspects(audit.evidence),
        "noise_rate_note": explain_rate(audit.evidence),
        "checks_wanted": audit.evidence.findings.rate.checks_wanted,
        **describe_input(corrected.table),
        "warnings": [*warnings, *(write_to_check(to_check, out, inputs) if out else ())],
        "out": out,
        "suspects": flagged.head(LISTED_ROWS).round({"noise_score": 4}).to_dict("records"),
        "to_check": to_check[["rank", *shown, "tier"]].head(LISTED_ROWS).to_dict("records"),
    }


def sample_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Sample the table: on the workers alone if it is a folder and there is a cluster, and otherwise from here."""
    if settings.sampling.scheduler and _is_folder(settings):
        with thread_budget(settings.n_jobs), show_stage("sample"):
            pilot, summary = sample_folder(settings, out)
        return {**describe_input(pilot), **summary, **describe_limits(settings.sampling, 0), "out": out}
    _check(out, settings)
    with thread_budget(settings.n_jobs), _executor(settings.sampling.scheduler) as executor:
        corrected, encoded, audit, warnings = read_and_audit(settings)
        with show_stage("granulate"):
            balls = granulate_rows(encoded, audit, settings.sampling, executor)
        with show_stage("sample"):
            sample = sample_rows(corrected.table, encoded, audit, balls, settings.sampling)
    return {
        **sample.metrics,
        "partitions": sample.partitions,
        **describe_limits(settings.sampling, len(corrected.overruled)),
        **describe_input(corrected.table),
        "warnings": [*warnings, *sample.warnings, *_write(sample.rows.own_rows, out, settings)],
        "out": out,
    }


def read_and_audit(settings: Settings, more_reviews: Sequence[str] = ()) -> tuple[Corrected, Encoded, Audit, list[str]]:
    """Read, check and audit the whole table, and return the warnings too."""
    with show_stage("read"):
        corrected = apply_corrections(read_table(settings.table), [*settings.sampling.review_sources, *more_reviews])
    table = corrected.table
    with show_stage("validate"):
        validation = validate_table(table, settings.validation, settings.table, row_values=settings.report.row_values)
        validation.raise_if_failed()
    with show_stage("audit"):
        encoded = encode_rows(table, settings.seed, settings.n_jobs, corrected.overruled)
        audit = audit_labels(table, encoded, settings.sampling)
    findings = [check.message for check in validation.checks if check.status != "pass"]
    return corrected, encoded, audit, [*table.warnings, *corrected.warnings, *findings, *audit.warnings]


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if not address:
        yield None
        return
    with cluster.connect(address) as client:
        yield client.get_executor(pure=False)


def _is_folder(settings: Settings) -> bool:
    try:
        return not settings.read.query and has_parts(settings.data)
    except InputError:
        return False  # the reader refuses it, and names the source


def _inputs(settings: Settings) -> list[str]:
    named = settings.data, settings.split.test_data, *settings.sampling.review_sources, settings.validation.suite
    return [source for source in named if source]


def _check(out: str | None, settings: Settings) -> None:
    if out:
        check_output(out, _inputs(settings))


def _write(frame: pd.DataFrame, out: str | None, settings: Settings, *, for_people: bool = False) -> tuple[str, ...]:
    return write_table(frame, out, inputs=_inputs(settings), for_people=for_people) if out else ()
