"""What a held run means for the gate, the checks of the model that ships, and the champion as a judge of rows."""

from dataclasses import replace

import numpy as np

from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Candidate, Gate
from gbcomponents.tables import AnyTable
from gbcomponents.training import TestSet
from gbcomponents.validation.batches import Predictions
from gbcomponents.validation.drift import Drift
from gbcomponents.validation.fading import FadingClass

_REFIT_SCORES = ("accuracy", "balanced_accuracy", "roc_auc")
_REFIT_TOLERANCE, _REFIT_CHANCE = 0.05, 0.001  # the refit has learned these rows, so it should be the better one
_LEARNED_FADE = 0.7  # of the rows that the features suggest; a model that ignores the date stays near all of them


def refuse_if_held(gate: Gate, drift: Drift, name: str, model_version: int) -> Gate:
    """Keep the champion if the run is held, and say how to accept the input."""
    if not drift.is_held:
        return gate
    way_on = f"Repair the input, or accept it and the new model with: gbflow promote {name} {model_version}"
    return replace(gate, passed=False, reason=f"The run is held. {' '.join(drift.holds)} {way_on}", best=None)


def refit_fault(shipped: Model, scored: Model, test_set: TestSet) -> str | None:
    """Describe how the model that has learned all rows falls behind the one that was scored, if it does by far."""
    comparison = test_set.compare(shipped, scored)
    lost = comparison.losses(_REFIT_SCORES, _REFIT_TOLERANCE, _REFIT_CHANCE)
    if not lost:
        return None
    ours, theirs = comparison.ours[lost[0]].value, comparison.theirs[lost[0]].value
    return (
        f"The model that would ship behaves unlike the one that was scored. It has learned the test rows too, and yet "
        f"its {lost[0]} on them is {ours:.3f}, against {theirs:.3f}. Check the labels of the newest rows."
    )


def learned_fade(shipped: Model, fading: FadingClass) -> str | None:
    """Describe how a model has learned that recent rows lack a class, if it has."""
    proba = shipped.predict_proba(fading.rows.frame)
    expected = float(proba[fading.label].sum()) if fading.label in proba else 0.0
    if expected >= _LEARNED_FADE * fading.expected:
        return None
    return f"{fading.message} The new model has learned that recent rows lack it, and would hardly predict it."


def champion_predictions(champion: Candidate | None, table: AnyTable, noise_rate: float) -> Predictions | None:
    """Return what the champion expects of a table whose labels are wrong at the usual rate, if it can read it."""
    if champion is None:
        return None
    test_set = TestSet(table, [], np.empty((0, 0)))
    try:
        proba, predicted = test_set.answers(champion.model)
    except InputError:
        return None
    classes = max(2, len(test_set.classes))
    return Predictions(proba, test_set.truth, 1 - noise_rate * classes / (classes - 1), predicted == test_set.truth)
