"""`gbflow review`: its calls in this process, and the page in Chromium against the real command."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from fastapi.testclient import TestClient

from gbcomponents.auditing.review import ReviewSession
from gbcomponents.settings.loading import load_settings
from gbcomponents.tables import read_text_cells
from gbflow.cli.standalone import read_and_audit
from gbflow.servers.review import make_app
from tests.gbflow.customers import customers

MARKUP = '<img src=x onerror="document.title=1">'


def decisions(file):
    cells = read_text_cells(file)
    return dict(cells.loc[cells["decision"] != "", ["key", "decision"]].to_numpy())


@pytest.fixture
def client(table):
    corrected, encoded, audit, _ = read_and_audit(
        load_settings(None, {"data": table, "target": "outcome", "id": "customer"})
    )
    session = ReviewSession(corrected.table, encoded, audit, table.with_name("decided.csv"))
    return TestClient(make_app(session), "http://127.0.0.1:4300")


def test_a_decision_is_on_disk_before_the_answer_and_can_be_taken_back(client, table, document):
    file, row = table.with_name("decided.csv"), client.get("/api/next").json()["row"]
    assert row["tier"] == "likely wrong" and {other["class"] for other in row["similar"]} == {0, 1}
    after = client.post("/api/decide", json={"row": row["row"], "label": row["suggested"]}).json()
    assert decisions(file) == {row["key"]: row["classes"][row["suggested"]]}
    assert after["row"]["key"] != row["key"] and after["progress"]["relabelled"] == 1
    assert (
        document("audit", table, "--target", "outcome", "--id", "customer", "--corrections", file)["checked_count"] == 1
    )
    assert client.post("/api/decide", json={"row": row["row"]}).json()["row"]["key"] == row["key"]
    assert decisions(file) == {}


def test_other_sites_and_impossible_choices_are_refused(client, table):
    choice = {"row": 0, "label": 0}
    assert client.post("/api/decide", json=choice, headers={"Origin": "http://other.test"}).status_code == 403
    assert client.post("/api/decide", content='{"row": 0}', headers={"Content-Type": "text/plain"}).status_code == 403
    assert client.get("/api/next", headers={"Host": "other.test"}).status_code == 400
    assert "no row" in client.post("/api/decide", json={"row": -1, "label": 0}).json()["error"]
    assert "no class" in client.post("/api/decide", json={"row": 0, "label": 2}).json()["error"]
    assert not table.with_name("decided.csv").exists()


@contextmanager
def killed_review(table):
    arguments = [
        "review",
        table,
        "--target",
        "outcome",
        "--id",
        "customer",
        "--port",
        "0",
        "--out",
        table.with_name("decided.csv"),
    ]
    with subprocess.Popen([sys.executable, "-m", "gbflow", *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.kill()


@pytest.mark.slow
def test_keys_two_tabs_a_reload_and_a_kill_lose_nothing(table):
    from playwright.sync_api import expect, sync_playwright

    customers().assign(note=MARKUP).to_csv(table, index=False)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-sandbox"])
        first, second = browser.new_page(), browser.new_page()

        def press(page, key, checked):
            before = page.locator("#key").inner_text()
            page.keyboard.press(key)
            expect(page.locator("#key")).not_to_have_text(before)
            expect(page.locator("#counts")).to_contain_text(f"{checked} of 240")
            return before

        with killed_review(table) as url:
            first.goto(url)
            expect(first.locator("#cells")).to_contain_text(MARKUP)
            relabelled = press(first, "r", 1)
            press(first, "s", 1)
            press(first, "k", 2)
            first.reload()
            expect(first.locator("#counts")).to_contain_text("2 of 240")
            press(first, "u", 1)
            second.goto(url)
            expect(second.locator("#card")).to_be_visible()
            kept = press(second, "k", 2)
        second.keyboard.press("k")
        expect(second.locator("#error")).to_contain_text("Not saved")
        assert set(decisions(table.with_name("decided.csv"))) == {relabelled, kept}
        with killed_review(table) as url:
            first.goto(url)
            expect(first.locator("#counts")).to_contain_text("2 of 240 checked · 1 relabelled")
            assert first.title() == "gbflow review"
