"""`publish`: give a sample, or a sample and its model, a version number in MLflow."""

from collections.abc import Mapping

from gbcomponents import tracking
from gbcomponents.model.trust import trusting
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import with_changes
from gbcomponents.stages.arguments import require
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.pipeline_run import PipelineRun, Publication, publish_sample
from gbcomponents.stages.sampling import SampleResult
from gbcomponents.tracking.outcomes import RUN_NAME
from gbcomponents.tracking.runs import PUBLISH, RETRAIN


def publish(
    result: SampleResult | EvaluationResult,
    name: str | None = None,
    *,
    experiment: str | None = None,
    tags: Mapping[str, object] | None = None,
) -> Publication:
    """Version a sample. Given scores, also register their model, and promote it if it passes the pipeline's gate.

    Args:
        result: The result of `sample`, or of `evaluate`.
        name: The pipeline's name; by default the setting `name`.
        experiment: The MLflow experiment; by default that of your active run, or the pipeline's name.
        tags: Further tags for the MLflow run.
    """
    require(result, (SampleResult, EvaluationResult), "publish", "sample or evaluate")
    given = {"name": name, "experiment": experiment}
    settings = with_changes(result.settings, {key: value for key, value in given.items() if value is not None})
    store, kind = tracking.open_store(), PUBLISH if isinstance(result, SampleResult) else RETRAIN
    with (
        store.lock(settings.name),
        tracking.start_run(store, settings.name, experiment=settings.experiment, kind=kind, tags=tags) as run,
    ):
        if isinstance(result, SampleResult):
            return _publish_sample(run, result, settings)
        with trusting(settings.training.estimator is not None):
            return _publish_model(run, result, settings)


def _publish_sample(run: tracking.Run, sample: SampleResult, settings: Settings) -> Publication:
    tracking.log_settings(run, settings)
    version = publish_sample(run, sample, sample)
    run.log(metrics=sample.metrics, tags={RUN_NAME: f"v{version.number} published · {run.name}"})
    return Publication(run, version)


def _publish_model(run: tracking.Run, scores: EvaluationResult, settings: Settings) -> Publication:
    pipeline = PipelineRun(run, scores.test.run_input.uncorrected.fingerprint(settings))
    published = pipeline.report(pipeline.publish(pipeline.all_after(scores, settings)))
    pipeline.commit(published, {})
    return published
