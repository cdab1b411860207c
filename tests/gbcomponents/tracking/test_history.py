"""A pipeline's history on a real store: what stays open, what resolves it, and what a decision takes back."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.tracking.history import Event, History, StaleDecision
from gbcomponents.tracking.history.journal import read_journal
from gbcomponents.tracking.history.reading import record
from tests.gbcomponents.tracking.lives import Killed, Life, dying_store


@pytest.fixture
def life():
    """A pipeline whose model 1 is the champion, and whose model 2 is held for a leak."""
    life = Life()
    life.run(table="sound")
    life.run("held", table="leak")
    return life


def test_a_rollback_takes_back_an_acceptance_and_what_was_checked_against_it(life):
    life.decide("accept", 2, reason="known at the time", user="a")
    assert (life.kinds, life.reference, life.marks, life.skip("leak")["held"]) == ([], 2, {}, False)
    life.run("kept")
    life.decide("rollback")
    assert (life.reference, life.marks, life.skip("leak")["held"], life.kinds) == (1, {2: "held"}, True, ["held"])
    accepted = life.history.events[2].document()
    assert [accepted[key] for key in ("event", "user", "model_version", "reason")] == [
        "promoted", "a", 2, "known at the time"
    ]  # fmt: skip


def test_a_hold_outlives_skips_and_failures_until_the_input_is_repaired(life):
    since = life.history.hold.since
    life.skip("leak")
    life.fail("retrain")
    assert (life.kinds, life.history.hold.since) == (["held", "failed"], since)
    life.skip("sound")
    assert life.kinds == []


def test_a_rejected_fault_raises_no_alarm_but_another_does(life):
    life.decide("reject", 2, reason="a leak")
    assert "a leak" in life.skip("leak")["gate_reason"]
    life.run("held")
    assert (life.kinds, life.reference, life.marks) == ([], 1, {2: "rejected", 3: "held"})
    life.run("held", hold="'paid' alone gives the target away: it predicts {}% of the labels.")
    assert life.kinds == ["held"]


def test_a_decay_stays_open_until_labels_or_another_champion_resolve_it(life):
    life.watch("decayed")
    life.watch("cannot tell")
    life.fail("monitor")
    assert life.kinds == ["held", "decayed", "failed"]
    life.decide("accept", 2)
    assert life.kinds == ["failed"]
    life.decide("rollback")
    assert "decayed" in life.kinds
    life.watch("fine")
    assert life.kinds == ["held"]
    life.run("kept", attention="The champion has decayed, and the new model was refused.")
    assert [(item.kind, item.model_version) for item in life.history.attention] == [("decayed", 1)]


def test_an_alias_that_is_moved_in_mlflow_is_a_decision(life):
    life.move_in_mlflow(2)
    assert (life.kinds, life.reference, life.history.events[-1].event) == ([], 2, "alias_moved")
    assert life.decide("rollback").champion == 1


def test_a_decision_that_is_repeated_stale_or_impossible_changes_nothing(life):
    seen = life.history.revision
    assert [life.decide("accept", 2, seen=seen).changed for _ in range(2)] == [True, False]
    with pytest.raises(StaleDecision, match="2 became the champion"):
        life.decide("reject", 2, seen=seen)
    with pytest.raises(InputError, match="is the champion"):
        life.decide("reject", 2)
    assert [life.decide("rollback", 2).changed for _ in range(2)] == [True, False]
    with pytest.raises(StaleDecision):
        life.decide("accept", 2, seen=seen)
    with pytest.raises(InputError, match="Shorten"):
        life.decide("reject", 2, reason="x" * 9000)
    assert [event.event for event in life.history.events] == ["promoted", "held", "promoted", "rolled_back"]
    life.decide("reject", 2, reason='"\\' * 1000, user="\x1b[31m\n" + '"' * 500)
    assert life.history.events[-1].reason == '"\\' * 1000 and life.history.events[-1].user.isprintable()


def test_a_run_that_was_at_work_during_a_rollback_does_not_undo_it(life, monkeypatch):
    life.decide("accept", 2)
    commit = tracking.commit_run
    monkeypatch.setattr(
        tracking, "commit_run", lambda *args, **given: (life.decide("rollback"), commit(*args, **given))
    )
    with pytest.raises(GbflowError, match="rolled back while"):
        life.run()
    assert (life.history.champion, life.reference, life.kinds) == (1, 1, ["held", "failed"])


def test_writers_who_start_together_share_one_history_and_lose_nothing():
    name = Life().name

    def write(writer):
        for number in range(3):
            record(tracking.open_store(), name, Event(event="failed", source="monitor", reason=f"{writer} {number}"))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    reasons = [event.reason for event in read_journal(tracking.open_store(), name).events]
    assert sorted(reasons) == [f"{writer} {number}" for writer in range(4) for number in range(3)]


def test_a_promotion_shortens_a_long_trail_and_a_rollback_does_not():
    events = [Event(event="alias_moved", source="mlflow", model_version=2, trail=[2, 1] * 10)]
    events.append(Event(event="rolled_back", source="person", model_version=1))
    assert len(History("a", events).trail) == 19
    events.append(Event(event="promoted", source="person", model_version=2))
    assert History("a", events).trail == [1, 2, 1, 2, 1]


@pytest.mark.slow
def test_a_decision_that_is_killed_at_any_call_is_whole_or_absent(life):
    for calls in count():
        try:
            tracking.decide(dying_store(calls), life.name, "accept", 2, reason="meant")
            break
        except Killed:
            history = life.history
        assert history.champion == tracking.champion_version(life.store, life.name)
        assert life.marks == ({} if history.champion == 2 else {2: "held"})
        if history.champion == 2:
            assert history.events[-1].reason == "meant"
            life.decide("rollback")
    names = [event.event for event in life.history.events]
    assert "rolled_back" in names and "alias_moved" not in names


def test_an_event_keeps_its_user_whoever_reads_it(life, monkeypatch):
    monkeypatch.setenv("GBFLOW_USER", "first")
    life.decide("reject", 2)
    life.run()
    monkeypatch.setenv("GBFLOW_USER", "second")
    assert [event.user for event in life.history.events[-2:]] == ["first", "first"]


def test_an_alias_that_overrides_a_rejection_says_so(life):
    life.decide("reject", 2)
    life.move_in_mlflow(2)
    assert "Model 2 had been rejected, and is now accepted." in life.history.events[-1].reason


def test_rejecting_an_older_model_names_the_one_that_is_still_held(life):
    life.run("held", hold="'paid' alone gives the target away: it predicts {}% of the labels.")
    assert "Model 3 is from another input, and is still held." in life.decide("reject", 2).message
