"""What to do after a run, as commands that work when they are pasted."""

import shlex
from dataclasses import dataclass

from gbcomponents.auditing import explain_checks
from gbcomponents.report.command import predict_command, review_command, saving_code
from gbcomponents.report.facts import RunFacts

_TESTING_CHECKS = 150  # the number for which the benchmarks give the coverage and the width of the interval


@dataclass(frozen=True)
class Step:
    """A command, and when to run it."""

    why: str
    command: str


def next_steps(facts: RunFacts) -> list[Step]:
    """Return the steps, the most urgent first."""
    settings, steps = facts.settings, []
    promote = shlex.join(["gbflow", "promote", settings.name, str(facts.model_version)])
    if facts.drift.is_held:
        steps.append(
            Step("Repair the input and run again. Or, if the input is right, accept it and the model:", promote)
        )
    elif not facts.gate.passed:
        steps.append(Step("If you want the new model all the same, promote it:", promote))
    if code := saving_code(settings):
        steps.append(Step("The commands below read files. To use them, first save your pandas frame in Python:", code))
    if facts.sample.metrics["suspect_count"] or facts.sample.metrics["checked_count"]:
        worth = explain_checks(facts.encoded, facts.audit.evidence)
        steps.append(Step(f"Check the suspect labels in your browser. {worth}".rstrip(), review_command(settings)))
    if not (facts.evaluation.is_true_accuracy_measured or settings.split.test_data):
        rows = "the" if facts.evaluation.confusion.sum() <= _TESTING_CHECKS else f"about {_TESTING_CHECKS}"
        why = f"To measure the accuracy on true labels, check {rows} test rows:"
        steps.append(Step(why, f"{review_command(settings)} --for-testing"))
    version = None if facts.gate.passed else facts.model_version
    why = "Predict. Put a table of new rows in the place of this one:"
    steps.append(
        Step(why if version is None else "Try the new model without promoting it:", predict_command(settings, version))
    )
    return [*steps, Step("Compare this run with earlier ones in MLflow:", "gbflow ui")]
