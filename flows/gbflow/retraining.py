"""The `retrain` flow: from a labelled table to a versioned sample and a registered model."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gbcomponents import cluster, tracking
from gbcomponents.promotion.gate import Candidate, training_hashes
from gbcomponents.promotion.holding import refuse_if_held
from gbcomponents.report import RunFacts
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, merge, nest
from gbcomponents.settings.sampling import SamplerName
from gbcomponents.settings.training import ClassifierOrEnsemble
from gbcomponents.splitting.segments import segmenters_of
from gbcomponents.splitting.sides import rows_to_score
from gbcomponents.tracking.status import noting_failure
from gbcomponents.training import TestSet, trainer_for
from gbcomponents.training.by_segment import score_segments, suspect_slices
from gbcomponents.training.directions import directions
from gbcomponents.versioning.run_input import RunInput
from gbcore.utils.threads import thread_budget
from gbflow import tasks
from gbflow.plumbing.deployments import FORM_FIELDS, cancel_missed_runs
from gbflow.plumbing.events import announcing_failure
from gbflow.plumbing.orchestration import prefect_links, product_flow
from gbflow.plumbing.run_names import name_result, name_start, naming_failure
from gbflow.plumbing.timed_task import timing_stages


@product_flow(
    name="retrain",
    description="Audit and sample a labelled table, version the sample, train a model and promote it if it passes.",
)
def retrain(
    data: str | Path | None = None,
    target: str | None = None,
    name: str | None = None,
    config: str | Path | None = None,
    *,
    classifier: ClassifierOrEnsemble | None = None,
    sampler: SamplerName | None = None,
    rho: Annotated[int, Field(ge=2)] | None = None,
    budget: int | float | None = None,
    corrections: str | Path | list[str] | None = None,
    guard: bool | None = None,
    calibrate: bool | None = None,
    seed: Annotated[int, Field(ge=0)] | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Run the pipeline, and return the document that `gbflow run --json` prints.

    A named argument wins over `settings`, which wins over `config`. One that is None changes nothing.

    Args:
        data: The table: a path, a URL or a database URL. Write a password as ${NAME}.
        target: The label column; `first` and `last` work where no column has that name.
        name: The pipeline's name in MLflow; by default the name of the data file.
        config: A YAML settings file, which every other field overrides.
        classifier: The classifier to train.
        sampler: The method that selects rows.
        rho: Density tolerance: how many rows make a neighbourhood.
        budget: The most rows to keep: a share such as 0.25, or a count.
        corrections: Review files with decisions: one, several, or a folder.
        guard: Train on more rows when the sample loses on validation rows.
        calibrate: Calibrate the probabilities on held-out rows.
        seed: Seeds every random choice.
        n_jobs: Threads for kernels, BLAS and learners; by default every usable CPU.
        scheduler: Address of a Dask scheduler. A Parquet folder stays on its workers.
        force: Retrain even if the input and the settings are those of an earlier run.
        settings: Any other settings, nested as in a settings file. The fields above override them.
    """
    arguments = locals()
    fields = {setting: arguments[field] for field, setting in FORM_FIELDS.items() if arguments[field] not in (None, "")}
    overrides = merge(settings or {}, nest(fields))
    provisional_name = str(overrides.get("name", "retrain"))
    with announcing_failure(provisional_name), naming_failure(provisional_name):
        chosen = load_settings(config, overrides)
    with announcing_failure(chosen.name), naming_failure(chosen.name), thread_budget(chosen.n_jobs), timing_stages():
        result = _retrain_if_changed(chosen, force)
    name_result(chosen.name, result)
    return result


def _retrain_if_changed(settings: Settings, force: bool) -> dict[str, Any]:
    name_start(settings.name)
    cancel_missed_runs()
    with ExitStack() as stack:
        with noting_failure(settings.name):
            client = stack.enter_context(cluster.connect_if(settings.sampling.scheduler))
            store = tasks.connect(settings)
        stack.enter_context(store.lock(settings.name))
        with noting_failure(settings.name):
            run_input = tasks.read(settings, client)
            if not force and (earlier := tasks.look_up(store, run_input, settings)):
                return earlier
        with tracking.start_run(store, settings.name, tags=prefect_links()) as run:
            result = _run_stages(run, run_input, settings)
        if settings.retention.is_set:
            result["warnings"] += tasks.prune(store, settings)
        return result


def _run_stages(run: tracking.Run, run_input: RunInput, settings: Settings) -> dict[str, Any]:
    validation, previous = tasks.validate(run, run_input, settings)
    run_input = run_input.succeeding(previous.table_schema) if previous else run_input
    segmenters = segmenters_of(run_input.table, settings.segments)
    split = tasks.split(run_input, settings)
    encoded, audit = tasks.audit(split.train, run_input, settings)
    drift, profile = tasks.drift(run, run_input, validation, audit, previous, segmenters, settings)
    balls = tasks.granulate(encoded, audit, settings)
    sample = tasks.sample(encoded, audit, balls, settings)
    trainer = trainer_for(encoded, audit, settings)
    guard = tasks.guard(run, trainer, sample, audit, settings)
    model, baseline = tasks.train(trainer, guard)
    tested = rows_to_score(split.test, settings.split, settings.seed, run_input.test_labels_before_review.index)
    test_set = TestSet(tested, encoded.classes, audit.evidence.findings.identified, trainer.aim, settings.split.group)
    evaluation = tasks.evaluate(model, baseline, test_set, run_input, encoded, audit, settings)
    scored = Candidate(model, training_hashes(split.train))
    gate = tasks.gate(run, scored, test_set, segmenters, settings)
    shipped, final_sample = model, sample
    if settings.split.withholds_newest:
        shipped, final_sample = tasks.refit(run_input, guard, settings)
    version, model_version = tasks.publish(run, run_input, sample, final_sample, shipped, scored, settings)
    facts = RunFacts(
        settings=settings,
        table=run_input.table,
        validation=validation,
        drift=drift,
        split=split,
        encoded=encoded,
        audit=audit,
        sample=sample,
        guard=guard,
        evaluation=evaluation,
        segments=score_segments(segmenters, audit, model, test_set),
        slices=suspect_slices(audit) if settings.report.row_values else [],
        model=model,
        reliance=trainer.reliance(model),
        directions=directions(model, split.train, evaluation.sought, name_levels=settings.report.row_values),
        training_warnings=tuple(trainer.warnings),
        is_refitted=shipped is not model,
        decisions=len(run_input.labels_before_review),
        changed=run_input.corrections.get("relabelled", 0),
        gate=refuse_if_held(gate, drift, run.name, model_version),
        run_id=run.id,
        dataset_version=version.number,
        dataset_digest=version.digest,
        model_version=model_version,
        history=tracking.version_history(run.store, run.name),
    )
    result = tasks.report(run, facts)
    tasks.commit(run, facts, profile, run_input, result)
    return result
