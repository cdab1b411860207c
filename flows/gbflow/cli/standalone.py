"""The pipeline cut short after one stage, on all rows and with no server. Each function returns a JSON document."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import gbcomponents
from gbcomponents.auditing import count_suspects, explain_checks, explain_groups, explain_rate
from gbcomponents.auditing.consensus import annotators_of
from gbcomponents.auditing.label_studio_tasks import as_tasks, labelling_configuration
from gbcomponents.auditing.suspects import list_to_check, shown_features, write_to_check
from gbcomponents.errors import InputError
from gbcomponents.report.documents import describe_input, describe_limits, write_document
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import with_changes
from gbcomponents.splitting.sides import flag_test_rows
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.reading import Data
from gbcomponents.tables import check_output, write_parts, write_table
from gbcomponents.training.by_segment import suspect_slices
from gbflow.cli.common import to_json
from gbflow.terminal.progress import show_stage

LISTED_ROWS = 1000


def validate_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Check the table. A failed check is reported in the document, not raised."""
    as_table = None if out and out.lower().endswith(".json") else out
    _check(as_table, settings)
    data = read_all_rows(settings, [])
    with show_stage("validate"):
        evidence, table = gbcomponents.validate(data).validation.to_json(), data.table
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
    audited, warnings = validate_and_audit(read_all_rows(settings, settings.sampling.review_sources))
    table, encoded, audit = audited.data.table.load(), audited.encoded, audited.audit
    with show_stage("explain"), audited.data.working():
        is_test = flag_test_rows(table, settings.split, settings.seed) if for_testing else None
        to_check = list_to_check(table, encoded, audit, is_test)
    configuration = f"{out[: -len('.json')]}-config.xml" if out and label_studio else None
    if out and configuration:
        write_document(as_tasks(to_check, shown_features(table), table.schema.target), Path(out), _inputs(settings))
        write_document(labelling_configuration(table.schema.target, encoded.classes), Path(configuration))
    shown = ["key", "given_label", "suggested_label", "noise_score"]
    flagged = audit.rows[audit.rows["is_noise"]].sort_values("noise_score", ascending=False, kind="stable")[shown]
    flagged.insert(0, "rank", range(1, len(flagged) + 1))
    return {
        "input_rows": len(table),
        "noise_count": len(flagged),
        **count_suspects(audit.evidence),
        "noise_rate_note": explain_rate(audit.evidence),
        "groups_note": explain_groups(audit.evidence),
        "suspect_slices": [{**each._asdict(), "note": str(each)} for each in suspect_slices(audit)],
        "checks_note": explain_checks(encoded, audit.evidence),
        "checks_wanted": audit.evidence.findings.rate.checks_wanted,
        **describe_input(table),
        "warnings": [*warnings, *(write_to_check(to_check, out, inputs) if out and not label_studio else ())],
        "out": out,
        "labelling_configuration": configuration,
        "annotators": annotators_of(audit),
        "suspects": flagged.head(LISTED_ROWS).round({"noise_score": 4}).to_dict("records"),
        "to_check": to_check[["rank", *shown, "tier"]].head(LISTED_ROWS).to_dict("records"),
    }


def sample_only(settings: Settings, out: str | None) -> dict[str, Any]:
    """Sample the table. With a cluster, a Parquet folder stays on the workers, and of any other they grow the balls."""
    _check(out, settings)
    with read_all_rows(settings, settings.sampling.review_sources, settings.sampling.scheduler) as data:
        audited, warnings = validate_and_audit(data)
        with show_stage("granulate"):
            balls = gbcomponents.granulate(audited)
        with show_stage("sample"), data.working():
            sampled = gbcomponents.sample(balls)
            written = write_parts(sampled.sample.own_rows(), out, inputs=_inputs(settings)) if out else ()
        return {
            **sampled.metrics,
            "partitions": balls.geometry.partitions,
            "groups_note": explain_groups(audited.audit.evidence),
            **describe_limits(settings.sampling, len(data.run_input.labels_before_review)),
            **describe_input(data.table),
            "warnings": [*warnings, *sampled.warnings, *written],
            "out": out,
        }


def read_all_rows(settings: Settings, reviews: Sequence[str], scheduler: str | None = None) -> Data:
    """Read the table with these review files. These commands hold nothing out, so they need no test table."""
    changes = {"split.test_data": None, "sampling.corrections": list(reviews), "sampling.scheduler": scheduler}
    with show_stage("read"):
        return gbcomponents.read(with_changes(settings, changes))


def validate_and_audit(data: Data) -> tuple[AuditResult, list[str]]:
    """Return the audit of a table that passes its checks, and the warnings so far."""
    with show_stage("validate"):
        validated = gbcomponents.validate(data).raise_if_failed()
    with show_stage("audit"):
        audited = gbcomponents.audit(validated)
    return audited, [*validated.warnings, *audited.warnings]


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
