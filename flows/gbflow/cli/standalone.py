"""The pipeline cut short after one stage, on all rows and with no server. Each function returns a JSON document."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from gbcomponents import cluster
from gbcomponents.auditing import Audit, Encoded, audit_labels, encode_rows
from gbcomponents.auditing.review import Corrected, apply_corrections, list_suspects
from gbcomponents.report.documents import describe_input, describe_limits, write_document
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.tables import check_output, read_table, write_table
from gbcomponents.tables.sources.files import open_filesystem
from gbcomponents.validation import validate_table
from gbcore.threads import thread_budget
from gbflow.cli.common import to_json
from gbflow.terminal.progress import show_stage

LISTED_SUSPECTS = 1000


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
    """Find the suspect labels. The file lists all of them, and the document the first `LISTED_SUSPECTS`."""
    _check(out, settings)
    with thread_budget(settings.n_jobs):
        corrected, encoded, audit, warnings = _read_and_audit(settings)
        with show_stage("explain"):
            suspects = list_suspects(corrected.table, encoded, audit)
    listed = suspects[["rank", "key", "given_label", "suggested_label", "noise_score"]].head(LISTED_SUSPECTS)
    return {
        "input_rows": len(corrected.table.frame),
        "noise_count": len(suspects),
        "noise_rate": audit.noise_rate,
        **describe_input(corrected.table),
        "warnings": [*warnings, *_write(suspects, out, settings, for_people=True)],
        "out": out,
        "suspects": listed.to_dict("records"),
    }


def sample_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Sample the table: on the workers alone if it is a folder and there is a cluster, and otherwise from here."""
    if settings.sampling.scheduler and _is_folder(settings):
        with thread_budget(settings.n_jobs), show_stage("sample"):
            pilot, summary = cluster.sample_folder(settings, out)
        return {**describe_input(pilot), **summary, **describe_limits(settings.sampling, 0), "out": out}
    _check(out, settings)
    with thread_budget(settings.n_jobs), _executor(settings.sampling.scheduler) as executor:
        corrected, encoded, audit, warnings = _read_and_audit(settings)
        with show_stage("granulate"):
            balls = granulate_rows(encoded, audit, settings.sampling, executor)
        with show_stage("sample"):
            sample = sample_rows(corrected.table, encoded, audit, balls, settings.sampling)
    return {
        **sample.metrics,
        "partitions": sample.partitions,
        **describe_limits(settings.sampling, len(corrected.confirmed)),
        **describe_input(corrected.table),
        "warnings": [*warnings, *sample.warnings, *_write(sample.rows.frame, out, settings)],
        "out": out,
    }


def _read_and_audit(settings: Settings) -> tuple[Corrected, Encoded, Audit, list[str]]:
    with show_stage("read"):
        corrected = apply_corrections(read_table(settings.table), settings.sampling.corrections)
    table = corrected.table
    with show_stage("validate"):
        validation = validate_table(table, settings.validation, settings.table, row_values=settings.report.row_values)
        validation.raise_if_failed()
    with show_stage("audit"):
        encoded = encode_rows(table, settings.seed, settings.n_jobs)
        audit = audit_labels(table, encoded, settings.sampling, corrected.confirmed)
    findings = [check.message for check in validation.checks if check.status != "pass"]
    return corrected, encoded, audit, [*table.warnings, *findings]


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if not address:
        yield None
        return
    with cluster.connect(address) as client:
        yield client.get_executor(pure=False)


def _is_folder(settings: Settings) -> bool:
    if settings.read.query:
        return False
    filesystem, path = open_filesystem(settings.data)
    return bool(filesystem.isdir(path))


def _inputs(settings: Settings) -> list[str]:
    named = settings.data, settings.split.test_data, settings.sampling.corrections, settings.validation.suite
    return [source for source in named if source]


def _check(out: str | None, settings: Settings) -> None:
    if out:
        check_output(out, _inputs(settings))


def _write(frame: pd.DataFrame, out: str | None, settings: Settings, *, for_people: bool = False) -> tuple[str, ...]:
    return write_table(frame, out, inputs=_inputs(settings), for_people=for_people) if out else ()
