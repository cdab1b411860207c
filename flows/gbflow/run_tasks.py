"""The tasks that `retrain` has between the public stages: those that read or write its pipeline's past."""

import re
from typing import Any, cast

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from gbcomponents import tracking, training
from gbcomponents.errors import GbflowError
from gbcomponents.report import RunFacts, summary_markdown, verdict
from gbcomponents.report.command import accepting_command
from gbcomponents.settings import Settings
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.pipeline_run import GateResult, PipelineRun, Publication
from gbcomponents.stages.reading import Data
from gbcomponents.stages.validating import ValidatedData
from gbcomponents.tracking import pruning
from gbcomponents.tracking.skipping import skip_if_unchanged
from gbflow.plumbing.events import announce
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage, stage_seconds
from gbflow.terminal.pruned import describe_pruning


@stage()
def connect(settings: Settings) -> tracking.Store:
    """Reach MLflow before any long work, and close the runs that killed processes left open."""
    training.check_params(settings.training)
    store = tracking.open_store()
    tracking.close_abandoned(store, settings.name)
    return store


@stage()
def look_up(store: tracking.Store, data: Data, force: bool) -> tuple[str, dict[str, Any] | None]:
    """Return the run's fingerprint, and the result of an earlier run on the same input and settings, if any."""
    name = data.settings.name
    with data.working(), with_secrets(data.settings):
        fingerprint = data.run_input.uncorrected.fingerprint(data.settings)
    result = None if force else skip_if_unchanged(store, name, fingerprint)
    if result is not None:
        _show_in_prefect(name, "Skipped: an earlier run had the same input and settings.", result["mlflow_url"])
    return fingerprint, result


@stage()
def validate(pipeline: PipelineRun, data: Data) -> ValidatedData:
    """Check the input, also against the last accepted one."""
    return pipeline.validate(data)


@stage()
def drift(pipeline: PipelineRun, audited: AuditResult) -> AuditResult:
    """Compare the table with the last accepted input, and judge its new rows on their own."""
    audited = pipeline.drift(audited)
    found, settings = audited.drift, audited.settings
    if found.drifted and not (found.is_held and settings.drift.action == "warn"):  # `commit` tells of that
        announce("gbflow.drift.detected", settings.name, found.findings, run_id=pipeline.run.id)
    found.raise_if_failed(accepting_command(settings))
    return audited


@stage()
def gate(pipeline: PipelineRun, scores: EvaluationResult) -> GateResult:
    """Decide whether the model replaces the champion."""
    return pipeline.gate(scores)


@stage()
def refit(decision: GateResult) -> GateResult:
    """Learn from the newest rows too."""
    return decision.refitted()


@stage()
def publish(pipeline: PipelineRun, decision: GateResult) -> Publication:
    """Give the sample and the model their version numbers."""
    return pipeline.publish(decision)


@stage()
def report(pipeline: PipelineRun, published: Publication) -> Publication:
    """Write the run's page."""
    return pipeline.report(published)


@stage()
def commit(pipeline: PipelineRun, published: Publication) -> dict[str, Any]:
    """Finish the run, move the champion, and tell of both."""
    run, facts = pipeline.run, cast(RunFacts, published.facts)
    _show_in_prefect(run.name, summary_markdown(facts), run.url)
    pipeline.commit(published, stage_seconds())
    if facts.drift.is_held:
        message = " ".join([*facts.drift.other_findings, facts.gate.reason])
        announce("gbflow.drift.detected", run.name, message, run_id=run.id, held=True)
    for warning in published.warnings:
        get_run_logger().warning("%s", warning)
    get_run_logger().info("%s", verdict(facts))
    if published.promoted:
        message = f"Model version {facts.model_version} is the champion of {run.name}. {facts.gate.reason}"
        announce("gbflow.model.promoted", run.name, message, model_version=facts.model_version, run_id=run.id)
    return published.result


@stage()
def prune(store: tracking.Store, settings: Settings) -> list[str]:
    """Delete what `retention` lets go. The run is committed by now, so a failure is returned as a warning."""
    try:
        done = pruning.prune(store, pruning.plan_pruning(store, settings.name, settings.retention))
    except GbflowError as error:
        warning = f"Pruning stopped, and the next run that trains will take it up again. {error}"
        get_run_logger().warning("%s", warning)
        return [warning]
    get_run_logger().info("%s", describe_pruning(done, done=True))
    return []


def _show_in_prefect(name: str, markdown: str, mlflow_url: str) -> None:
    key = "-".join(["gbflow", *re.findall(r"[a-z0-9]+", name.lower())])  # all that Prefect allows in a key
    link = f"[The run and its full report in MLflow]({mlflow_url})"
    create_markdown_artifact(f"{markdown}\n\n{link}", key=key, description="Summary of the run")
