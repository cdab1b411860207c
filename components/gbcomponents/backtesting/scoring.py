"""How the models of a replay did on the rows that came next, under three policies."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gbcomponents.backtesting.periods import History, Schedule
from gbcomponents.backtesting.replay import ReplayedPast, Run
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.training import TestSet
from gbcomponents.training.aims import aim_of

POLICIES = {"in_use": "With the gate", "always_promote": "Always promoting", "never_retrain": "Never retraining"}
_ALWAYS_SHOWN = ("accuracy", "roc_auc", "log_loss")


class Scorer:
    """The rows of all periods, on which any policy's answers are scored."""

    def __init__(self, history: History, schedule: Schedule) -> None:
        settings, table = history.settings, history.whole.table
        classes = sorted(table.labels.drop_duplicates().tolist())
        aim = aim_of(settings.training, classes, table.codes(classes))
        rows = history.rows_between(schedule.bounds[0], schedule.bounds[-1])
        self.test_set = TestSet(table.at(rows), classes, np.eye(len(classes)), aim, settings.split.group)
        self.times, self.clock = history.times.values[rows], history.times
        self.main = next(iter(Criteria.of(settings.gate, settings.training).names), "accuracy")
        self.names = list(dict.fromkeys([self.main, *_ALWAYS_SHOWN]))

    def between(self, start: float, end: float) -> np.ndarray:
        return np.flatnonzero((self.times > start) & (self.times <= end))

    def scores(self, answers: "Answered", rows: np.ndarray) -> dict[str, float]:
        """Score those of the rows that had a model to answer them."""
        rows = rows[answers.predicted[rows] >= 0]
        if not len(rows):
            return dict.fromkeys(self.names, np.nan)
        found = self.test_set.scores((answers.proba, answers.predicted), rows)
        return {name: found[name].value for name in self.names}


@dataclass(frozen=True, eq=False)
class Answered:
    """One policy's probabilities and classes for the scorer's rows. The class is -1 where it had no model."""

    proba: np.ndarray
    predicted: np.ndarray


@dataclass(eq=False)
class Replay:
    """A schedule's periods so far. It is all that is needed to go on after an interruption."""

    schedule: Schedule
    answers: dict[str, Answered]
    past: ReplayedPast = field(default_factory=ReplayedPast)
    periods: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def start(cls, schedule: Schedule, scorer: Scorer) -> "Replay":
        shape = len(scorer.times), len(scorer.test_set.classes) + 1
        return cls(schedule, {policy: Answered(np.zeros(shape), np.full(shape[0], -1)) for policy in POLICIES})

    def add(self, run: Run, scorer: Scorer) -> None:
        """Record a run, and let each policy's model answer the period that follows it."""
        start, end = self.schedule.bounds[len(self.periods) : len(self.periods) + 2]
        rows, champion, self.past = scorer.between(start, end), run.past.champion, run.past
        following = replace(scorer.test_set, rows=scorer.test_set.rows.at(rows), _shares={})
        models = champion.serving if champion else None, run.past.newest, run.past.first
        for answers, model in zip(self.answers.values(), models, strict=True):
            if model is not None and len(rows):
                answers.proba[rows], answers.predicted[rows] = following.answers(model)
        self.periods.append(
            {
                "period": len(self.periods) + 1,
                "start": scorer.clock.spell(start),
                "end": scorer.clock.spell(end),
                "outcome": run.outcome,
                "reason": run.reason,
                "input_rows": run.rows,
                "model_in_use": champion.version if champion else None,
                "scored_rows": len(rows),
                **{policy: scorer.scores(answers, rows) for policy, answers in self.answers.items()},
            }
        )

    def totals(self, scorer: Scorer) -> dict[str, dict[str, float]]:
        """Return each policy's scores over all periods."""
        return {policy: scorer.scores(each, np.arange(len(scorer.times))) for policy, each in self.answers.items()}
