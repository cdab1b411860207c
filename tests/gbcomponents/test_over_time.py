"""Runs under a split by time, with their past held in memory."""

import re

import numpy as np
import pandas as pd
import pytest

import gbcomponents as gb
from gbcomponents.backtesting.replay import ReplayedPast, conclude
from gbcomponents.promotion.holding import refit_fault
from gbcomponents.stages.run_steps import RunSteps
from gbcomponents.training.recency import with_newest_fold
from tests.gbcomponents.histories import READ, history, unripe

QUIET = {"drift": {"action": "off"}}


def scores_of(frame, **settings):
    train, test = gb.split(gb.read(frame, **READ | settings))
    return gb.evaluate(gb.train(gb.sample(gb.granulate(gb.audit(train))), guard=False), test)


def night(frame, past=None, **settings):
    return conclude(scores_of(frame, **settings), past or ReplayedPast())


def test_a_delay_sets_young_labels_aside_and_a_window_drops_old_rows():
    frame = history()
    checked = pd.DataFrame({"key": [frame["key"].iloc[-1]], "decision": ["keep"]})
    data = gb.read(frame, **READ, label_delay="20d", window="50d", corrections=checked)
    assert data.frame.index.tolist() == [*range(50 * 8, 100 * 8), len(frame) - 1]
    assert data.table.unlabelled_rows == 20 * 8 - 1 and "after 2024-04-09" in " ".join(data.warnings)
    by_number = gb.read(frame.assign(at=frame.index // 8), **READ, label_delay=20)
    assert len(by_number) == 100 * 8


def test_age_counts_from_the_newest_row_even_if_it_has_no_label():
    frame = history()
    frame.loc[110 * 8 :, "label"] = None
    assert len(gb.read(frame, **READ, label_delay="20d")) == 100 * 8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"label_delay": 30}, "Give it a unit, as in 30d"),
        ({"label_delay": "a month"}, "not a length of time"),
        ({"label_delay": "30d", "time": None}, "need the column of times"),
        ({"label_delay": "400d"}, "leave no labelled row"),
        ({"window": "0d"}, "window of zero"),
    ],
)
def test_a_wrong_span_is_named(settings, message):
    with pytest.raises(gb.GbflowError, match=message):
        gb.read(history(), **READ | settings)


def test_the_champion_is_judged_as_it_serves_against_an_up_to_date_fit():
    frame = history(240, turn=2.0)
    first = night(frame[: 180 * 8], **QUIET)
    second = night(frame, first.past, **QUIET)
    assert second.outcome == "promoted"
    assert "On 240 test rows" in second.reason and "from 2024-07-29 to 2024-08-27" in second.reason
    assert "Model 1 was scored just as it is used" in second.reason and "only 1,680 other rows" in second.reason
    assert "without their own newest rows" in night(frame, second.past, **QUIET).reason


def test_a_refusal_beside_a_decayed_champion_asks_for_attention():
    frame = history(160)
    past = night(frame[: 120 * 8]).past
    shifted = frame.assign(label=frame["label"].mask((frame.index >= 120 * 8) & (frame["b"] > 0.3), "yes"))
    for rows, has_decayed in ((frame, False), (shifted, True)):
        scores = scores_of(rows, params={"C": 1e-5}, **QUIET)
        gate = RunSteps(past).all_after(scores, scores.settings).gate
        assert not gate.passed and "Model 1 stays the champion, as it has been for 1 period" in gate.reason
        assert (gate.attention is not None) == has_decayed


def test_a_model_that_has_learned_a_fade_is_held_and_labels_that_ripen_are_not():
    frame, trees = history(160), {"classifier": "lightgbm"}
    early = unripe(frame[: 130 * 8], 16)
    held = night(early, **trees)
    assert held.outcome == "held" and "'yes' fades out" in held.reason and "split.label_delay" in held.reason
    assert night(frame, held.past).outcome == "promoted"
    waited = night(early, label_delay="16d", **trees)
    assert waited.outcome == "promoted"
    assert (waited.past.champion.serving.predict(frame[130 * 8 :]) == frame["label"][130 * 8 :]).mean() > 0.85


def test_a_decline_that_the_features_foretell_is_no_fade():
    frame = history()
    frame.loc[105 * 8 :, "a"] = -1 - frame["a"].abs()
    frame.loc[105 * 8 :, "label"] = "no"
    assert night(frame).outcome == "promoted"


def test_a_refit_that_is_far_worse_than_the_scored_model_is_described():
    good, dead = scores_of(history()), scores_of(history(), params={"C": 1e-9})
    assert "behaves unlike" in refit_fault(dead.trained.model, good.trained.model, good.test_set)
    assert refit_fault(good.trained.model, dead.trained.model, good.test_set) is None


def test_a_booster_stops_and_is_tempered_on_its_newest_rows():
    frame = history(150).sample(frac=1, random_state=0)
    is_new = frame["at"] >= "2024-04-30"
    frame["label"] = frame["label"].mask(is_new & (frame["b"] > 0), np.where(frame["a"] > 0, "no", "yes"))
    audit = gb.audit(gb.read(frame, **READ | {"classifier": "lightgbm"}))
    folds = with_newest_fold(audit.encoded, audit.audit, audit.settings).validation_folds
    assert ((folds == 0) == is_new).all()
    assert gb.train(gb.sample(gb.granulate(audit)), guard=False).model.calibration.slope < 0.95


def test_a_time_split_does_not_ask_to_remove_rows_that_look_alike():
    frame = history().assign(a=lambda rows: rows["a"].round(), b=lambda rows: rows["b"].round())
    assert gb.split(gb.read(frame, **READ, roles={"at": "ignored"}))[1].warnings == []


def test_a_delay_that_is_too_short_is_noticed():
    held = night(unripe(history(), 30), label_delay="15d", classifier="lightgbm")
    assert held.outcome == "held" and int(re.search(r"about (\d+)d", held.reason)[1]) >= 30


def test_neither_a_mistyped_year_nor_dates_written_as_numbers_undo_a_delay():
    frame = history()
    assert (
        len(gb.read(frame.assign(at=frame["at"].dt.strftime("%Y%m%d").astype(int)), **READ, label_delay="20d")) == 800
    )
    frame.loc[3, "at"] = pd.Timestamp("2025-01-01")
    assert len(gb.read(frame, **READ, label_delay="20d")) == 799


@pytest.mark.parametrize(
    ("settings", "is_warned"),
    [({}, True), ({"decision": "balanced"}, False), ({"params": {"class_weight": "balanced"}}, False)],
)
def test_a_model_below_the_most_common_class_is_warned_of_unless_its_settings_explain_that(settings, is_warned):
    frame = history()
    frame.loc[80 * 8 :, "label"] = np.where(np.arange(40 * 8) % 10, "no", "yes")
    warnings = " ".join(scores_of(frame, **settings).warnings)
    assert ("less accurate than always predicting 'no'" in warnings) == is_warned
