"""The stages of `retrain`, in order. Each is a thin call into gbcomponents."""

import re
import tempfile
from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import State

from gbcomponents import auditing, cluster, sampling, tracking, training, versioning
from gbcomponents.auditing import Audit, Encoded
from gbcomponents.changes import check_changes
from gbcomponents.errors import DataRejected, GbflowError, require_extra
from gbcomponents.home import report_path
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, Gate, judge
from gbcomponents.report import RunFacts, documents, render_run, summary_markdown, verdict
from gbcomponents.report.command import accepting_command
from gbcomponents.report.page import markdown_text
from gbcomponents.sampling import Sample
from gbcomponents.settings import Settings
from gbcomponents.splitting.segments import Segmenter
from gbcomponents.splitting.sides import Split, split_table
from gbcomponents.tables import AnyTable, SourceChanged
from gbcomponents.tracking import memory, pruning
from gbcomponents.tracking.skipping import skip_if_unchanged
from gbcomponents.training import Evaluation, Guard, ModelTrainer, TestSet
from gbcomponents.training.expectation import with_expected_scores
from gbcomponents.training.refitting import refit_on_all
from gbcomponents.training.review_gain import with_review_gain
from gbcomponents.validation import Validation, validate_table
from gbcomponents.validation.drift import Drift, Profile, next_origin, profile_table
from gbcomponents.versioning.run_input import RunInput, read_input
from gbcore.balls.borderline import Geometry
from gbcore.data.rows import LocalRows
from gbflow.plumbing.events import announce
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage, stage_seconds
from gbflow.terminal.pruned import describe_pruning


def _is_transient(_task: object, _task_run: object, state: State) -> bool:
    """A source that is still being written is worth another try. The reader waits out outages by itself."""
    return isinstance(state.data, SourceChanged)


@stage()
def connect(settings: Settings) -> tracking.Store:
    """Reach MLflow before any long work, and close the runs that killed processes left open."""
    training.check_params(settings.training)
    if settings.sampling.scheduler:
        require_extra("prefect_dask", "dask", "--scheduler")
    store = tracking.open_store()
    tracking.close_abandoned(store, settings.name)
    return store


@stage(retries=2, retry_delay_seconds=[1, 4], retry_condition_fn=_is_transient)
def read(settings: Settings, client: Any) -> RunInput:
    """Read the table, the test table and the corrections. With a Dask client, a folder stays on the workers."""
    with with_secrets(settings):
        run_input = read_input(settings, client)
    get_run_logger().info("Read %s labelled rows from %s.", f"{len(run_input.table):,}", run_input.table.source)
    return run_input


@stage()
def look_up(store: tracking.Store, run_input: RunInput, settings: Settings) -> dict[str, Any] | None:
    """Return the result of an earlier run on the same input and settings, if there is one."""
    result = skip_if_unchanged(store, settings.name, run_input.fingerprint)
    if result is not None:
        _show_in_prefect(
            settings.name, "Skipped: an earlier run had the same input and settings.", result["mlflow_url"]
        )
    return result


@stage()
def validate(run: tracking.Run, run_input: RunInput, settings: Settings) -> tuple[Validation, Profile | None]:
    """Check the input, also against the last accepted one, and store the evidence whether or not it passes."""
    tracking.log_settings(run, settings)
    run.log_json("input.json", documents.describe_input(run_input.table))
    previous, row_values = memory.last_profile(run.store, run.name), settings.report.row_values
    validation = validate_table(run_input.table, settings.validation, settings.table, previous, row_values=row_values)
    run.log_json("validation.json", validation.to_json())
    try:
        validation.raise_if_failed()
    except DataRejected as error:
        raise DataRejected(f"{error}\nThe evidence is validation.json in {run.url}") from None
    training.check_params(settings.training, run_input.table.labels.nunique())
    return validation, previous


@stage()
def split(run_input: RunInput, settings: Settings) -> Split:
    """Hold out test rows before anything is learned."""
    return split_table(run_input.table, settings.split, settings.seed, run_input.test)


@stage()
def audit(rows: AnyTable, run_input: RunInput, settings: Settings) -> tuple[Encoded, Audit]:
    """Score every training row's label."""
    encoded = auditing.encode_rows(
        rows, settings.seed, settings.n_jobs, run_input.labels_before_review, settings.split.group, settings.text_model
    )
    return encoded, auditing.audit_labels(rows, encoded, settings.sampling)


@stage()
def drift(
    run: tracking.Run,
    run_input: RunInput,
    validation: Validation,
    audit: Audit,
    previous: Profile | None,
    segmenters: list[Segmenter],
    settings: Settings,
) -> tuple[Drift, Profile]:
    """Compare the table with the last accepted input, judge its new rows on their own, and profile it for the next."""
    measured = check_changes(run, run_input, validation, audit.noise_rate, previous, segmenters, settings)
    if measured.drifted and not (measured.is_held and settings.drift.action == "warn"):  # `commit` tells of that
        announce("gbflow.drift.detected", run.name, measured.findings, run_id=run.id)
    measured.raise_if_failed(accepting_command(settings))
    origin = next_origin(previous, measured)
    return measured, profile_table(
        run_input.table, validation, audit.noise_rate, len(run_input.labels_before_review), origin
    )


