"""The run report in headless Chromium. Each test leaves a screenshot in its temporary folder."""

import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

from gbcomponents.report import render_run
from gbcomponents.report.summary import judge_model
from tests.gbcomponents.reported_runs import HOSTILE, held_for_a_leak, hostile_text, many_classes, two_classes

pytestmark = pytest.mark.slow

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
SIDEWAYS = "[document.documentElement, ...document.querySelectorAll('.scroll')].map(e => e.scrollWidth - e.clientWidth)"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "These tests need chromium on PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@contextmanager
def opened(browser, markup, folder, width=1200):
    """Yield the page, and a list of its requests for anything else, which are blocked, and of its console's errors."""
    path = folder / "report.html"
    path.write_text(markup, encoding="utf-8")
    faults = []

    def allow_only_the_page(route):
        if route.request.url == path.as_uri():
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_page(viewport={"width": width, "height": 900}) as page:
        page.route("**/*", allow_only_the_page)
        page.on("console", lambda message: faults.append(message.text))
        page.goto(path.as_uri())
        page.screenshot(path=folder / "report.png", full_page=True)
        yield page, faults


@pytest.mark.parametrize("width", [1200, 375])
@pytest.mark.parametrize("run", [two_classes, many_classes, hostile_text])
def test_the_page_fits_the_screen_and_loads_nothing(browser, tmp_path, run, width):
    facts = run()
    facts = replace(facts, dataset_version=2, history={1: {**facts.sample.metrics, **facts.evaluation.metrics}})
    with opened(browser, render_run(facts), tmp_path, width) as (page, faults):
        assert faults == []
        assert max(page.evaluate(SIDEWAYS)) <= 0
        assert judge_model(facts).headline in page.locator("#answers").text_content()
        assert page.locator("#answers").bounding_box()["y"] < 450
        assert page.locator(".matrix i").count() == 2 * len(facts.evaluation.classes) ** 2
        for link in page.locator("nav a").all():
            assert page.locator(f"{link.get_attribute('href')} h2").is_visible()


@pytest.mark.parametrize("width", [1440, 375])
def test_a_held_run_shows_one_command_and_it_is_on_the_first_screen(browser, tmp_path, width):
    with opened(browser, render_run(held_for_a_leak()), tmp_path, width) as (page, _):
        (repair,) = page.locator("#answers pre:visible").all()
        assert repair.text_content().endswith("--role 'closed. <b>Why</b>=ignored' --set training.classifier=dt")
        assert repair.bounding_box()["y"] + repair.bounding_box()["height"] < 700
        page.get_by_text("What should I do next?").click()
        assert page.get_by_text("gbflow promote rows 1", exact=True).is_visible()


def test_users_text_stays_text(browser, tmp_path):
    with opened(browser, render_run(hostile_text()), tmp_path) as (page, _):
        assert page.locator("script, img, b, s, u").count() == 0
        for place in (".fates", ".recall", "#map .legend >> nth=0", ".matrix >> nth=0"):
            assert set(HOSTILE[:4]) <= set(page.locator(place).locator("bdi").all_text_contents())
        assert page.locator(".map .across").first.text_content() == "<i>$w$</i>"


def test_an_outside_file_would_be_noticed_and_refused(browser, tmp_path):
    markup = render_run(two_classes()).replace("<main>", '<main><img src="outside.png">')
    with opened(browser, markup, tmp_path) as (_, faults):
        assert any("outside.png" in fault and "Content Security Policy" in fault for fault in faults)
