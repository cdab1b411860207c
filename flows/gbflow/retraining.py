"""The `retrain` flow: from a labelled table to a versioned sample and a registered model."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gbcomponents import tracking
from gbcomponents.model.trust import trusting
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, merge, nest
from gbcomponents.settings.sampling import SamplerName
from gbcomponents.settings.training import ClassifierOrEnsemble
from gbcomponents.stages.pipeline_run import PipelineRun
from gbcomponents.stages.reading import Data
from gbcomponents.tracking.history.recording import noting_failure
from gbcore.utils.threads import thread_budget
from gbflow import run_tasks, tasks
from gbflow.plumbing.deployments import FORM_FIELDS, cancel_missed_runs
from gbflow.plumbing.endings import end_as
from gbflow.plumbing.events import announcing_failure
from gbflow.plumbing.notifications import keep_hearing_of_decay
from gbflow.plumbing.orchestration import prefect_links, product_flow
from gbflow.plumbing.parameters import OwnEstimator, OwnTable, given_fields
from gbflow.plumbing.run_names import name_result, name_start, naming_failure
from gbflow.plumbing.timed_task import timing_stages


@product_flow(
    name="retrain",
    description="Audit and sample a labelled table, version the sample, train a model and promote it if it passes.",
)
def retrain(
    data: str | Path | OwnTable | None = None,
    target: str | None = None,
    name: str | None = None,
    config: str | Path | None = None,
    *,
    classifier: ClassifierOrEnsemble | None = None,
    estimator: str | OwnEstimator | None = None,
    sampler: SamplerName | None = None,
    rho: Annotated[int, Field(ge=2)] | None = None,
    budget: int | float | None = None,
    corrections: str | Path | list[str] | OwnTable | None = None,
    guard: bool | None = None,
    calibrate: bool | None = None,
    seed: Annotated[int, Field(ge=0)] | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    experiment: str | None = None,
    force: bool = False,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Run the pipeline, and return the document that `gbflow run --json` prints.

    A named argument wins over `settings`, which wins over `config`. One that is None changes nothing.

    Args:
        data: The table: a path, a URL or a database URL, with ${NAME} for a password. In Python, also a frame.
        target: The label column; `first` and `last` work where no column has that name.
        name: The pipeline's name in MLflow; by default the name of the data file.
        config: A YAML settings file, which every other field overrides.
        classifier: The classifier to train.
        estimator: A classifier of your own, as package.module:name. In Python, also the object itself.
        sampler: The method that selects rows.
        rho: Density tolerance: how many rows make a neighbourhood.
        budget: The most rows to keep: a share such as 0.25, or a count.
        corrections: Review files with decisions: one, several, or a folder.
        guard: Train on more rows when the sample loses on validation rows.
        calibrate: Calibrate the probabilities on held-out rows.
        seed: Seeds every random choice.
        n_jobs: Threads for kernels, BLAS and learners; by default every usable CPU.
        scheduler: Address of a Dask scheduler. A Parquet folder stays on its workers.
        experiment: The MLflow experiment, which pipelines may share; by default the pipeline's name.
        force: Retrain even if the input and the settings are those of an earlier run.
        settings: Any other settings, nested as in a settings file. The fields above override them.
    """
    arguments = given_fields(locals())
    fields = {setting: arguments[field] for field, setting in FORM_FIELDS.items() if field in arguments}
    overrides = merge(settings or {}, nest(fields))
    provisional_name = str(overrides.get("name", "retrain"))
    with announcing_failure(provisional_name), naming_failure(provisional_name), noting_failure(provisional_name):
        chosen = load_settings(config, overrides)
    with announcing_failure(chosen.name), naming_failure(chosen.name), thread_budget(chosen.n_jobs), timing_stages():
        result = _retrain_if_changed(chosen, force)
    name_result(chosen.name, result)
    return result


def _retrain_if_changed(settings: Settings, force: bool) -> dict[str, Any]:
    name_start(settings.name)
    cancel_missed_runs()
    keep_hearing_of_decay()
    with ExitStack() as stack:
        stack.enter_context(trusting(settings.training.estimator is not None))  # the gate opens the champion
        with noting_failure(settings.name):
            store = run_tasks.connect(settings)
        stack.enter_context(store.lock(settings.name))
        with noting_failure(settings.name):
            data = stack.enter_context(tasks.read(settings))
            fingerprint, earlier = run_tasks.look_up(store, data, force)
            if earlier:
                return _ended(store, earlier)
        with tracking.start_run(store, settings.name, experiment=settings.experiment, tags=prefect_links()) as run:
            result = _run_stages(PipelineRun(run, fingerprint), data)
        if settings.retention.is_set:
            result["warnings"] += run_tasks.prune(store, settings, wait_for=[result])
        return _ended(store, result)


def _ended(store: tracking.Store, result: dict[str, Any]) -> dict[str, Any]:
    history = tracking.read_history(store, result["name"])
    if history.hold:
        end_as("Held", history.hold.message)
    elif result.get("attention"):
        end_as("Decayed", result["attention"])
    elif history.rejection:
        end_as("Rejected", history.rejection.as_refusal())
    return result


def _run_stages(pipeline: PipelineRun, data: Data) -> dict[str, Any]:
    train, test = tasks.split(run_tasks.validate(pipeline, data))
    audit = run_tasks.drift(pipeline, tasks.audit(train))
    sample = tasks.sample(tasks.granulate(audit))
    scores = tasks.evaluate(tasks.train(sample), test)
    decision = run_tasks.gate(pipeline, scores)
    if data.settings.split.withholds_newest:
        decision = run_tasks.refit(decision)
    published = run_tasks.publish(pipeline, decision)
    return run_tasks.commit(pipeline, run_tasks.report(pipeline, published))
