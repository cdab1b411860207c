"""Decide whether a new model replaces the champion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gbcomponents.errors import InputError, some
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.criteria import CHANCE, Criteria
from gbcomponents.splitting.segments import FEWEST_ROWS, Segmenter
from gbcomponents.tables import AnyTable, Schema, Table, conform, row_hashes
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_keys
from gbcomponents.training import TestSet
from gbcomponents.training.held_out import withdrawn_features
from gbcore.metrics.comparison import FEWEST_GROUPS, Comparison, Score

_SEGMENT_CHANCE = 0.01  # of refusing an equally good model for any one of all its segments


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
    detectable_loss: float | None = None
    """The loss in the first compared score that these rows would show four times in five."""
    champion_scores: Mapping[str, Score] = field(default_factory=dict, repr=False)
    attention: str | None = None
    """Set when the champion has decayed and the new model does not pass. The run may be held as well."""


def training_hashes(train: AnyTable) -> np.ndarray:
    """Return the hashes by which `judge` later recognises the rows that a model has seen, whatever their labels."""
    by_key = [train.per_row("Hashing keys", hash_keys)] if train.schema.id else []
    return np.concatenate([train.per_row("Hashing rows", partial(_as_read_by, train.schema)), *by_key])


def judge(
    new: Candidate,
    champion: Candidate | None,
    best: Candidate | None,
    test_set: TestSet,
    criteria: Criteria,
    segmenters: Sequence[Segmenter] = (),
    *,
    by_id: bool = True,
) -> Gate:
    """Check the limits, then compare with the champion, and with the `best` earlier one to notice a slide.

    Rows are known by their id if they have one, unless not `by_id`: a separate test table may reuse keys.
    """
    scores = {"model": {name: score.value for name, score in test_set.scores(test_set.answers(new.model)).items()}}
    if broken := criteria.broken_limit(scores["model"]):
        return Gate(False, broken, scores)
    if champion is None:
        return Gate(True, "There was no earlier champion to compare it with.", scores)
    if not criteria.names:
        return Gate(True, "gate.compare is empty, so it is not compared with the champion.", scores)

    unseen = ~_seen(test_set.rows, new, by_id)
    try:
        rows = _comparable_rows(champion, unseen, test_set, by_id)
    except InputError as error:
        return Gate(False, str(error), scores)
    comparison = test_set.compare(new.model, champion.model, rows)
    reason = _on_rows(rows, criteria.describe(comparison, "the champion's"))
    if withdrawn := withdrawn_features(champion.model, test_set.rows):
        reason += f" The champion was scored without {some(withdrawn)}, which this run ignores."
    sides = {"model": comparison.ours, "champion": comparison.theirs}
    scores = {side: {name: score.value for name, score in each.items()} for side, each in sides.items()}
    compared = int(rows.sum())
    gate = Gate(False, reason, scores, None, criteria.detectable_loss(comparison, compared)[1], comparison.theirs)
    if criteria.losses(comparison):
        return gate
    if criteria.gate.require_proof and criteria.unproven(comparison):
        return replace(gate, reason=_on_rows(rows, criteria.describe_doubt(comparison)))
    if lost := _segment_loss(new.model, champion.model, rows, test_set, criteria, segmenters):
        return replace(gate, reason=lost)

    try:
        rows = _comparable_rows(best, unseen, test_set, by_id) if best else rows
    except InputError:  # the table has changed too much for that model to be a yardstick
        best = None
    record = test_set.compare(new.model, best.model, rows) if best else comparison
    if best and criteria.losses(record) and criteria.is_behind(comparison):
        slide = _on_rows(rows, criteria.describe(record, f"model {best.version}'s"))
        return replace(gate, reason=f"The models have been sliding: each was a little worse than the last. {slide}")
    if not criteria.gate.require_proof:
        gate = replace(gate, reason=f"{reason} {criteria.describe_power(comparison, compared)}")
    return replace(gate, passed=True, best=(best or champion).version if criteria.is_behind(record) else None)


def _comparable_rows(other: Candidate, unseen: np.ndarray, test_set: TestSet, by_id: bool) -> np.ndarray:
    """Flag the rows that neither model has seen, or raise an `InputError` that says why they cannot be compared."""
    if other.model.schema.target != test_set.rows.schema.target:
        raise InputError(f"The champion predicts another column, {other.model.schema.target!r}.")
    try:
        rows = unseen & ~_seen(test_set.rows, other, by_id)
        test_set.answers(other.model)
    except InputError as error:
        raise InputError(f"The champion cannot score these rows, so the two cannot be compared. {error}") from None
    if not rows.any():
        raise InputError("One of the two models has trained on every test row, so they cannot be compared.")
    return rows


def _segment_loss(
    model: Model,
    champion: Model,
    is_comparable: np.ndarray,
    test_set: TestSet,
    criteria: Criteria,
    segmenters: Sequence[Segmenter],
) -> str | None:
    """Describe a segment in which the model clearly loses, by Bonferroni's correction for all that are tested."""
    segments = [
        (segmenter.column, value, rows[is_comparable[rows]])
        for segmenter in segmenters
        for value, rows in segmenter.rows_by_segment(test_set.rows).items()
        if is_comparable[rows].sum() >= FEWEST_ROWS
    ]
    answers = test_set.answers(model), test_set.answers(champion)
    for column, value, rows in segments:
        comparison = Comparison(*(test_set.scores(each, rows) for each in answers))
        names = tuple(name for name in criteria.names if comparison.gain(name).support >= FEWEST_GROUPS)
        strict = replace(criteria, names=names, chance=min(CHANCE, _SEGMENT_CHANCE / len(segments)))
        if strict.losses(comparison):
            loss = strict.describe(comparison, "the champion's")
            return f"On the {len(rows):,} test rows where {column!r} is {value!r}, {loss}"
    return None


def _on_rows(rows: np.ndarray, clause: str) -> str:
    return f"On {rows.sum():,} test rows that neither model has seen, {clause}"


def _seen(test: AnyTable, candidate: Candidate, by_id: bool) -> np.ndarray:
    schema = candidate.model.schema
    has_same_keys = by_id and schema.id is not None and schema.id == test.schema.id
    hashes = test.collect("Hashing rows", hash_keys if has_same_keys else partial(_as_read_by, schema))
    return among(hashes, candidate.seen)


def _as_read_by(schema: Schema, part: Table) -> np.ndarray:
    return row_hashes(conform(part.frame, schema))
