"""The tasks that `retrain` has between the public stages: those that read or write its pipeline's past."""

from typing import Any, cast

from prefect import get_run_logger

from gbcomponents import tracking, training
from gbcomponents.errors import GbflowError
from gbcomponents.report import RunFacts, summary_markdown, verdict
from gbcomponents.report.command import accepting_command
from gbcomponents.report.page import markdown_text
from gbcomponents.settings import Settings
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.pipeline_run import GateResult, PipelineRun, Publication
from gbcomponents.stages.reading import Data
from gbcomponents.stages.validating import ValidatedData
from gbcomponents.tracking import pruning
from gbcomponents.tracking.history import History
from gbcomponents.tracking.skipping import skip_if_unchanged
from gbflow.plumbing.artifacts import decide_url, show_summary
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
    tracking.read_history(store, settings.name)  # which finishes a promotion that a kill has cut short
    return store


@stage()
def look_up(store: tracking.Store, data: Data, force: bool) -> tuple[str, dict[str, Any] | None]:
    """Return the run's fingerprint, and the result of an earlier run on the same input and settings, if any."""
    name = data.settings.name
    with data.working(), with_secrets(data.settings):
        fingerprint = data.run_input.uncorrected.fingerprint(data.settings)
    result = None if force else skip_if_unchanged(store, name, fingerprint)
    if result is not None:
        history, summary = (
            tracking.read_history(store, name),
            "Skipped: an earlier run had the same input and settings.",
        )
        held = f"**Still held.** {markdown_text(history.hold.message)}\n\n" if history.hold else ""
        _summarise(history, held + summary, result["mlflow_url"])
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
    pipeline.commit(published, stage_seconds())
    history = tracking.read_history(run.store, run.name)
    form = _summarise(history, summary_markdown(facts), run.url)
    if facts.drift.is_held and history.hold:  # a fault that a person has rejected raises no new alarm
        message = " ".join([*facts.drift.other_findings, facts.gate.reason])
        message += f"\nAccept or reject it: {form}" if form else ""
        announce("gbflow.drift.detected", run.name, message, run_id=run.id, held=True)
    if message := published.result.get("attention", ""):
        announce("gbflow.model.decayed", run.name, message, model_version=history.champion or 0, run_id=run.id)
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


def _summarise(history: History, summary: str, mlflow_url: str) -> str | None:
    """Show a run's summary with what is open. Return the link to the form, if there is a hold."""
    form = decide_url(history, history.hold.model_version) if history.hold else None
    first = [markdown_text(history.rejection.as_refusal())] if history.rejection else []
    first += [f"**Decayed.** {markdown_text(history.decay.message)}"] if history.decay else []
    last = [f"**[Accept or reject this run]({form})**"] if form else []
    show_summary(history.name, "\n\n".join([*first, summary, *last]), mlflow_url)
    return form
