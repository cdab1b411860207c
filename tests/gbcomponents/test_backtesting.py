import numpy as np
import pytest

import gbcomponents as gb
from gbcomponents.backtesting.advice import advise, mean_of_blocks
from gbcomponents.backtesting.running import read_history, run_backtest
from gbcomponents.backtesting.scoring import Replay, Scorer
from gbcomponents.settings.backtesting import BacktestSettings
from gbcomponents.stages.reading import settings_for
from tests.gbcomponents.histories import READ, history


def history_of(frame, **settings):
    return read_history(settings_for(frame, None, None, READ | {"guard": {"enabled": False}} | settings))


def wanted(every="20d", window=None, periods=None):
    return BacktestSettings(every=every, window=window, periods=periods)


def test_a_period_sees_only_labels_that_were_final_at_its_start():
    past = history_of(history(), label_delay="10d")
    monthly, weekly = past.schedules(wanted(["28d", "7d"], "30d", 3))
    assert (monthly.periods, weekly.periods) == (3, 12) and monthly.bounds[::3] == weekly.bounds[::12]
    assert [past.times.spell(each) for each in monthly.bounds[-2:]] == ["2024-03-22", "2024-04-19"]
    times = past.as_of(monthly.bounds[-2], monthly.window).frame["at"]
    assert (str(times.min().date()), str(times.max().date())) == ("2024-02-12", "2024-03-12")


@pytest.mark.parametrize(
    ("settings", "asked", "message"),
    [
        ({}, {"every": "60d"}, "too short for 3 periods of 60d"),
        ({}, {"periods": 9}, "room for 5"),
        ({"label_delay": "50d"}, {}, "room for 0. The split.label_delay of 50d uses up room twice"),
        ({}, {"every": 20}, "Give it a unit"),
        ({"time": "label"}, {}, "must hold numbers or dates"),
        ({"time": None}, {}, "--time"),
    ],
)
def test_a_history_that_cannot_be_replayed_is_refused(settings, asked, message):
    with pytest.raises(gb.InputError, match=message):
        history_of(history(), **settings).schedules(wanted(**asked))


def test_retraining_pays_in_a_turning_world_and_an_interrupted_backtest_goes_on():
    past, asked = history_of(history(140, 6, turn=2.5), drift={"action": "off"}), wanted("14d", "42d", 6)

    def interrupt(done, *_):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_backtest(past, asked, None, interrupt)
    found = run_backtest(past, asked, None, lambda *_: None).document()
    assert found["resumed_periods"] == 2
    assert [each["model_in_use"] for each in found["periods"]] == [1, 2, 3, 4, 5, 6]
    assert found["in_use"]["accuracy"] > found["never_retrain"]["accuracy"] + 0.1
    assert found["gain_interval"][0] < found["gain"] and "every 14d on the last 42d" in found["advice"]


@pytest.mark.parametrize(("correlation", "spread", "least"), [(0, 1, 0.93), (0, 4, 0.93), (0.5, 1, 0.83)])
def test_the_interval_covers_with_uneven_and_dependent_periods(correlation, spread, least):
    noise = np.random.default_rng(0).normal(size=(2000, 32))
    for period in range(1, 32):
        noise[:, period] += correlation * noise[:, period - 1]
    gains = (noise[:, -12:] * np.linspace(1, spread, 12)).reshape(-1, 6, 2).mean(axis=2)
    covered = np.mean([(found := mean_of_blocks(each)).low < 0 < found.high for each in gains])
    assert least < covered < 0.98


def test_few_periods_are_counted_in_the_longest_interval():
    past = history_of(history())
    schedules = past.schedules(wanted(["7d", "21d"], None, 3))
    scorer = Scorer(past, schedules[0])
    replays = [Replay.start(each, scorer) for each in schedules]
    for answers in (answers for each in replays for answers in each.answers.values()):
        answers.proba[:, :2], answers.predicted[:] = 0.5, 0
    assert "only 3 periods of 21d" in advise(replays, scorer).text
