"""Keep a sample or an audit that hurts from training the model."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtr

from gbcomponents.auditing import Audit
from gbcomponents.model.predicting import TrainedOn
from gbcomponents.sampling import Sample
from gbcomponents.sampling.selecting import redraw
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.settings.training import GuardSettings
from gbcomponents.training.fitting import ModelTrainer
from gbcomponents.training.losses import Loss, measure_losses
from gbcore import steps
from gbcore.learning.trainer import CrossValidation, takes_soft_labels
from gbcore.learning.training_set import TrainingSet
from gbcore.metrics import Score, compare, measure
from gbcore.selection.reasons import Evidence

CERTAINTY = 0.975  # for each of four scores, so that chance alone seldom overrules the sample
_AMPLE_SAMPLE = 100_000  # rows; a larger sample that no budget has thinned trains as well as all audited rows would
_NAMES = {"sample": "the sample", "audited": "the audited rows", "all": "all rows"}
_SHOWN = ("accuracy", "g_mean", "roc_auc", "adjusted_log_loss")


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
    if is_audited:  # the trainer keeps both for the calls below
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
        harm = _harm(ours, baseline, scores[name], scores["all"], audit, guard.tolerance, trainer.core.seed)
        if harm is None:
            chosen = name
            break
        amount = "clearly in" if harm.score == "log-loss" else f"{100 * harm.size:.1f} points of"
        findings.append(f"{_NAMES[name]} lost {amount} {harm.score} against all rows")
    finding = ", and ".join(findings) or "the sample lost no more accuracy, G-mean, AUC or log-loss than is allowed"
    return Guard(
        trained_on=chosen,
        training_set=trainer.as_given if chosen == "all" else training_set,
        reason=f"On {len(baseline.positions):,} validation rows, {finding}.",
        scores={name: {score: each[score].value for score in _SHOWN} for name, each in scores.items()},
    )


def training_set_for(
    name: TrainedOn, trainer: ModelTrainer, sample: Sample, audit: Audit, sampling: SamplingSettings
) -> TrainingSet:
    """Return the sample, the audited rows or all rows, with soft labels if the classifier can take them."""
    is_soft = takes_soft_labels(trainer.core.estimator)
    if name == "all":
        return trainer.as_given
    if name == "audited":
        return steps.make_training_set(audit.evidence, soft=is_soft)
    if is_soft or sampling.sampler != "audited":
        return sample.training_set
    return steps.make_training_set(audit.evidence, sample.selection, soft=False)


def _scores(validation: CrossValidation, evidence: Evidence) -> dict[str, Score]:
    proba = validation.proba
    return measure(evidence.y[validation.positions], proba, proba.argmax(axis=1), evidence.findings.identified)


def _harm(
    ours: CrossValidation,
    theirs: CrossValidation,
    our: dict[str, Score],
    their: dict[str, Score],
    audit: Audit,
    tolerance: float,
    seed: int,
) -> Loss | None:
    """Return a loss beyond the tolerance and chance. G-mean alone, beside a better AUC, is only another threshold."""
    truth, predicted = audit.evidence.y[ours.positions], (each.proba.argmax(axis=1) for each in (ours, theirs))
    accuracy, g_mean = measure_losses(truth, next(predicted), next(predicted), audit.noise_rate, seed)
    auc, log_loss = (compare(name, our[name], their[name]) for name in ("roc_auc", "adjusted_log_loss"))
    losses = [accuracy, *([] if auc.size > 0 else [g_mean])]
    losses += [
        Loss(name, -each.size, ndtr(-each.size / (each.error + 1e-12)))
        for name, each in (("AUC", auc), ("log-loss", log_loss))
    ]
    return next((loss for loss in losses if loss.size > tolerance and loss.certainty >= CERTAINTY), None)
