"""The page of `gbflow ui`, on a real store."""

import html
import re
from itertools import count

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from gbcomponents import tracking
from gbcomponents.tracking import registry
from gbcomponents.tracking.history import Event, read_history
from gbcomponents.tracking.history.reading import record
from gbflow.servers.page_server import page_server
from gbflow.servers.pipelines import make_app
from tests.gbcomponents.publishing import compute, publish, tiny_frame
from tests.team.browser import open_page

OWN = "http://127.0.0.1:4100"
MARKUP = '"><script>document.title="ran"</script><img src=x> 良 & <b>'
NUMBERS = count()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GBFLOW_HOME", str(tmp_path_factory.mktemp("page")))
        yield tracking.open_store()


@pytest.fixture(scope="module")
def outcomes():
    return compute(), compute(tiny_frame(seed=1))


def publish_held(store, outcomes):
    """Return the name of a new pipeline, whose model 1 is the champion and whose model 2 is held."""
    name = f"<i>held #{next(NUMBERS)} & 良?"
    publish(store, name, outcomes[0], metrics={"accuracy": 0.8})
    publish(store, name, outcomes[1], promote=False, held=True, gate_reason=MARKUP, metrics={"accuracy": 0.99})
    return name


@pytest.fixture(scope="module")
def untouched(store, outcomes):
    """A held pipeline on which no test makes a decision."""
    return publish_held(store, outcomes)


@pytest.fixture
def client(store):
    return TestClient(make_app(store, {"Prefect": "http://127.0.0.1:4200"}), OWN)


def form(store, name, action="accept", version=2, **changes):
    seen = read_history(store, name).revision
    return {"name": name, "action": action, "version": version, "seen": seen, "reason": "why", "user": "ann"} | changes


def send(client, fields, origin=OWN):
    return client.post("/decisions", data=fields, headers={"Origin": origin} if origin else {})


def test_what_needs_attention_comes_first_and_text_stays_text(store, outcomes, untouched, client):
    publish(store, "0 calm", outcomes[0])
    page = client.get("/").text
    attention, _, sections = page.partition("<section")
    assert MARKUP in html.unescape(attention) and "0 calm" not in attention.partition("<nav>")[0]
    assert sections.index("held #") < sections.index("0 calm")
    assert not re.search("<script|<img|<i>", page)
    own_page = client.get(re.search(r'href="(/pipelines/%3C[^"/]*)"', page)[1])
    assert own_page.status_code == 200 and "0 calm" not in own_page.text
    assert client.get("/pipelines/absent").status_code == 404


def test_a_pipeline_that_cannot_be_read_does_not_hide_the_others(store, outcomes, untouched, client):
    store.client.set_tag(publish(store, "too new", outcomes[0])["run_id"], registry.FORMAT, 999)
    attention, _, sections = client.get("/").text.partition("<section")
    assert "too new" in attention and "too new" not in sections and "held #" in sections


def test_decisions_are_recorded_once_and_a_stale_page_changes_nothing(store, outcomes, client):
    name = publish_held(store, outcomes)
    accept, reject = form(store, name, reason=MARKUP), form(store, name, "reject")
    assert "It replaces model version 1" in send(client, accept).text
    assert "It replaces" not in client.get("/").text
    assert "nothing has changed" in send(client, accept).text
    assert send(client, reject).status_code == 409

    rollback = form(store, name, "rollback", user="bo")
    assert send(client, rollback).status_code == send(client, rollback).status_code == 200
    assert send(client, accept).status_code == 409
    assert send(client, form(store, name, "reject")).status_code == 200
    history = read_history(store, name)
    decided = [(event.event, event.user, event.reason) for event in history.events if event.source == "person"]
    assert decided == [("promoted", "ann", MARKUP), ("rolled_back", "bo", "why"), ("rejected", "ann", "why")]
    assert tracking.champion_version(store, name) == 1 and not history.attention


