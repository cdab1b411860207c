"""A whole backtest: every schedule's replay, saved after each period so that an interrupted one goes on."""

import pickle
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import cloudpickle
from filelock import FileLock

import gbcomponents
from gbcomponents import cluster
from gbcomponents.backtesting.advice import Advice, advise
from gbcomponents.backtesting.periods import History, Schedule
from gbcomponents.backtesting.replay import replay
from gbcomponents.backtesting.scoring import Replay, Scorer
from gbcomponents.errors import InputError
from gbcomponents.home import gbflow_home
from gbcomponents.settings import Settings
from gbcomponents.settings.backtesting import BacktestSettings
from gbcomponents.settings.loading import with_changes
from gbcomponents.settings.spans import spell
from gbcomponents.stages.training import check_training
from gbcomponents.validation.fading import find_fading_class
from gbcomponents.versioning.identity import document_digest

Progress = Callable[[int, int, float | None], None]
"""Is told how many periods are done, of how many, and the seconds left."""


@dataclass(frozen=True, eq=False)
class Backtest:
    """The finished replays, and what follows from them."""

    history: History
    scorer: Scorer
    replays: list[Replay]
    advice: Advice
    resumed_periods: int
    saved_in: Path

    def document(self) -> dict[str, Any]:
        """Return what `gbflow backtest --json` prints, but for the run's id and files."""
        best, gain = self.advice.best, self.advice.gain
        return {
            "format_version": 1,
            "name": self.history.settings.name,
            "source": self.history.whole.table.source,
            "advice": self.advice.text,
            "score": self.scorer.main,
            "gain": gain.value,
            "gain_interval": [gain.low, gain.high],
            **self._describe(best),
            "replays": [self._describe(each) for each in self.replays],
            "resumed_periods": self.resumed_periods,
            "warnings": list(self.history.whole.warnings),
        }

    def forget(self) -> None:
        """Delete what was saved for going on."""
        shutil.rmtree(self.saved_in, ignore_errors=True)

    def _describe(self, each: Replay) -> dict[str, Any]:
        window = each.schedule.window
        schedule = {"every": spell(each.schedule.every), "window": None if window is None else spell(window)}
        return {**schedule, **each.totals(self.scorer), "periods": each.periods}


def read_history(settings: Settings) -> History:
    """Read the whole table into this process. Each period applies the delay and the window as of its own time."""
    if not settings.split.time:
        raise InputError("A backtest needs the column that says when each row arrived. Name it with --time.")
    if settings.split.test_data:
        raise InputError("A backtest tests on the newest rows of each period. Leave split.test_data out.")
    on_workers = {"n_jobs": 1} if settings.sampling.scheduler else {}  # Dask runs a period in each thread
    local = with_changes(settings, {"sampling.scheduler": None, **on_workers})
    whole = gbcomponents.read(with_changes(local, {"split.label_delay": None, "split.window": None}))
    history = History.of(gbcomponents.validate(whole).raise_if_failed(), local)
    check_training(local, whole)
    return history


def run_backtest(history: History, wanted: BacktestSettings, scheduler: str | None, progress: Progress) -> Backtest:
    """Replay every schedule, from where an earlier call with the same table and settings stopped."""
    schedules = history.schedules(wanted)
    scorer, fingerprint = (
        Scorer(history, schedules[0]),
        history.whole.run_input.uncorrected.fingerprint(history.settings),
    )
    folder = gbflow_home() / "backtests" / document_digest([fingerprint, schedules[0].bounds[0]])[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"), cluster.connect_if(scheduler) as client:
        replays = [_load(_path(folder, each)) or Replay.start(each, scorer) for each in schedules]
        total, start = sum(each.periods for each in schedules), time.monotonic()
        done = resumed = sum(len(each.periods) for each in replays)
        progress(done, total, None)
        for each in replays:
            for run in replay(history, each.schedule, each.past, client):
                each.add(run, scorer)
                _save(each, _path(folder, each.schedule))
                done += 1
                progress(done, total, (time.monotonic() - start) * (total - done) / (done - resumed))
    advice = advise(replays, scorer)
    scored = history.whole.table.at(history.rows_between(-inf, schedules[0].bounds[-1]))
    if fading := find_fading_class(scored, history.settings):
        caution = "The last periods were scored on labels that do not look final, so do not rely on this."
        advice = advice._replace(text=f"{advice.text} {caution} {fading.message}")
    return Backtest(history, scorer, replays, advice, resumed, folder)


def _path(folder: Path, schedule: Schedule) -> Path:
    return folder / f"{document_digest(str(schedule))[:16]}.pickle"


def _load(path: Path) -> Replay | None:
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def _save(replayed: Replay, path: Path) -> None:
    draft = path.with_suffix(".new")
    draft.parent.mkdir(exist_ok=True)
    draft.write_bytes(cloudpickle.dumps(replayed))  # which also takes an estimator that a notebook has defined
    draft.replace(path)
