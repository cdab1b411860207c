"""What the settings say that a model is for, in the numbers of a table's classes."""

from typing import Any

import numpy as np

from gbcomponents.errors import DataRejected, InputError, did_you_mean
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.tables import match_label
from gbcomponents.training.params import accepted_params
from gbcore.learning.trainer import ClassWeight
from gbcore.metrics import Aim
from gbcore.utils.per_row import look_up


def aim_of(training: TrainingSettings, classes: list[Any], y: np.ndarray) -> Aim:
    """Return the sought class and the costs. Without costs, a threshold stands for those under which it is the best."""
    costs, has_rows = np.ones(len(classes)), np.bincount(y, minlength=len(classes)) > 0
    for name, cost in training.costs.items():
        costs[_place(name, classes, "training.costs")] = cost
    if training.sought is not None:
        sought = _place(training.sought, classes, "training.sought")
        if not has_rows[sought]:
            raise DataRejected(f"training.sought is {classes[sought]!r}, and no training row has that label any more.")
    else:
        is_costliest = costs == costs[has_rows].max()
        sought = Aim.plain(y[look_up(is_costliest, y)], len(classes)).sought
    if training.threshold is not None and not training.costs:
        costs[sought] = (1 - training.threshold) / training.threshold
    return Aim(sought, costs)


def class_weight_of(training: TrainingSettings, classes: list[Any], sought: int) -> ClassWeight:
    params, weights = accepted_params(training.classifier, training.params), np.ones(len(classes))
    weights[sought] = params.get("scale_pos_weight", 1)
    by_class = params.get("class_weight")
    if by_class == "balanced" or params.get("is_unbalance"):
        return "balanced"
    for text, weight in (by_class or {}).items():
        weights[_place(text, classes, "training.params.class_weight")] *= weight
    return weights


def _place(name: object, classes: list[Any], setting: str) -> int:
    label = match_label(str(name), classes)
    if label is None:
        raise InputError(f"{setting}: there is no class {name!r}.{did_you_mean(name, classes)}")
    return classes.index(label)
