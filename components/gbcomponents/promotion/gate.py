"""Decide whether a new model replaces the champion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.settings.training import GateSettings
from gbcomponents.tables import Schema, Table, conform, match_label, row_hashes
from gbcore.metrics import classification_scores


@dataclass(frozen=True)
class Gate:
    """The decision, its reason, and the scores of `model` and `champion` on the rows that decided it."""

    passed: bool
    reason: str
    scores: dict[str, dict[str, float]]


def training_hashes(train: Table) -> np.ndarray:
    """Return the hashes by which `judge` later recognises the rows that a model has seen, whatever their labels."""
    return np.unique(_hashes(train.frame, train.schema))


def judge(
    model: Model,
    champion: Model | None,
    champion_rows: np.ndarray | None,
    test: Table,
    settings: GateSettings,
    model_rows: np.ndarray | None = None,
) -> Gate:
    """Check the minimum scores on all test rows, then compare with the champion on those that neither has seen."""
    scores = {"model": _scores(model, test)}
    for name, minimum in settings.minimum.items():
        if scores["model"][name] < minimum:
            return Gate(False, f"Its {name} of {scores['model'][name]:.3f} is below the minimum {minimum:g}.", scores)
    if champion is None:
        return Gate(True, "There is no champion yet.", scores)
    if not settings.compare:
        return Gate(True, "gate.compare is empty, so it is not compared with the champion.", scores)
    if champion.schema.target != test.schema.target:
        return Gate(False, f"The champion predicts another column, {champion.schema.target!r}.", scores)
    try:
        seen = _seen(test, champion, champion_rows) | _seen(test, model, model_rows)
    except InputError as error:
        return Gate(False, f"The champion cannot score these rows, so the two cannot be compared. {error}", scores)
    if seen.all():
        return Gate(False, "One of the two models has trained on every test row, so they cannot be compared.", scores)
    return _compare(model, champion, test.take(test.frame.index[~seen]), settings)


def _compare(model: Model, champion: Model, rows: Table, settings: GateSettings) -> Gate:
    ours, theirs = _scores(model, rows), _scores(champion, rows)
    worst = max(settings.compare, key=lambda name: theirs[name] - ours[name])
    passed = theirs[worst] - ours[worst] <= settings.tolerance + 1e-12
    reason = (
        f"On {len(rows.frame):,} test rows that neither model has seen, its {worst} is {ours[worst]:.3f} "
        f"against the champion's {theirs[worst]:.3f}"
    )
    ending = "." if passed else f", a loss beyond the tolerance of {settings.tolerance:g}."
    return Gate(bool(passed), reason + ending, {"model": ours, "champion": theirs})


def _hashes(frame: pd.DataFrame, schema: Schema) -> np.ndarray:
    return row_hashes(conform(frame, schema))


def _seen(test: Table, model: Model, trained_on: np.ndarray | None) -> np.ndarray:
    return np.isin(_hashes(test.frame, model.schema), [] if trained_on is None else trained_on)


def _scores(model: Model, rows: Table) -> dict[str, float]:
    """Match classes by their text, since a label may be read as 1 on one day and as "1" on another."""
    truth, labels = pd.factorize(rows.labels)
    classes = labels.tolist()
    matches = [label if label in classes else match_label(str(label), classes) for label in model.classes]
    codes = np.array([len(classes) if match is None else classes.index(match) for match in matches])
    return classification_scores(truth, codes[model.predict_proba(rows.frame).to_numpy().argmax(axis=1)])
