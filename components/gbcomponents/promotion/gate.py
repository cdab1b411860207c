"""Decide whether a new model replaces the champion."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.settings.training import GateSettings
from gbcomponents.tables import AnyTable, Schema, Table, conform, row_hashes
from gbcomponents.tables.hashing import among, hash_keys
from gbcomponents.training import TestSet
from gbcore.metrics import Difference, compare

_CHANCE = 1.64  # standard errors: a loss that chance gives one night in twenty
_THRESHOLD_PAIR = ("accuracy", "balanced_accuracy")  # a shifted threshold trades one for the other


class Candidate(NamedTuple):
    """A model, and the hashes of the rows that it must not be tested on."""

    model: Model
    seen: np.ndarray
    version: int = 0


@dataclass(frozen=True)
class Gate:
    """The decision, its reason, and the scores of `model` and `champion` on the rows that decided it."""

    passed: bool
    reason: str
    scores: dict[str, dict[str, float]]
    best: int | None = None
    """The earlier champion that is still better than this model, and that later ones are held to."""


class _Comparison(NamedTuple):
    rows: int
    ours: dict[str, float]
    theirs: dict[str, float]
    differences: dict[str, Difference]
    lost: str | None

    @property
    def is_behind(self) -> bool:
        return sum(each.size for each in self.differences.values()) < 0


def training_hashes(train: AnyTable) -> np.ndarray:
    """Return the hashes by which `judge` later recognises the rows that a model has seen, whatever their labels."""
    by_key = [train.collect("Hashing keys", hash_keys)] if train.schema.id else []
    return np.concatenate([train.collect("Hashing rows", partial(_as_read_by, train.schema)), *by_key])


def judge(
    new: Candidate,
    champion: Candidate | None,
    best: Candidate | None,
    test_set: TestSet,
    settings: GateSettings,
    *,
    by_id: bool = True,
) -> Gate:
    """Check the minimum scores, then compare with the champion, and with the `best` earlier one to notice a slide.

    Rows are known by their id if they have one, unless not `by_id`: a separate test table may reuse keys.
    """
    answers = test_set.answers(new.model)
    scores = {"model": {name: score.value for name, score in test_set.scores(answers).items()}}
    for name, minimum in settings.minimum.items():
        if scores["model"][name] < minimum:
            return Gate(False, f"Its {name} of {scores['model'][name]:.3f} is below the minimum {minimum:g}.", scores)
    if champion is None:
        return Gate(True, "There is no champion yet.", scores)
    if not settings.compare:
        return Gate(True, "gate.compare is empty, so it is not compared with the champion.", scores)

    unseen = ~_seen(test_set.rows, new, by_id)
    try:
        comparison = _compare(answers, champion, unseen, test_set, settings, by_id)
    except InputError as error:
        return Gate(False, str(error), scores)
    gate = Gate(
        comparison.lost is None,
        _reason(comparison, "the champion's", settings),
        {"model": comparison.ours, "champion": comparison.theirs},
    )
    if not gate.passed:
        return gate
    try:
        record = _compare(answers, best, unseen, test_set, settings, by_id) if best else comparison
    except InputError:  # the table has changed too much for that model to be a yardstick
        best, record = None, comparison
    if best and record.lost and comparison.is_behind:
        slide = _reason(record, f"model {best.version}'s", settings)
        return replace(gate, passed=False, reason=f"The models are sliding, each a little worse than the last. {slide}")
    return replace(gate, best=(best or champion).version if record.is_behind else None)


def _compare(
    answers: tuple[np.ndarray, np.ndarray],
    other: Candidate,
    unseen: np.ndarray,
    test_set: TestSet,
    settings: GateSettings,
    by_id: bool,
) -> _Comparison:
    """Compare on the rows that neither model has seen, or raise an `InputError` that says why that cannot be done."""
    if other.model.schema.target != test_set.rows.schema.target:
        raise InputError(f"The champion predicts another column, {other.model.schema.target!r}.")
    try:
        rows, other_answers = unseen & ~_seen(test_set.rows, other, by_id), test_set.answers(other.model)
    except InputError as error:
        raise InputError(f"The champion cannot score these rows, so the two cannot be compared. {error}") from None
    if not rows.any():
        raise InputError("One of the two models has trained on every test row, so they cannot be compared.")
    ours, theirs = test_set.scores(answers, rows), test_set.scores(other_answers, rows)
    names = ["adjusted_log_loss" if name == "log_loss" else name for name in settings.compare]
    differences = {name: compare(name, ours[name], theirs[name]) for name in names if np.isfinite(ours[name].value)}
    lost = {name for name, each in differences.items() if each.is_loss(settings.tolerance, _CHANCE)}
    if (
        set(_THRESHOLD_PAIR) | {"roc_auc"} <= differences.keys()
        and max(differences[name].size for name in _THRESHOLD_PAIR) > 0
    ):
        lost -= set(_THRESHOLD_PAIR)
    values = ({name: score.value for name, score in each.items()} for each in (ours, theirs))
    worst = min(lost, key=lambda name: differences[name].size, default=None)
    return _Comparison(int(rows.sum()), next(values), next(values), differences, worst)


def _reason(comparison: _Comparison, whose: str, settings: GateSettings) -> str:
    name = comparison.lost or min(
        comparison.differences, key=lambda each: comparison.differences[each].size, default="accuracy"
    )
    ending = "."
    if comparison.lost:
        ending = f", a loss beyond chance and the tolerance of {settings.tolerance:g}."
    elif name in comparison.differences and comparison.differences[name].is_loss(settings.tolerance, _CHANCE):
        ending = ", which is a shifted threshold: it ranks the rows as well."
    elif name in comparison.differences and comparison.differences[name].is_loss(settings.tolerance, 0):
        ending = ", which chance can explain on so few rows."
    return (
        f"On {comparison.rows:,} test rows that neither model has seen, its {name} is {comparison.ours[name]:.3f} "
        f"against {whose} {comparison.theirs[name]:.3f}{ending}"
    )


def _seen(test: AnyTable, candidate: Candidate, by_id: bool) -> np.ndarray:
    schema = candidate.model.schema
    has_same_keys = by_id and schema.id is not None and schema.id == test.schema.id
    hashes = test.collect("Hashing rows", hash_keys if has_same_keys else partial(_as_read_by, schema))
    return among(hashes, candidate.seen[among(candidate.seen, hashes)])  # the larger side needs no hash table


def _as_read_by(schema: Schema, part: Table) -> np.ndarray:
    return row_hashes(conform(part.frame, schema))
