"""`gbflow review`: its calls in this process, and the page in Chromium against the real command."""

import os
import resource
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect, sync_playwright

from gbcomponents.auditing.review import ReviewSession
from gbcomponents.settings.loading import load_settings
from gbcomponents.tables.review_files import latest_decisions
from gbflow.cli.standalone import read_all_rows, validate_and_audit
from gbflow.servers.review import make_app
from tests.gbcomponents.made_tables import read_text_cells
from tests.gbflow.customers import customers

MARKUP = '<img src=x onerror="document.title=1">'


FLAGS = ("--target", "outcome", "--id", "customer")


def decisions(file):
    return dict(latest_decisions(read_text_cells(file))[["key", "decision"]].to_numpy())


@pytest.fixture
def file(table):
    return table.with_name("decided.csv")


@pytest.fixture
def session(table, file):
    return session_of(table, file)


def session_of(table, file, **options):
    settings = load_settings(None, {"data": table, "target": "outcome", "id": "customer"})
    audited, _ = validate_and_audit(read_all_rows(settings, []))
    return ReviewSession(audited.data.table, audited.encoded, audited.audit, file, **options)


@pytest.fixture
def client(session):
    return TestClient(make_app(session, "one"), "http://127.0.0.1:4300")


def call(client, reviewer="one", **body):
    return client.post("/api/row", json={"tab": reviewer, "reviewer": reviewer, **body}).json()


def decide(client, row, label, reviewer="one"):
    return call(client, reviewer, action="decide", key=row["key"], fingerprint=row["fingerprint"], label=label)


def test_a_decision_is_on_disk_before_the_answer_and_can_be_taken_back(client, table, file, document):
    row = call(client)["row"]
    assert row["tier"] == "likely wrong" and {other["class"] for other in row["similar"]} == {"left", "stayed"}
    after = decide(client, row, row["suggested"])
    assert decisions(file) == {row["key"]: row["suggested"]}
    assert after["row"]["key"] != row["key"] and after["progress"]["relabelled"] == 1
    assert document("audit", table, *FLAGS, "--corrections", file)["checked_count"] == 1
    written = file.read_bytes()
    assert call(client, action="withdraw", key=row["key"])["row"]["key"] == row["key"]
    assert decisions(file) == {} and file.read_bytes().startswith(written)


def test_reviewers_get_different_rows_and_a_third_settles_their_disagreement(client, table, file, document):
    row = call(client)["row"]
    assert call(client, "two")["row"]["key"] != row["key"]
    decide(client, row, row["suggested"])
    progress = decide(client, row, row["given"], "two")["progress"]
    assert (progress["disputed"], progress["checked"]) == (1, 0)
    assert [line["is_disputed"] for line in client.get("/api/history").json()] == [True, True]
    assert [line["reviewer"] for line in client.get("/api/history?search=two").json()] == ["two"]
    assert decide(client, row, row["suggested"], "three")["progress"]["relabelled"] == 1
    assert document("audit", table, *FLAGS, "--corrections", file)["checked_count"] == 1


def test_skipping_and_undoing_leaves_a_colleagues_decision_alone(client, file):
    row = call(client)["row"]
    assert call(client, action="skip", key=row["key"])["row"]["key"] != row["key"]
    decide(client, row, row["given"], "two")
    call(client, action="unskip", key=row["key"])
    assert decisions(file) == {row["key"]: row["given"]}


def test_an_edit_of_the_file_while_the_server_runs_stays(client, file):
    row = call(client)["row"]
    following = decide(client, row, row["suggested"])["row"]
    read_text_cells(file).assign(decision=row["given"]).to_csv(file, index=False)
    decide(client, following, following["given"])
    assert decisions(file) == {row["key"]: row["given"], following["key"]: following["given"]}


def test_other_sites_and_impossible_choices_are_refused(client, file):
    assert client.post("/api/row", json={"tab": "a"}, headers={"Origin": "http://other.test"}).status_code == 403
    assert client.post("/api/row", content='{"tab": "a"}', headers={"Content-Type": "text/plain"}).status_code == 403
    assert client.get("/api/progress", headers={"Host": "other.test"}).status_code == 400
    row = call(client)["row"]
    assert "no row" in decide(client, row | {"key": "gone"}, "left")["error"]
    assert "has changed" in decide(client, row | {"fingerprint": "0"}, "left")["error"]
    assert "no class" in decide(client, row, "lost")["error"]
    assert not file.exists()


def test_with_a_secret_only_those_who_have_the_link_get_in_and_they_must_give_a_name(session):
    client = TestClient(make_app(session, "Alice", "s3cret"), "http://review.test:4300")
    assert "<p>Open the whole link" in client.get("/?secret=guess").text
    assert client.get("/api/progress").status_code == client.get("/?secret=guess").status_code == 403
    assert client.get("/?secret=s3cret").status_code == 200
    assert "<p>There is no such page" in client.get("/elsewhere").text
    assert "your name" in decide(client, call(client, "")["row"], "left", "")["error"]


