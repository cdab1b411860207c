"""The stages of `retrain`, in order. Each is a thin call into gbcomponents."""

import re
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import State

from gbcomponents import auditing, cluster, sampling, tracking, training, versioning
from gbcomponents.auditing import Audit, Encoded
from gbcomponents.errors import DataRejected, GbflowError, InputError, require_extra
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Gate, judge, training_hashes
from gbcomponents.report import RunFacts, documents, render_run, summary_markdown, verdict
from gbcomponents.sampling import Sample
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import Split, split_table
from gbcomponents.tables import Table
from gbcomponents.tracking import pruning
from gbcomponents.tracking.status import note_skip
from gbcomponents.training import Evaluation, Guard
from gbcomponents.validation import Validation, validate_table
from gbcomponents.validation.drift import Drift, Profile, measure_drift, profile_table
from gbcomponents.versioning.given import Given, read_given
from gbcore.steps import Geometry
from gbflow.plumbing.events import announce
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage, stage_seconds
from gbflow.terminal.pruned import describe_pruning


def _may_pass(_task: object, _task_run: object, state: State) -> bool:
    """A source that is unreachable or still being written is worth another try. Bad data is not."""
    return isinstance(state.data, GbflowError) and not isinstance(state.data, InputError | DataRejected)


@stage()
def connect(settings: Settings) -> tracking.Store:
    """Reach MLflow and Dask before any long work, and close the runs that killed processes left open."""
    training.check_params(settings.training)
    if settings.sampling.scheduler:
        require_extra("prefect_dask", "dask", "--scheduler")
        with cluster.connect(settings.sampling.scheduler):
            get_run_logger().info("The Dask scheduler answers.")
    store = tracking.open_store()
    tracking.close_abandoned(store, settings.name)
    return store


@stage(retries=2, retry_delay_seconds=[1, 4], retry_condition_fn=_may_pass)
def read(settings: Settings) -> Given:
    """Read the table, the test table and the corrections."""
    with with_secrets(settings):
        given = read_given(settings)
    get_run_logger().info("Read %s labelled rows from %s.", f"{len(given.table.frame):,}", given.table.source)
    return given


@stage()
def look_up(store: tracking.Store, given: Given, settings: Settings) -> dict[str, Any] | None:
    """Return the result of an earlier run on the same input and settings, if there is one."""
    earlier = tracking.find_result(store, settings.name, given.fingerprint)
    if earlier is None:
        return None
    page = documents.report_path(settings.name, earlier["run_id"])
    if not page.exists():
        store.download(earlier["run_id"], page.name, page.parent)
    note_skip(store, settings.name, earlier)
    _show_in_prefect(settings.name, "Skipped: an earlier run had the same input and settings.", earlier["mlflow_url"])
    return {**earlier, "skipped": True, "promoted": False, "report": str(page)}


@stage()
def validate(run: tracking.Run, given: Given, settings: Settings) -> tuple[Validation, Profile | None]:
    """Check the input, also against the last accepted one, and store the evidence whether or not it passes."""
    tracking.log_settings(run, settings)
    run.log_json("input.json", documents.describe_input(given.table))
    previous = tracking.last_profile(run.store, run.name)
    validation = validate_table(
        given.table, settings.validation, settings.table, previous, row_values=settings.report.row_values
    )
    run.log_json("validation.json", validation.to_json())
    try:
        validation.raise_if_failed()
    except DataRejected as error:
        raise DataRejected(f"{error}\nThe evidence is validation.json in {run.url}") from None
    return validation, previous


@stage()
def split(given: Given, settings: Settings) -> Split:
    """Hold out test rows before anything is learned."""
    return split_table(given.table, settings.split, settings.seed, given.test)


@stage()
def audit(rows: Table, confirmed: pd.Index, settings: Settings) -> tuple[Encoded, Audit]:
    """Score every training row's label."""
    encoded = auditing.encode_rows(rows, settings.seed, settings.n_jobs)
    return encoded, auditing.audit_labels(rows, encoded, settings.sampling, confirmed)


@stage()
def drift(run: tracking.Run, table: Table, audit: Audit, previous: Profile | None, settings: Settings) -> Drift:
    """Compare features, class shares and the noise rate with the last accepted input."""
    measured = measure_drift(table, audit.noise_rate, previous, settings.drift, settings.split.time)
    run.log_json("drift.json", {"format_version": 1, **asdict(measured)})
    if measured.drifted:
        findings = " ".join(check.message for check in measured.checks if check.status != "pass")
        announce("gbflow.drift.detected", run.name, findings, run_id=run.id)
    measured.raise_if_failed()
    return measured


