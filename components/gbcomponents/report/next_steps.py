"""What to do after a run, as commands that work when they are pasted."""

import shlex
from dataclasses import dataclass

from gbcomponents.auditing import explain_checks
from gbcomponents.report.command import predict_command, review_command, run_command, saving_code
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.holds import plan_repair
from gbcomponents.report.summary import costs_more
from gbcomponents.settings.loading import with_changes

_TESTING_CHECKS = 150  # the number for which the benchmarks give the coverage and the width of the interval


@dataclass(frozen=True)
class Step:
    """A command, and when to run it."""

    why: str
    command: str


def next_steps(facts: RunFacts) -> tuple[list[Step], list[Step]]:
    """Return the one step that matters most, after whatever it needs, and then the others."""
    first, *others = _commands(facts)
    why = "The commands below read files. To use them, first save your pandas frame in Python:"
    code = saving_code(facts.settings)
    return [Step(why, code), first] if code else [first], others


def _commands(facts: RunFacts) -> list[Step]:
    """`promote` never comes first, since it ships what the run has refused."""
    settings, steps = facts.settings, []
    model = shlex.join([settings.name, str(facts.model_version)])
    if repair := plan_repair(facts):
        why, repaired = repair
        if not isinstance(settings.training.estimator, str | None):
            why = f"{why.removesuffix(':')}. Put the module and name of your estimator for MODULE:NAME:"
        steps.append(Step(why, run_command(repaired)))
    if facts.drift.is_held:
        steps.append(Step("Only if the input is right as it is, accept it and the model:", f"gbflow promote {model}"))
        steps.append(Step("To keep this input out, with no new alarm each night, reject it:", f"gbflow reject {model}"))
    elif costs_more(facts):
        plain = run_command(with_changes(settings, {"sampling.sampler": "none", "sampling.budget": None}))
        steps.append(Step("If your labels are right, train on them as they are, like the baseline:", plain))
    if facts.sample.metrics["suspect_count"] or facts.sample.metrics["checked_count"]:
        worth = explain_checks(facts.encoded, facts.audit.evidence)
        steps.append(Step(f"Check the suspect labels in your browser. {worth}".rstrip(), review_command(settings)))
    if not (facts.evaluation.is_true_accuracy_measured or settings.split.test_data):
        rows = "the" if facts.evaluation.confusion.sum() <= _TESTING_CHECKS else f"about {_TESTING_CHECKS}"
        why = f"To measure the accuracy on true labels, check {rows} test rows:"
        steps.append(Step(why, f"{review_command(settings)} --for-testing"))
    version = None if facts.gate.passed else facts.model_version
    why = "To predict, run this with a table of new rows in the place of the training table:"
    steps.append(
        Step(why if version is None else "Try the new model without promoting it:", predict_command(settings, version))
    )
    if not (facts.gate.passed or facts.drift.is_held):
        steps.append(Step("If you want the new model all the same, promote it:", f"gbflow promote {model}"))
    return [*steps, Step("See the pipeline's history, and compare its runs:", "gbflow ui")]
