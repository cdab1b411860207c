"""What a person's checks have gained: the model beside one that is trained without them, on the same test labels."""

from dataclasses import replace

from gbcomponents.auditing import Audit, Encoded
from gbcomponents.model.predicting import Model
from gbcomponents.settings import Settings
from gbcomponents.training.evaluation import Evaluation
from gbcomponents.training.guard import trainer_for
from gbcomponents.training.held_out import TestSet
from gbcore import steps
from gbcore.audit.checks import NO_CHECKS

_COMPARED = ("accuracy", "roc_auc")


def with_review_gain(
    evaluation: Evaluation, model: Model, encoded: Encoded, audit: Audit, test_set: TestSet, settings: Settings
) -> Evaluation:
    """Add the scores of that other model as `unchecked_SCORE`, and the interval of the gain as `review_gain_SCORE`."""
    if not len(encoded.checked.positions):
        return evaluation
    unchecked = replace(audit, evidence=steps.revise(encoded.rows, audit.evidence, NO_CHECKS))
    trainer = trainer_for(replace(encoded, checked=NO_CHECKS), unchecked, settings)
    training_set = trainer.as_given
    if settings.sampling.sampler == "audited" and model.trained_on != "all":
        training_set = steps.make_training_set(unchecked.evidence, soft=trainer.core.learner.takes_soft_labels)
    comparison = test_set.compare(model, trainer.train("audited", training_set))
    return replace(
        evaluation,
        metrics=evaluation.metrics | {f"unchecked_{name}": comparison.theirs[name].value for name in _COMPARED},
        intervals=evaluation.intervals | {f"review_gain_{name}": comparison.interval(name) for name in _COMPARED},
    )