@stage()
def granulate(encoded: Encoded, audit: Audit, settings: Settings) -> Geometry:
    """Cover the rows with balls, here or on a Dask cluster."""
    if not settings.sampling.scheduler:
        return sampling.granulate_rows(encoded, audit, settings.sampling)
    from prefect_dask import DaskTaskRunner

    address = settings.sampling.scheduler
    with cluster.connect(address), DaskTaskRunner(address=address, client_kwargs={"set_as_default": False}) as runner:
        return sampling.granulate_rows(encoded, audit, settings.sampling, runner.client.get_executor(pure=False))


@stage()
def sample(rows: Table, encoded: Encoded, audit: Audit, balls: Geometry, settings: Settings) -> Sample:
    """Keep the rows at the borders between classes."""
    return sampling.sample_rows(rows, encoded, audit, balls, settings.sampling)


@stage()
def guard(
    run: tracking.Run, rows: Table, sample: Sample, audit: Audit, confirmed: pd.Index, settings: Settings
) -> Guard:
    """Choose the rows that train the model: the sample, unless it hurts."""
    choice = training.choose_rows(rows, sample, audit, settings, confirmed)
    run.log(
        metrics=versioning.flatten({"guard": choice.scores}) if choice.scores else {},
        tags={"gbflow.trained_on_reason": choice.reason},
    )
    return choice


@stage()
def train(rows: Table, guard: Guard, encoded: Encoded, confirmed: pd.Index, settings: Settings) -> tuple[Model, Model]:
    """Train the model, and the baseline on all training rows."""
    recipe = encoded.encoder, settings.training, settings.seed, settings.n_jobs
    model = replace(training.train_model(guard.rows, *recipe), trained_on=guard.trained_on, reason=guard.reason)
    baseline = model if guard.trained_on == "all" else training.train_model(rows, *recipe)
    return training.calibrate_model(model, rows, settings, confirmed), baseline


@stage()
def evaluate(model: Model, baseline: Model, test: Table, settings: Settings) -> Evaluation:
    """Score the model and the baseline on the test rows."""
    return training.evaluate_models(model, baseline, test, settings.seed)


@stage()
def gate(run: tracking.Run, model: Model, split: Split, settings: Settings) -> Gate:
    """Decide whether the model replaces the champion."""
    champion = tracking.load_champion(run.store, run.name)
    rival, rival_rows = (champion.model, champion.training_rows) if champion else (None, None)
    decision = judge(model, rival, rival_rows, split.test, settings.gate, training_hashes(split.train))
    run.log(
        metrics=versioning.flatten({"gate": decision.scores}),
        tags={"gbflow.gate_passed": decision.passed, "gbflow.gate_reason": decision.reason},
    )
    return decision


@stage()
def publish(
    run: tracking.Run, given: Given, split: Split, sample: Sample, model: Model, settings: Settings
) -> tuple[tracking.Version, int]:
    """Give the sample and the model their version numbers."""
    fates = sampling.all_fates(given.table, sample.fates)
    with tempfile.TemporaryDirectory(prefix="gbflow-") as folder:
        versioning.write_version(Path(folder), given.table, sample, fates, settings, given.corrections)
        version = tracking.publish_version(run, Path(folder))
    return version, tracking.register_model(run, model, version, training_hashes(split.train))


@stage()
def report(run: tracking.Run, facts: RunFacts, model: Model, confirmed: pd.Index) -> dict[str, Any]:
    """Write the run's page, and return its result."""
    page = documents.report_path(run.name, run.id)
    documents.write_document(render_run(facts), page)
    run.log_file(page)
    calibrated = model.calibration is not None
    return documents.describe_run(facts, decisions=len(confirmed), calibrated=calibrated, mlflow_url=run.url)


@stage()
def commit(run: tracking.Run, facts: RunFacts, fingerprint: str, result: dict[str, Any]) -> None:
    """Finish the run, and move the champion last of all."""
    tracking.log_scores(run, facts.sample.metrics, facts.evaluation, stage_seconds())
    _show_in_prefect(run.name, summary_markdown(facts), run.url)
    profile = profile_table(facts.table, facts.validation, facts.audit.noise_rate)
    champion = facts.model_version if facts.gate.passed else None
    tracking.commit_run(run, fingerprint=fingerprint, result=result, profile=profile, champion=champion)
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
