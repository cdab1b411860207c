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
from gbcomponents.training import Exam
from gbcore.metrics import Lead, lead

_CHANCE = 1.64  # standard errors: a loss that chance gives one night in twenty
_THRESHOLD_PAIR = ("accuracy", "balanced_accuracy")  # a shifted threshold trades one for the other


class Entrant(NamedTuple):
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


class _Contest(NamedTuple):
    rows: int
    ours: dict[str, float]
    theirs: dict[str, float]
    leads: dict[str, Lead]
    lost: str | None

    @property
    def is_behind(self) -> bool:
        return sum(each.size for each in self.leads.values()) < 0


def training_hashes(train: AnyTable) -> np.ndarray:
    """Return the hashes by which `judge` later recognises the rows that a model has seen, whatever their labels."""
    by_key = [train.collect("Hashing keys", hash_keys)] if train.schema.id else []
    return np.concatenate([train.collect("Hashing rows", partial(_as_read_by, train.schema)), *by_key])


def judge(
    new: Entrant,
    champion: Entrant | None,
    best: Entrant | None,
    exam: Exam,
    settings: GateSettings,
    *,
    by_id: bool = True,
) -> Gate:
    """Check the minimum scores, then compare with the champion, and with the `best` earlier one to notice a slide.

    Rows are known by their id if they have one, unless not `by_id`: a separate test table may reuse keys.
    """
    answers = exam.answers(new.model)
    scores = {"model": {name: score.value for name, score in exam.scores(answers).items()}}
    for name, minimum in settings.minimum.items():
        if scores["model"][name] < minimum:
            return Gate(False, f"Its {name} of {scores['model'][name]:.3f} is below the minimum {minimum:g}.", scores)
    if champion is None:
        return Gate(True, "There is no champion yet.", scores)
    if not settings.compare:
        return Gate(True, "gate.compare is empty, so it is not compared with the champion.", scores)

    unseen = ~_seen(exam.rows, new, by_id)
    try:
        contest = _contest(answers, champion, unseen, exam, settings, by_id)
    except InputError as error:
        return Gate(False, str(error), scores)
    gate = Gate(
        contest.lost is None,
        _reason(contest, "the champion's", settings),
        {"model": contest.ours, "champion": contest.theirs},
    )
    if not gate.passed:
        return gate
    try:
        record = _contest(answers, best, unseen, exam, settings, by_id) if best else contest
    except InputError:  # the table has changed too much for that model to be a yardstick
        best, record = None, contest
    if best and record.lost and contest.is_behind:
        slide = _reason(record, f"model {best.version}'s", settings)
        return replace(gate, passed=False, reason=f"The models are sliding, each a little worse than the last. {slide}")
    return replace(gate, best=(best or champion).version if record.is_behind else None)


def _contest(
    answers: tuple[np.ndarray, np.ndarray],
    rival: Entrant,
    unseen: np.ndarray,
    exam: Exam,
    settings: GateSettings,
    by_id: bool,
) -> _Contest:
    """Compare on the rows that neither model has seen, or raise an `InputError` that says why that cannot be done."""
    if rival.model.schema.target != exam.rows.schema.target:
        raise InputError(f"The champion predicts another column, {rival.model.schema.target!r}.")
    try:
        rows, rival_answers = unseen & ~_seen(exam.rows, rival, by_id), exam.answers(rival.model)
    except InputError as error:
        raise InputError(f"The champion cannot score these rows, so the two cannot be compared. {error}") from None
    if not rows.any():
        raise InputError("One of the two models has trained on every test row, so they cannot be compared.")
    ours, theirs = exam.scores(answers, rows), exam.scores(rival_answers, rows)
    names = ["adjusted_log_loss" if name == "log_loss" else name for name in settings.compare]
    leads = {name: lead(name, ours[name], theirs[name]) for name in names if np.isfinite(ours[name].value)}
    lost = {name for name, each in leads.items() if each.is_loss(settings.tolerance, _CHANCE)}
    if set(_THRESHOLD_PAIR) | {"roc_auc"} <= leads.keys() and max(leads[name].size for name in _THRESHOLD_PAIR) > 0:
        lost -= set(_THRESHOLD_PAIR)
    values = ({name: score.value for name, score in each.items()} for each in (ours, theirs))
    worst = min(lost, key=lambda name: leads[name].size, default=None)
    return _Contest(int(rows.sum()), next(values), next(values), leads, worst)


def _reason(contest: _Contest, whose: str, settings: GateSettings) -> str:
    name = contest.lost or min(contest.leads, key=lambda each: contest.leads[each].size, default="accuracy")
    ending = "."
    if contest.lost:
        ending = f", a loss beyond chance and the tolerance of {settings.tolerance:g}."
    elif name in contest.leads and contest.leads[name].is_loss(settings.tolerance, _CHANCE):
        ending = ", which is a shifted threshold: it ranks the rows as well."
    elif name in contest.leads and contest.leads[name].is_loss(settings.tolerance, 0):
        ending = ", which chance can explain on so few rows."
    return (
        f"On {contest.rows:,} test rows that neither model has seen, its {name} is {contest.ours[name]:.3f} "
        f"against {whose} {contest.theirs[name]:.3f}{ending}"
    )


def _seen(test: AnyTable, entrant: Entrant, by_id: bool) -> np.ndarray:
    schema = entrant.model.schema
    has_same_keys = by_id and schema.id is not None and schema.id == test.schema.id
    hashes = test.collect("Hashing rows", hash_keys if has_same_keys else partial(_as_read_by, schema))
    return among(hashes, entrant.seen[among(entrant.seen, hashes)])  # the larger side needs no hash table


def _as_read_by(schema: Schema, part: Table) -> np.ndarray:
    return row_hashes(conform(part.frame, schema))