def test_a_row_stays_drawn_as_it_was_first_offered(client, file):
    first = call(client)["row"]
    second = decide(client, first, first["suggested"])["row"]
    decide(client, second, second["given"])
    assert call(client, "two", key=first["key"])["row"]["tier"] == "decided"
    decide(client, first, first["given"], "two")
    call(client, action="withdraw", key=second["key"])
    decide(client, second, second["suggested"])
    drawn = read_text_cells(file).groupby("key")["drawn"].agg(set)
    assert (drawn[first["key"]], drawn[second["key"]]) == ({"suspect"}, {"random check"})


def test_a_typo_in_the_file_is_named_and_only_an_unreadable_file_stops_saving(client, file):
    first = call(client)["row"]
    second = decide(client, first, first["given"])["row"]
    read_text_cells(file).assign(decision="lefr").to_csv(file, index=False)
    after = decide(client, second, second["given"])
    assert "Did you mean 'left'" in after["progress"]["failure"] and after["progress"]["checked"] == 1
    assert decisions(file) == {first["key"]: "lefr", second["key"]: second["given"]}
    file.write_text(broken := file.read_text().replace("decision", "decison"))
    assert "no column 'decision'" in decide(client, after["row"], "left")["error"] and file.read_text() == broken
    file.write_text(broken.replace("decison", "Decision").replace("lefr", "left").replace("\n00", "\n"))
    progress = decide(client, after["row"], "left")["progress"]
    assert (progress["failure"], progress["checked"]) == ("", 3)


def test_every_second_row_is_an_unlabelled_one_and_its_label_is_no_check(table, file):
    frame = customers()
    frame.assign(outcome=frame["outcome"].mask(frame.index % 2 == 0)).to_csv(table, index=False)
    client = TestClient(make_app(session_of(table, file, with_unlabelled=True), "one"), "http://127.0.0.1:4300")
    view = call(client)
    for _ in range(12):
        view = decide(client, view["row"], view["row"]["suggested"])
    assert (read_text_cells(file)["drawn"] == "unlabelled").tolist() == [False, True] * 6
    assert (view["progress"]["checked"], view["progress"]["newly_labelled"]) == (6, 6)


def test_a_row_is_free_again_when_its_tab_falls_silent(client, session, monkeypatch):
    monkeypatch.setattr("gbcomponents.auditing.review._LEASE_SECONDS", 0)
    key = call(client)["row"]["key"]
    assert call(client, "two")["row"]["key"] == key
    monkeypatch.undo()
    client.get("/api/progress?tab=one")
    assert call(client, "three")["row"]["key"] != key


def test_the_history_has_the_skipped_rows_and_is_not_searched_by_time(client, file):
    skipped = call(client)["row"]
    after = call(client, action="skip", key=skipped["key"])
    decide(client, after["row"], "left")

    def found(text):
        return [line["key"] for line in client.get("/api/history", params={"search": text}).json()]

    assert after["progress"]["skipped"] == 1 and found("skipped") == [skipped["key"]]
    assert found(read_text_cells(file)["time"][0][:4]) == []
    assert decide(client, skipped, "left")["progress"]["skipped"] == 0 and found("skipped") == []


@contextmanager
def killed_review(table, port=0, *flags, within=()):
    """Yield the page's address and the process."""
    arguments = ["review", table, *FLAGS, "--port", str(port), "--out", table.with_name("decided.csv"), *flags]
    command = [*within, sys.executable, "-m", "gbflow", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1], process
        finally:
            process.kill()


@pytest.fixture
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-sandbox"])


def open_as(browser, url, name, **options):
    page = browser.new_page(**options)
    page.goto(url)
    expect(page.locator("#card")).to_be_visible()
    page.fill("#reviewer", name)
    page.keyboard.press("Enter")
    return page


def press(page, key, checked):
    before = page.locator("#key").inner_text()
    page.keyboard.press(key)
    expect(page.locator("#key")).not_to_have_text(before)
    expect(page.locator("#counts")).to_contain_text(f"{checked} of ")
    return before


@pytest.mark.slow
def test_two_reviewers_a_reload_and_a_restart_on_an_edited_table_lose_nothing(browser, table, file):
    frame = customers().assign(note=MARKUP)
    frame.to_csv(table, index=False)
    with killed_review(table) as (url, _):
        first, second = open_as(browser, url, "one"), open_as(browser, url, "two")
        expect(first.locator("#cells")).to_contain_text(MARKUP)
        keys = [press(first, "r", 1), press(second, "k", 2)]
        press(first, "s", 2)
        press(first, "k", 3)
        first.reload()
        expect(first.locator("#counts")).to_contain_text("3 of 240")
        press(first, "u", 2)
    second.keyboard.press("k")
    expect(second.locator("#error")).to_contain_text("Not saved")
    frame[::-1].to_csv(table, index=False)
    with killed_review(table, urlsplit(url).port):
        keys.append(press(second, "k", 3))
        assert second.title() == "gbflow review"
    assert sorted(decisions(file)) == sorted(keys)


