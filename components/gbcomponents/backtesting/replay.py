"""One schedule's runs, in order. Each period's stages stand alone; its checks and its gate need the periods before."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

import gbcomponents
from gbcomponents.backtesting.periods import History, Schedule
from gbcomponents.cluster.connection import stream
from gbcomponents.errors import DataRejected
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.incumbent import Incumbent
from gbcomponents.splitting.times import times_of
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.gating import arrivals_for
from gbcomponents.stages.run_steps import RunSteps
from gbcomponents.stages.training import refit
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile
from gbcomponents.wording import count

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class ReplayedPast:
    """The `Past` of a replayed pipeline. Its models are numbered by their periods, from 1."""

    profile: Profile | None = None
    ledger: Ledger | None = None
    champion: Incumbent | None = None
    best: Incumbent | None = None
    first: Model | None = None
    newest: Model | None = None
    periods: int = 0
    held: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    has_open_decay: bool = False

    @property
    def has_champion(self) -> bool:
        return self.champion is not None

    @property
    def tenure(self) -> str:
        kept = self.periods + 1 - self.champion.version if self.champion else 0
        return f", as it has been for {count(kept, 'period')}"


class Run(NamedTuple):
    """How one period's run ended, and what it leaves for the next."""

    outcome: Literal["promoted", "kept", "held", "failed"]
    reason: str
    rows: int
    past: ReplayedPast


def replay(history: History, schedule: Schedule, past: ReplayedPast, client: "Client | None" = None) -> Iterator[Run]:
    """Yield the runs that follow a past. With a client, the workers take the stages of several periods at once."""
    numbers = range(past.periods, schedule.periods)
    if client is None:
        staged: Iterator[EvaluationResult | str] = (_run_stages(schedule, number, history) for number in numbers)
    else:
        sent = client.submit(partial(replace, history), pure=False)
        staged = stream(
            client, None, [partial(_run_stages, schedule, number) for number in numbers], [sent] * len(numbers)
        )
    for scores in staged:
        run = conclude(scores, past)
        past = run.past
        yield run


def _run_stages(schedule: Schedule, number: int, history: History) -> EvaluationResult | str:
    """Return a period's scores with its refits made, or why its rows were rejected."""
    try:
        data = history.as_of(schedule.bounds[number], schedule.window)
        train, test = gbcomponents.split(data)
        model = gbcomponents.train(gbcomponents.sample(gbcomponents.granulate(gbcomponents.audit(train))))
        scores = gbcomponents.evaluate(model, test)
        refit(model)
        if number:  # the gate's fit, if the champion is the model of the period before, as it mostly is
            before = history.as_of(schedule.bounds[number - 1], schedule.window).table
            times = times_of(data.table, str(data.settings.split.time))
            arrivals_for(scores, ~data.table.labels.index.isin(before.labels.index), times)
    except DataRejected as error:
        return str(error)
    return scores


def conclude(scores: EvaluationResult | str, past: ReplayedPast) -> Run:
    """Take a period through the checks and the gate.

    A held run keeps the champion. Its rows are part of the history for good, so they count as accepted after it.
    """
    steps, past = RunSteps(past), replace(past, periods=past.periods + 1)
    if isinstance(scores, str):
        return Run("failed", scores, 0, past)
    rows = len(scores.test.run_input.table)
    try:
        decision = steps.all_after(scores, scores.settings)
    except DataRejected as error:
        return Run("failed", str(error).partition("\nIf the change is expected")[0], rows, past)
    profile, drift, gate = steps.profile(decision.scores.trained.audited), decision.drift, decision.gate
    past = replace(
        past, profile=profile, ledger=steps.ledger, first=past.first or decision.shipped, newest=decision.shipped
    )
    if drift.is_held:
        return Run("held", " ".join(drift.holds), rows, past)
    if not gate.passed:
        return Run("kept", gate.reason, rows, past)
    scored = decision.candidate._replace(version=past.periods)
    champion = Incumbent(decision.shipped, scored, steps.ledger, scores.metrics, scores.intervals)
    best = next((each for each in (past.best, past.champion) if each and each.version == gate.best), None)
    return Run("promoted", gate.reason, rows, replace(past, champion=champion, best=best))