@stage()
def granulate(encoded: Encoded, audit: Audit, settings: Settings) -> Geometry:
    """Cover the rows with balls, here or on a Dask cluster."""
    if not settings.sampling.scheduler or not isinstance(encoded.rows, LocalRows):
        return sampling.granulate_rows(encoded, audit, settings.sampling)
    from prefect_dask import DaskTaskRunner

    address = settings.sampling.scheduler
    with cluster.naming_faults(), DaskTaskRunner(address=address, client_kwargs={"set_as_default": False}) as runner:
        return sampling.granulate_rows(encoded, audit, settings.sampling, runner.client.get_executor(pure=False))


@stage()
def sample(encoded: Encoded, audit: Audit, balls: Geometry, settings: Settings) -> Sample:
    """Keep the rows at the borders between classes."""
    return sampling.sample_rows(encoded, audit, balls, settings.sampling)


@stage()
def guard(run: tracking.Run, trainer: ModelTrainer, sample: Sample, audit: Audit, settings: Settings) -> Guard:
    """Choose what trains the model: the sample, unless it hurts."""
    choice = training.choose_training_set(trainer, sample, audit, settings.sampling, settings.guard)
    run.log(
        metrics=versioning.flatten({"guard": choice.scores}) if choice.scores else {},
        tags={"gbflow.trained_on_reason": choice.reason},
    )
    return choice


@stage()
def train(trainer: ModelTrainer, guard: Guard) -> tuple[Model, Model]:
    """Train the model, and in the same way the baseline, on all training rows with their labels as given."""
    if guard.trained_on == "all":
        model = trainer.train("all", guard.training_set, guard.reason)
        return model, model
    return trainer.both(
        lambda each: each.train(guard.trained_on, guard.training_set, guard.reason),
        lambda each: each.train("all", each.as_given),
    )


@stage()
def evaluate(
    model: Model,
    baseline: Model,
    test_set: TestSet,
    run_input: RunInput,
    encoded: Encoded,
    audit: Audit,
    settings: Settings,
) -> Evaluation:
    """Score the model and the baseline on the test rows."""
    findings = audit.evidence.findings
    evaluation = training.evaluate_models(
        model, baseline, test_set, findings.transitions, run_input.test_labels_before_review
    )
    evaluation = with_expected_scores(evaluation, model, encoded, audit, test_set, settings.split)
    return with_review_gain(evaluation, model, encoded, audit, test_set, settings)


@stage()
def gate(run: tracking.Run, new: Candidate, test_set: TestSet, segmenters: list[Segmenter], settings: Settings) -> Gate:
    """Decide whether the model replaces the champion."""
    champion, best = memory.load_candidates(run.store, run.name)
    criteria = Criteria.of(settings.gate, settings.training)
    return judge(new, champion, best, test_set, criteria, segmenters, by_id=not settings.split.test_data)


@stage()
def refit(run_input: RunInput, guard: Guard, settings: Settings) -> tuple[Model, Sample]:
    """Learn from the newest rows too, in the way that the guard chose. Return the model and its sample."""
    return refit_on_all(run_input.table, run_input.labels_before_review, guard, settings)


@stage()
def publish(
    run: tracking.Run,
    run_input: RunInput,
    sample: Sample,
    final_sample: Sample,
    shipped: Model,
    scored: Candidate,
    settings: Settings,
) -> tuple[tracking.Version, int]:
    """Give the sample and the model their version numbers."""
    with tempfile.TemporaryDirectory(prefix="gbflow-") as folder:
        versioning.write_version(Path(folder), run_input, sample, final_sample, settings)
        version = tracking.publish_version(run, Path(folder))
    twin = None if shipped is scored.model else scored.model
    return version, tracking.register_model(run, shipped, version, scored.seen, twin)


@stage()
def report(run: tracking.Run, facts: RunFacts) -> dict[str, Any]:
    """Write the run's page, and return its result."""
    page = report_path(run.name, run.id)
    documents.write_document(render_run(facts), page)
    run.log_file(page)
    return documents.describe_run(facts, run.url)


@stage()
def commit(run: tracking.Run, facts: RunFacts, profile: Profile, run_input: RunInput, result: dict[str, Any]) -> None:
    """Finish the run, and move the champion last of all."""
    gate = facts.gate
    tracking.log_scores(run, facts.sample.metrics, facts.evaluation, stage_seconds())
    run.log(
        metrics=versioning.flatten({"gate": gate.scores}) | facts.detailed_metrics,
        tags={
            "gbflow.gate_passed": gate.passed,
            "gbflow.gate_reason": gate.reason,
            "mlflow.note.content": markdown_text(verdict(facts)),
        },
    )
    _show_in_prefect(run.name, summary_markdown(facts), run.url)
    champion = facts.model_version if gate.passed else None
    tracking.commit_run(
        run, fingerprint=run_input.fingerprint, result=result, profile=profile, champion=champion, best=gate.best
    )
    if facts.drift.is_held:
        message = " ".join([*facts.drift.other_findings, gate.reason])
        announce("gbflow.drift.detected", run.name, message, run_id=run.id, held=True)
    for warning in result["warnings"]:
        get_run_logger().warning("%s", warning)
    get_run_logger().info("%s", verdict(facts))
    if champion is not None:
        message = f"Model version {champion} is the champion of {run.name}. {facts.gate.reason}"
        announce("gbflow.model.promoted", run.name, message, model_version=champion, run_id=run.id)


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
