"""What a held batch means for the gate, and the champion as a judge of new rows."""

from dataclasses import replace

import numpy as np

from gbcomponents.errors import InputError
from gbcomponents.promotion.gate import Candidate, Gate
from gbcomponents.tables import AnyTable
from gbcomponents.training import TestSet
from gbcomponents.validation.batches import Predictions
from gbcomponents.validation.drift import Drift


def hold_if_spoilt(gate: Gate, drift: Drift, name: str, model_version: int) -> Gate:
    """Overrule the gate if a batch is held, and say how to accept the batch."""
    if not drift.is_held:
        return gate
    message = drift.checks[-1].message
    reason = f"A batch is held. {message} Repair the rows, or accept them with: gbflow promote {name} {model_version}"
    return replace(gate, passed=False, reason=reason, best=None)


def champion_predictions(champion: Candidate | None, table: AnyTable, noise_rate: float) -> Predictions | None:
    """Return what the champion expects of a table whose labels are wrong at the usual rate, if it can read it."""
    if champion is None:
        return None
    test_set = TestSet(table, [], np.empty((0, 0)))
    try:
        proba = test_set.answers(champion.model)[0]
    except InputError:
        return None
    classes = max(2, len(test_set.classes))
    return proba, test_set.truth, 1 - noise_rate * classes / (classes - 1)
