"""Which schedule to use, and whether retraining pays at all.

Neighbouring periods resemble each other, so rows and single periods are no independent evidence. The history is cut
into q consecutive blocks instead, and the gains in them get a t interval with q - 1 degrees of freedom (Ibragimov and
Müller, 2010). Its level is divided among the schedules that were tried, since the best one is picked.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gbcomponents.backtesting.scoring import Answered, Replay, Scorer
from gbcomponents.promotion.criteria import is_loss_score
from gbcomponents.settings.spans import length_of, spell

_MOST_BLOCKS = 6  # more would be too short to be independent, and fewer make the interval needlessly wide
_FEWEST_BLOCKS = 3


class Gain(NamedTuple):
    """By how much one policy's score is better than another's, with its 95% interval."""

    value: float
    low: float
    high: float


class Advice(NamedTuple):
    best: Replay
    gain: Gain
    """Of the best schedule over never retraining."""
    text: str


def mean_of_blocks(gains: Sequence[float], choices: int = 1) -> Gain:
    """Return the mean of the blocks' gains. The interval is NaN if too few blocks have one."""
    known = np.array([gain for gain in gains if np.isfinite(gain)])
    if len(known) < _FEWEST_BLOCKS:
        return Gain(float(known.mean()) if len(known) else np.nan, np.nan, np.nan)
    margin = stdtrit(len(known) - 1, 1 - 0.025 / choices) * known.std(ddof=1) / np.sqrt(len(known))
    return Gain(float(known.mean()), float(known.mean() - margin), float(known.mean() + margin))


def advise(replays: Sequence[Replay], scorer: Scorer) -> Advice:
    """Pick the schedule whose models in use scored best, and compare it with never retraining and with the others."""
    bounds, fewest = replays[0].schedule.bounds, min(each.schedule.periods for each in replays)
    edges = np.linspace(bounds[0], bounds[-1], min(_MOST_BLOCKS, fewest) + 1)
    blocks, sign = [scorer.between(*pair) for pair in pairwise(edges)], -1 if is_loss_score(scorer.main) else 1

    def by_block(answers: Answered) -> np.ndarray:
        return sign * np.array([scorer.scores(answers, rows)[scorer.main] for rows in blocks])

    in_use = {each: by_block(each.answers["in_use"]) for each in replays}
    best = max(replays, key=lambda each: np.nan_to_num(mean_of_blocks(in_use[each].tolist()).value, nan=-np.inf))
    gain = mean_of_blocks(in_use[best] - by_block(best.answers["never_retrain"]), len(replays))
    if not np.isfinite(gain.low):
        return Advice(best, gain, "Too few periods had a model in use and rows to score, so there is no advice.")
    over_never = f"{'saved' if sign < 0 else 'gained'} {_spell(gain, scorer.main)} against never retraining"
    if gain.low > 0:
        text = f"Retrain {best.schedule}: that {over_never}."
    else:
        text = f"This history does not show that retraining pays: retraining {best.schedule} {over_never}."
        if fewest < _MOST_BLOCKS:
            longest = spell(max((each.schedule.every for each in replays), key=length_of))
            text += f" The interval is wide, because the replayed dates span only {fewest} periods of {longest}."
    others = [each for each in replays if each is not best]
    leads = {each: mean_of_blocks(in_use[best] - in_use[each], len(replays)) for each in others}
    return Advice(best, gain, f"{text} {_about_others(leads, scorer.main)}")


def _about_others(leads: dict[Replay, Gain], score: str) -> str:
    if not leads:
        return "No other interval or window was tried; repeat --every or --window to compare some."
    close = [each for each, lead in leads.items() if not lead.low > 0]
    if not close:
        second = min(leads, key=lambda each: leads[each].value)
        return f"The next best, {second.schedule}, is behind it by {_spell(leads[second], score)}."
    rarest = max(close, key=lambda each: length_of(each.schedule.every))
    return f"Retraining {rarest.schedule} may do as well: it is behind by {_spell(leads[rarest], score)}."


def _spell(gain: Gain, score: str) -> str:
    if is_loss_score(score):
        return f"{gain.value:.3f} in {score} (95% interval {gain.low:.3f} to {gain.high:.3f})"
    value, low, high = (100 * each for each in gain)
    return f"{value:.1f} points of {score.replace('_', ' ')} (95% interval {low:.1f} to {high:.1f})"
