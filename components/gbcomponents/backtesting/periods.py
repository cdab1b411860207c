"""Dividing a table's history into the periods of a backtest."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import product

import numpy as np

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.settings.backtesting import FEWEST_PERIODS, BacktestSettings
from gbcomponents.settings.loading import with_changes
from gbcomponents.settings.spans import spell
from gbcomponents.splitting.times import Times, present_of, times_of
from gbcomponents.stages.reading import Data
from gbcomponents.versioning.run_input import RunInput, Uncorrected

_FEWEST_FIRST_ROWS = 100  # that the first model learns from
_FIRST_SHARE = 0.2  # of the rows, which by default precede the first period
_MOST_PERIODS = 24  # by default, so that a first try on a long history ends within the hour


@dataclass(frozen=True)
class Schedule:
    """One way of retraining. Period n has the rows after `bounds[n]`, up to and with `bounds[n + 1]`."""

    every: timedelta | float
    window: timedelta | float | None
    bounds: tuple[float, ...]

    def __str__(self) -> str:
        history = "all history" if self.window is None else f"the last {spell(self.window)}"
        return f"every {spell(self.every)} on {history}"

    @property
    def periods(self) -> int:
        return len(self.bounds) - 1


@dataclass(frozen=True, eq=False)
class History:
    """A whole table, read without delay or window, and the settings of the pipeline that is replayed on it."""

    whole: Data
    settings: Settings
    times: Times

    @classmethod
    def of(cls, whole: Data, settings: Settings) -> "History":
        return cls(whole, settings, times_of(whole.table, str(settings.split.time)))

    def as_of(self, time: float, window: timedelta | float | None) -> Data:
        """Return what a run would have read at that time."""
        settings, given = with_changes(self.settings, {"split.window": window}), self.whole.run_input
        table = given.table.at(np.flatnonzero(~(self.times.values > time)))
        checked = given.labels_before_review[given.labels_before_review.index.isin(table.labels.index)]
        then = RunInput(
            table, None, checked, checked, given.corrections, Uncorrected(table, None), given.origins, given.origins
        )
        return Data(settings, then.limited(settings.split, time))

    def rows_between(self, start: float, end: float) -> np.ndarray:
        return np.flatnonzero((self.times.values > start) & (self.times.values <= end))

    def schedules(self, wanted: BacktestSettings) -> list[Schedule]:
        """Return the replays. All cover the same stretch, which ends with the newest final label."""
        lengths = [self.times.length(each, "--every") for each in wanted.every]
        delay = self.times.length(self.settings.split.label_delay, "split.label_delay")
        for window in wanted.window:
            self.times.length(window, "--window")
        end = min(present_of(self.whole.table, str(self.settings.split.time)) - delay, np.nanmax(self.times.values))
        start = end - self._period_count(wanted, max(lengths), end - delay) * max(lengths)
        return [
            Schedule(every, window, (*(start + length * np.arange(np.ceil((end - start) / length - 1e-9))), end))
            for (every, length), window in product(zip(wanted.every, lengths, strict=True), wanted.window)
        ]

    def _period_count(self, wanted: BacktestSettings, length: float, end: float) -> int:
        ascending = np.sort(self.times.values[np.isfinite(self.times.values)])

        def fitting_after(rows: float) -> int:
            return max(0, int((end - ascending[min(int(rows), len(ascending)) - 1]) // length))

        possible, needed = fitting_after(_FEWEST_FIRST_ROWS), wanted.periods or FEWEST_PERIODS
        if possible < needed:
            first, last = self.times.spell(ascending[0]), self.times.spell(ascending[-1])
            delay, waiting = self.settings.split.label_delay, ""
            if delay:
                waiting = (
                    f" The split.label_delay of {spell(delay)} uses up room twice, since the first model and the last "
                    "period both need final labels."
                )
            raise InputError(
                f"The history is too short for {needed} periods of {spell(max(wanted.every))}. The rows are from "
                f"{first} to {last}, and after the first {_FEWEST_FIRST_ROWS} there is room for {possible}.{waiting} "
                f"Give a shorter --every{', fewer --periods' if wanted.periods else ''} or more rows."
            )
        usual = min(_MOST_PERIODS, fitting_after(max(_FEWEST_FIRST_ROWS, _FIRST_SHARE * len(ascending))))
        return wanted.periods or max(FEWEST_PERIODS, usual)
