"""Keep a sample or an audit that hurts from training the model."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.model.predicting import TrainedOn
from gbcomponents.sampling import Sample
from gbcomponents.sampling.selecting import redraw
from gbcomponents.settings import Settings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.settings.training import GuardSettings
from gbcomponents.training.fitting import ModelTrainer
from gbcore import steps
from gbcore.learning.trainer import CrossValidation
from gbcore.learning.training_set import TrainingSet
from gbcore.metrics import Comparison, Score, measure
from gbcore.selection.reasons import Evidence

CHANCE = 0.025  # for each of four scores, so that chance alone seldom overrules the sample
_AMPLE_SAMPLE = 100_000  # rows; a larger sample that no budget has thinned trains as well as all audited rows would
_NAMES = {"sample": "the sample", "audited": "the audited rows", "all": "all rows"}
_COMPARED = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "roc_auc": "AUC",
    "adjusted_log_loss": "adjusted log-loss",
}
_SHOWN = ("accuracy", "balanced_accuracy", "g_mean", "roc_auc", "adjusted_log_loss")


@dataclass(frozen=True, eq=False)
class Guard:
    """What trains the model, why, and the scores of each candidate that was tried on the validation rows."""

    trained_on: TrainedOn
    training_set: TrainingSet
    reason: str
    scores: dict[str, dict[str, float]] = field(default_factory=dict)


def choose_training_set(
    trainer: ModelTrainer, sample: Sample, audit: Audit, sampling: SamplingSettings, guard: GuardSettings
) -> Guard:
    """Choose the sample unless it loses to all rows on held-out ones; then all audited rows, unless they lose too.

    The fits are those that early stopping needs anyway. They share the audit, which has seen the held-out labels, so
    this is a safety net; the test rows give the verdict.
    """
    evidence, is_audited = audit.evidence, sampling.sampler == "audited"
    training_set = training_set_for("sample", trainer, sample, audit, sampling)
    if not guard.enabled:
        return Guard("sample", training_set, "The guard is switched off.")
    if not is_audited and np.array_equal(training_set.positions, np.arange(len(evidence.y))):
        return Guard("all", trainer.as_given, "The sample holds every training row.")
    if is_audited and trainer.choice is None:  # the trainer keeps both for the calls below; a choice has left the first
        trainer.both(
            lambda each: each.cross_val_predict("all", each.as_given),
            lambda each: each.cross_val_predict("sample", training_set),
        )
    baseline = trainer.cross_val_predict("all", trainer.as_given, thorough=not is_audited)
    if not len(baseline.positions):
        return Guard("all", trainer.as_given, "There are too few different training rows to check the sample.")

    again = partial(redraw, trainer.encoded.rows, evidence, sampling, len(training_set.positions))
    scores, findings = {"all": _scores(baseline, evidence)}, []
    chosen: TrainedOn = "all"
    candidates: list[TrainedOn] = ["sample", "audited"]
    if is_audited and sample.selection.thinning == 1 and len(training_set.positions) > _AMPLE_SAMPLE:
        candidates.remove("audited")
    for name in candidates:
        training_set = training_set_for(name, trainer, sample, audit, sampling)
        ours = trainer.cross_val_predict(
            name, training_set, None if is_audited or name == "audited" else again, thorough=not is_audited
        )
        if len(ours.positions) < len(baseline.positions):
            findings.append(f"{_NAMES[name]} left nothing to learn from")
            continue
        scores[name] = _scores(ours, evidence)
        comparison = Comparison(scores[name], scores["all"])
        lost = comparison.losses(_COMPARED, guard.tolerance, CHANCE)
        if not lost:
            chosen = name
            break
        findings.append(f"{_NAMES[name]} lost {_describe_loss(comparison, lost[0])} against all rows")
    finding = ", and ".join(findings) or "the sample did as well as all rows, within the tolerance and chance"
    return Guard(
        trained_on=chosen,
        training_set=trainer.as_given if chosen == "all" else training_set,
        reason=f"On {len(baseline.positions):,} validation rows, {finding}.",
        scores={name: {score: each[score].value for score in _SHOWN} for name, each in scores.items()},
    )


def trainer_for(
    encoded: Encoded, audit: Audit, settings: Settings, incumbent: str | None = None, sample: Sample | None = None
) -> ModelTrainer:
    """Prepare to train the model and its baseline alike. `auto` keeps the `incumbent` unless it clearly loses.

    Give the `sample` if the model is likely to learn it.
    """
    is_audited, evidence = settings.sampling.sampler == "audited", audit.evidence
    return ModelTrainer.of(
        audit.table,
        encoded,
        settings.training,
        is_smooth=is_audited and evidence.model.is_smooth,
        held_together=evidence.validation_groups,
        transitions=evidence.findings.identified,
        incumbent=incumbent,
        thorough=not is_audited,
        sample=sample.training_set if sample and is_audited else None,
    )


def training_set_for(
    name: TrainedOn, trainer: ModelTrainer, sample: Sample, audit: Audit, sampling: SamplingSettings
) -> TrainingSet:
    """Return the sample, the audited rows or all rows, with soft labels if the classifier can take them."""
    is_soft = trainer.core.learner.takes_soft_labels
    if name == "all":
        return trainer.as_given
    if name == "audited":
        return steps.make_training_set(audit.evidence, soft=is_soft)._replace(is_smooth=trainer.is_smooth)
    if is_soft or sampling.sampler != "audited":
        return sample.training_set
    return steps.make_training_set(audit.evidence, sample.selection, soft=False)


def _scores(validation: CrossValidation, evidence: Evidence) -> dict[str, Score]:
    at, proba = validation.positions, validation.proba
    matrix, groups = evidence.findings.identified, evidence.groups.ids[at]
    return measure(evidence.y[at], proba, proba.argmax(axis=1), matrix, groups=groups)


def _describe_loss(comparison: Comparison, name: str) -> str:
    if name == "adjusted_log_loss":
        return f"clearly in {_COMPARED[name]}"
    return f"{-100 * comparison.gain(name).value:.1f} points of {_COMPARED[name]}"