def test_other_sites_and_incomplete_forms_change_nothing(store, untouched, client):
    fields = form(store, untouched)
    for origin in ("http://other.test", "http://127.0.0.1:5000", "null", None):
        assert send(client, fields, origin).status_code == 403
    assert client.get("/", headers={"Host": "other.test"}).status_code == 400
    assert client.get("/decisions", params=fields).status_code == 405
    assert "frame-ancestors 'none'" in client.get("/").headers["Content-Security-Policy"]
    for fault, words in [({"reason": " "}, "Give a reason"), ({"user": ""}, "your name"), ({"seen": ""}, "seen")]:
        refusal = send(client, fields | fault)
        assert refusal.status_code == 400 and words in refusal.text
    assert send(client, fields | {"version": 99}).status_code == 404
    assert read_history(store, untouched).hold


def test_a_password_or_a_secret_link_keeps_strangers_out(store, untouched):
    team = TestClient(make_app(store, {}, password="s3cret"), "https://team.test")
    for auth in (None, ("ann", ""), ("ann", "guess")):
        assert team.get("/", auth=auth).status_code == 401
    assert send(team, form(store, untouched), "https://team.test").status_code == 401
    assert team.get("/health").text == ""
    assert 'value="ann"' in team.get("/", auth=("ann", "s3cret")).text
    linked = TestClient(make_app(store, {}, secret="s3cret"), "http://team.test")
    assert linked.get("/").status_code == linked.get("/?secret=guess").status_code == 403
    assert linked.get("/?secret=s3cret").status_code == 200


def test_a_stored_report_is_told_who_is_champion_today_and_cannot_act(store, outcomes, untouched, client):
    first, _ = (publish(store, "reported", outcome)["run_id"] for outcome in outcomes)
    path = f"/pipelines/reported/reports/{first}"
    assert "pruned" in client.get(path).text
    store.client.log_text(first, "<main>The first report</main>", "report.html")
    report = client.get(path)
    assert "Today the champion is model 2" in report.text and "The first report" in report.text
    assert "sandbox" in report.headers["Content-Security-Policy"]
    assert client.get(f"/pipelines/reported/reports/{read_history(store, untouched).input.run_id}").status_code == 404


@pytest.mark.slow
@pytest.mark.parametrize("width", [1440, 375])
def test_a_person_accepts_rolls_back_and_rejects_in_a_browser(store, outcomes, width, tmp_path):
    name = publish_held(store, outcomes)
    record(store, name, Event(event="decayed", source="monitor", model_version=1, metrics={"accuracy": 0.6}))
    with page_server(None, 0, {}) as server, open_page() as page:
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(server.url)
        page.screenshot(path=tmp_path / "pipelines.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator("script, img, h2 i").count() == 0
        stale = page.context.new_page()
        stale.goto(server.url)

        def decide(tab, place, button):
            inside = tab.locator(place, has_text=name).locator("form", has=tab.get_by_role("button", name=button))
            inside.get_by_label("Reason").fill(MARKUP)
            inside.get_by_label("Reason").press("Enter")  # which must not choose a button
            inside.get_by_role("button", name=button).click()

        decide(page, "article", "Accept model 2")
        expect(page.get_by_role("status")).to_contain_text("is model version 2")
        decide(stale, "article", "Reject model 2")
        expect(stale.get_by_role("alert")).to_contain_text("Nothing was changed")
        section = page.locator("section", has_text=name)
        expect(section.get_by_role("img", name="Accuracy")).to_be_visible()
        expect(section.locator(".history li").first).to_contain_text(MARKUP)
        section.get_by_text("Roll back", exact=True).click()
        decide(page, "section", "Roll back from model 2")
        decide(page, "article", "Reject model 2")
        expect(page.get_by_role("status")).to_contain_text("is rejected")
    decided = [event.event for event in read_history(store, name).events if event.source == "person"]
    assert decided == ["promoted", "rolled_back", "rejected"]
