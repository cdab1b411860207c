"""Pipelines of releases without a history get one from their runs and tags."""

import pytest

from gbcomponents import tracking


def test_the_runs_become_events_once_and_the_trail_is_kept(home, document):
    events = document("history", "customers")
    assert [each["model_version"] for each in events if each["event"] in ("promoted", "alias_moved")] == [1, 2]
    assert document("status", "customers")["attention"] == []
    assert document("rollback", "customers", "--reason", "a test")["champion"] == 1
    *earlier, last = document("history", "customers")
    assert (earlier, last["event"], last["reason"]) == (events, "rolled_back", "a test")


@pytest.mark.parametrize("stored", ["format_3"], indirect=True)
@pytest.mark.parametrize(("champion", "trail", "attention"), [(2, [1], []), (1, [], ["held"])])
def test_an_acceptance_counts_unless_it_was_rolled_back(home, champion, trail, attention):
    store = tracking.open_store()
    store.client.set_tag(tracking.get_model(store, "shrunk", 2).run_id, "gbflow.accepted", "true")
    store.client.set_registered_model_alias("shrunk", "champion", str(champion))
    store.client.set_registered_model_tag("shrunk", "gbflow.earlier_champions", str(trail))
    history = tracking.read_history(store, "shrunk")
    assert (history.champion, history.trail, [item.kind for item in history.attention]) == (champion, trail, attention)
    assert tracking.last_accepted_run(store, "shrunk").data.tags["gbflow.model_version"] == str(champion)
