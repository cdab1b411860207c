"""Why a run was held, and the run that would repair it."""

import re
import shlex

from gbcomponents.errors import some
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import as_clause
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import with_changes

# A full stop inside a quoted name ends no sentence.
_FIRST_SENTENCE = re.compile(r"""(?:(?<!\w)'[^']*'|"[^"]*"|.)*?(?:\.(?= )|\Z)""", re.DOTALL)


def split_first_sentence(text: str) -> tuple[str, str]:
    """Return the first sentence of a message, and the others."""
    first = _FIRST_SENTENCE.findall(text)[0]
    return first, text.removeprefix(first).strip()


def state_hold(facts: RunFacts) -> str:
    """Say in one sentence that the model was held, and for what first cause."""
    first, *others = facts.drift.holds
    cause = as_clause(split_first_sentence(first)[0]).removesuffix(".")
    if others:
        return f"Model {facts.model_version} was held for {1 + len(others)} reasons, and the first is that {cause}."
    return f"Model {facts.model_version} was held, because {cause}."


def plan_repair(facts: RunFacts) -> tuple[str, Settings] | None:
    """Return the advice and the settings for a run without the faults of this one, if it has any.

    Settings can take a leak or a repeated key out, and wait for labels. Other holds need a change to the input.
    """
    holds, settings = facts.drift.holds, facts.settings
    keys, leaks = (_columns_to_repair(facts, check) for check in ("repeated_key", "leakage"))
    if not (holds or keys or leaks):
        return None
    of_input = [hold for hold in holds if hold not in (*keys.values(), *leaks.values())]
    advice = [split_first_sentence(holds[0])[1]] if holds and holds[0] in of_input else []
    changes: dict[str, object] = {}
    again = "Then run again:"
    if (fading := facts.drift.fading) and fading.message in holds:  # the other holds then follow from it
        changes |= {"split.time": fading.time, "split.label_delay": fading.suggested_delay}
    elif of_input:
        accept = shlex.join(["gbflow", "promote", settings.name, str(facts.model_version)])
        advice.append(f"Repair the input if it is faulty. If the change is real, accept the run with `{accept}`.")
        again = "After a repair, run again:"
    ignored = [*keys, *leaks]
    if keys and settings.split.group is None:  # a run has one group column
        changes["split.group"] = group = ignored.pop(0)
        advice.append(f"This keeps the rows of each {group!r} together.")
    if ignored:
        changes["read.roles"] = {**settings.read.roles, **dict.fromkeys(ignored, "ignored")}
        advice.append(f"Leave out {some(ignored)}, unless the values are known at the time of prediction.")
    advice.append("Run again, and change the settings file too if you have one:" if changes else again)
    return " ".join(filter(None, advice)), with_changes(settings, changes)


def _columns_to_repair(facts: RunFacts, check: str) -> dict[str, str]:
    """In a held run, leave alone the columns that an earlier input had too: those have been accepted."""
    found = facts.validation.misleading.get(check, {})
    return {name: text for name, text in found.items() if text in facts.drift.holds or not facts.drift.is_held}
