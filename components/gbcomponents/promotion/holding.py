"""What a held run means for the gate, and the champion as a judge of new rows."""

from dataclasses import replace

import numpy as np

from gbcomponents.errors import InputError
from gbcomponents.promotion.gate import Candidate, Gate
from gbcomponents.tables import AnyTable
from gbcomponents.training import TestSet
from gbcomponents.validation.batches import Predictions
from gbcomponents.validation.drift import Drift


def refuse_if_held(gate: Gate, drift: Drift, name: str, model_version: int) -> Gate:
    """Keep the champion if the run is held, and say how to accept the input."""
    if not drift.is_held:
        return gate
    way_on = f"Repair the input, or accept it and the new model with: gbflow promote {name} {model_version}"
    return replace(gate, passed=False, reason=f"The run is held. {' '.join(drift.holds)} {way_on}", best=None)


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
