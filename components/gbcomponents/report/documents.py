"""The JSON documents in which commands and flows tell what they read and did."""

import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic_core import to_jsonable_python

from gbcomponents.auditing import explain_groups, explain_rate
from gbcomponents.errors import InputError
from gbcomponents.home import report_path
from gbcomponents.report.answers import answer_questions
from gbcomponents.report.command import review_command
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.summary import describe_aim, describe_review, judge_model
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.tables import AnyTable
from gbcomponents.validation.histograms import level_counts


def describe_input(table: AnyTable) -> dict[str, Any]:
    """Return how a table was read: the role of each column and every guess that the reader made."""
    return {
        "format_version": 1,
        "source": table.source,
        "target": table.schema.target,
        "labelled_rows": len(table),
        "unlabelled_rows": table.unlabelled_rows,
        "columns": dict(table.schema.roles),
        "guesses": table.guesses,
        "warnings": list(table.warnings),
    }


def describe_limits(sampling: SamplingSettings, decisions: int) -> dict[str, Any]:
    """Return what the user asked of the sample: its budget, its protected classes and the rows decided by hand."""
    return {"budget": sampling.budget, "protected": sampling.protect, "decisions": decisions}


def describe_run(facts: RunFacts, mlflow_url: str) -> dict[str, Any]:
    """Return the result of a run, in plain JSON types."""
    document = {
        "name": facts.settings.name,
        "run_id": facts.run_id,
        "skipped": False,
        "dataset_version": facts.dataset_version,
        "dataset_digest": facts.dataset_digest,
        "model_version": facts.model_version,
        "promoted": facts.gate.passed,
        "gate_reason": facts.gate.reason,
        "report": str(report_path(facts.settings.name, facts.run_id)),
        "mlflow_url": mlflow_url,
        "metrics": {**facts.sample.metrics, **facts.evaluation.metrics},
        "intervals": facts.evaluation.intervals,
        "expected_scores": facts.evaluation.expected,
        "review_note": describe_review(facts),
        "review_command": review_command(facts.settings),
        "annotators": facts.annotators,
        "aim_note": describe_aim(facts),
        "sought": facts.evaluation.sought,
        "estimated_accuracy_note": facts.evaluation.true_accuracy_note,
        "reliance": facts.reliance,
        "predicted_counts": _predicted_counts(facts),
        "segments": [each._asdict() for each in facts.segments],
        "suspect_slices": [{**each._asdict(), "note": str(each)} for each in facts.slices],
        "classifier": facts.learner,
        "learner_choice": facts.learner_choice,
        "trained_on": facts.guard.trained_on,
        "trained_on_reason": facts.guard.reason,
        "calibrated": facts.model.calibration is not None,
        "decision": facts.model.decision.rule,
        "refitted": facts.is_refitted,
        "answers": answer_questions(facts),
        "verdict": judge_model(facts).headline,
        "noise_rate_note": explain_rate(facts.audit.evidence),
        "groups_note": explain_groups(facts.audit.evidence),
        "trained_rows": len(facts.guard.training_set.positions),
        "held": facts.drift.is_held,
        **describe_limits(facts.settings.sampling, facts.decisions),
        "drifted": facts.drift.drifted,
        "partitions": facts.sample.geometry.partitions,
        "test_rows": len(facts.split.test),
        **describe_input(facts.table),
        "warnings": facts.warnings,
    }
    return to_jsonable_python(document, inf_nan_mode="null", fallback=lambda number: number.item())


def _predicted_counts(facts: RunFacts) -> dict[str, int]:
    """Count the test rows' predictions by class, with which the monitor compares later ones."""
    labels = pd.Series(facts.evaluation.classes).repeat(facts.evaluation.confusion.sum(axis=0))
    return level_counts(labels)


def write_document(text: str, path: Path, inputs: Iterable[str] = ()) -> None:
    """Write a text file completely or not at all, and never over one of the `inputs`."""
    path = path.expanduser()
    if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"Writing {path} would overwrite an input. Choose another name.")
    draft = path.parent / f".gbflow-{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except (PermissionError, FileExistsError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
