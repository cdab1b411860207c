"""The gate as a step of a run: which models are compared, on which rows, and what a refusal then says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbcomponents.model.predicting import Model
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, Gate, judge
from gbcomponents.promotion.incumbent import Incumbent, newest_arrivals
from gbcomponents.splitting.groups import groups_of
from gbcomponents.splitting.segments import Segmenter
from gbcomponents.splitting.times import Times, times_of
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.past import Past
from gbcomponents.stages.training import refit
from gbcomponents.training import TestSet

_NONE_SEEN = np.empty(0, np.uint64)
_STRETCHES = 20  # enough for an interval, and in a fortnight's rows about a day each
_WORTH_A_FIT = 0.05  # more rows than the scored model has learned


class Arrivals(NamedTuple):
    """The newest rows that the champion has not learned, and a fit of the new model to the others."""

    is_judged: np.ndarray
    fit: Model
    fitted_rows: int


@dataclass(frozen=True, eq=False, kw_only=True)
class _InStretches(TestSet):
    """Rows that are close in time share their day's events, so errors are taken over stretches of them."""

    order: np.ndarray
    """Each row's place in time."""

    @cached_property
    def groups(self) -> np.ndarray:
        if self.group:
            return groups_of(self.rows, self.truth, self.group)
        return self.order * _STRETCHES // len(self.order)


def decide(scores: EvaluationResult, new: Candidate, past: Past, segmenters: Sequence[Segmenter]) -> Gate:
    """Check the limits on the test rows, and then compare with the champion."""
    settings, champion = scores.settings, past.champion
    criteria = Criteria.of(settings.gate, settings.training)
    gate = judge(new, None, None, scores.test_set, criteria)
    if champion is None:
        return gate
    if gate.passed:
        gate = _compare(scores, new, champion, past.best, criteria, segmenters)
    if gate.passed:
        return gate
    main = next(iter(criteria.names), "accuracy")
    fall = champion.fall(main, gate.champion_scores.get(main), settings.monitor.tolerance)
    fall = fall or ("the monitor has found that" if past.has_open_decay else None)
    gate = replace(gate, reason=f"{gate.reason} Model {champion.version} stays the champion{past.tenure}.")
    if fall is None:
        return gate
    attention = f"The champion, model {champion.version}, has decayed ({fall}), and the new model was not promoted."
    return replace(gate, reason=f"{gate.reason} {attention}", attention=attention)


def arrivals_for(scores: EvaluationResult, has_arrived: np.ndarray | None, times: Times) -> Arrivals | None:
    """Choose the rows of a comparison under a split by time, and fit the new model to the rest."""
    trained, table = scores.trained, scores.test.run_input.table
    is_judged = newest_arrivals(has_arrived, times.values, table.labels.index.isin(scores.test.table.labels.index))
    if is_judged is None:
        return None
    others = int((~is_judged).sum())
    if others < (1 + _WORTH_A_FIT) * len(trained.data):
        return Arrivals(is_judged, trained.model, len(trained.data))
    return Arrivals(is_judged, refit(trained, without=is_judged)[0], others)


def _compare(
    scores: EvaluationResult,
    new: Candidate,
    champion: Incumbent,
    best: Incumbent | None,
    criteria: Criteria,
    segmenters: Sequence[Segmenter],
) -> Gate:
    split, table, arrivals = scores.settings.split, scores.test.run_input.table, None
    if split.withholds_newest and criteria.names:
        times = times_of(table, str(split.time))
        arrivals = arrivals_for(scores, champion.arrived_since(table, times.values), times)
    if arrivals is None:
        by_id, earlier = not split.test_data, best.scored if best else None
        gate = judge(new, champion.scored, earlier, scores.test_set, criteria, segmenters, by_id=by_id)
        if champion.scored.model is champion.serving or not gate.champion_scores:
            return gate
        note = "Too few rows have arrived since the champion, so both were compared without their own newest rows."
        return replace(gate, reason=f"{gate.reason} {note}")

    judged = np.flatnonzero(arrivals.is_judged)
    tested, order = scores.test_set, np.argsort(np.argsort(times.values[judged], kind="stable"))
    rows = _InStretches(
        table.side(judged), tested.trained_classes, tested.transition_matrix, tested.aim, tested.group, order=order
    )
    unlimited = replace(criteria, gate=criteria.gate.model_copy(update={"minimum": {}, "maximum_cost": None}))
    serving, earlier = (
        Candidate(each.serving, _NONE_SEEN, each.version) if each else None for each in (champion, best)
    )
    gate = judge(Candidate(arrivals.fit, _NONE_SEEN), serving, earlier, rows, unlimited, segmenters)
    first, last = (times.spell(each(times.values[judged])) for each in (np.nanmin, np.nanmax))
    note = (
        f"The rows are from {first} to {last}, and arrived after the champion. Model {champion.version} was scored "
        "just as it is used for predictions. The new model was scored by a copy that had learned only "
        f"{arrivals.fitted_rows:,} other rows."
    )
    return replace(gate, reason=f"{gate.reason} {note}")