@pytest.mark.slow
def test_a_write_that_fails_is_shown_on_a_phone_and_leaves_the_log_whole(browser, table, file):
    with killed_review(table) as (url, process):
        page = open_as(browser, url, "one", viewport={"width": 375, "height": 667})
        expect(page.locator("#cells tbody tr").first).to_be_in_viewport()
        press(page, "k", 1)
        written, limits = file.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (len(written) + 10, limits[1]))  # room for half a line
        page.keyboard.press("k")
        expect(page.locator("#error")).to_contain_text("Not saved")
        expect(page.locator("#error")).to_be_in_viewport()
        assert file.read_bytes() == written
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
        press(page, "k", 2)


@pytest.mark.slow
def test_a_typed_class_and_a_double_click_decide_only_the_row_that_was_shown(browser, table, file):
    frame = customers(780).assign(outcome=np.arange(780) % 26)
    frame.assign(fee=frame["outcome"] * 100 + frame["fee"]).to_csv(table, index=False)
    with killed_review(table) as (url, _):
        page = open_as(browser, url, "one")
        page.keyboard.type("20")
        key = press(page, "Enter", 1)
        assert decisions(file) == {key: "20"}
        page.dblclick("#keep", delay=150)
        page.keyboard.press("Space")
        expect(page.locator("#history li")).to_have_count(2)
        press(page, "s", 2)


@pytest.mark.slow
def test_a_digit_stores_the_class_with_that_number_and_undo_survives_a_change_of_name(browser, table, file):
    customers().replace({"left": 1, "stayed": 0}).to_csv(table, index=False)
    with killed_review(table, 0, "--reviewer", "stated") as (url, _):
        page = browser.new_page()
        page.add_init_script("localStorage.reviewer ??= 'remembered'")
        page.goto(url)
        expect(page.locator("#reviewer")).to_have_value("stated")
        expect(page.locator("#card")).to_be_visible()
        one, zero = press(page, "1", 1), press(page, "0", 2)
        assert decisions(file) == {one: "1", zero: "0"}
        page.fill("#reviewer", "renamed")
        page.keyboard.press("Enter")
        press(page, "u", 1)
    assert decisions(file) == {one: "1"}


@pytest.mark.slow
def test_on_a_phone_many_classes_leave_the_row_in_sight_and_a_search_decides_nothing(browser, table, file):
    codes = np.arange(360) % 12
    names = [f"a complaint of the rather long kind {letter}" for letter in "abcdefghijkl"]
    customers(360).assign(outcome=np.array(names)[codes], fee=codes * 100.0).to_csv(table, index=False)
    with killed_review(table) as (url, _):
        page = open_as(browser, url, "one", viewport={"width": 375, "height": 667})
        expect(page.locator("#cells tbody tr").first).to_be_in_viewport()
        saving = []
        page.route("**/api/row", saving.append, times=1)
        for key in "k/":
            page.keyboard.press(key)
        page.wait_for_timeout(200)
        saving[0].continue_()
        expect(page.locator("#counts")).to_contain_text("1 of ")
        page.keyboard.press("k")
        expect(page.locator("#any")).to_have_value("k")
    assert len(decisions(file)) == 1


@pytest.fixture
def second_host():
    """Yield a command prefix for a network namespace, and its address on a private link to this one."""
    name, network = f"gbflow{os.getpid()}", "198.18.77"  # a range that is set aside for tests
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
        pytest.skip("this user cannot create a network namespace")
    try:
        for command in (
            f"link add {name} type veth peer name inside netns {name}",
            f"address add {network}.1/30 dev {name}",
            f"link set {name} up",
            f"-netns {name} address add {network}.2/30 dev inside",
            f"-netns {name} link set inside up",
        ):
            if subprocess.run(["ip", *command.split()]).returncode:
                pytest.skip("this kernel cannot link two network namespaces")
        yield ["ip", "netns", "exec", name], f"{network}.2"
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.mark.slow
def test_a_colleague_on_another_host_decides_under_their_own_name(second_host, browser, table, file):
    within, address = second_host
    with killed_review(table, 0, "--host", address, "--reviewer", "owner", within=within) as (url, process):
        owner = browser.new_page()
        owner.goto(next(line for line in process.stdout if "Yours, as owner" in line).split()[-1])
        expect(owner.locator("#card")).to_be_visible()
        press(owner, "k", 1)
        colleague = browser.new_page()
        colleague.goto(url)
        expect(colleague.locator("#card")).to_be_visible()
        colleague.keyboard.press("k")
        expect(colleague.locator("#error")).to_contain_text("your name")
        press(open_as(browser, url, "colleague"), "k", 2)
    assert read_text_cells(file)["reviewer"].tolist() == ["owner", "colleague"]
