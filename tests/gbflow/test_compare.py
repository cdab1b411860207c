import json
import os
import runpy
import shlex
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from html import unescape
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient
from sklearn.datasets import make_classification

from gbcomponents.home import tracking_uri
from gbcomponents.settings.comparison import ComparisonSettings, load_comparison
from gbflow.cli.compare import compare

ROOT = Path(__file__).parents[2]
PAPER = sorted((ROOT / "configs" / "paper").glob("*.yaml"))
AWKWARD = "<b>$x$|данные"


def write_tables(folder, names, rare=0):
    for seed, name in enumerate(names):
        X, y = make_classification(160, 4 + seed, class_sep=1.5, random_state=seed)
        y[: rare * (seed == 0)] = 2
        pd.DataFrame(X).add_prefix("x").assign(label=y).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def found(document, tmp_path_factory):
    folder = write_tables(tmp_path_factory.mktemp("tables"), [AWKWARD, "яблоки"], rare=2)
    grid = "--samplers gbabs,smote --classifiers dt --noise 0,0.1 --rho 3,5 --folds 2 --set params.dt.max_depth=6"
    return document("compare", folder, "--target", "label", "--name", "two-tables", "--n-jobs", 1, *grid.split())


def test_each_result_is_a_child_run_with_the_same_figures(found):
    client = MlflowClient(tracking_uri())
    parent = client.get_run(found["run_id"])
    children = client.search_runs([parent.info.experiment_id], f"tags.mlflow.parentRunId = '{found['run_id']}'")
    assert parent.info.status == "FINISHED" and len(children) == len(found["results"]) == 16
    for result in found["results"]:
        place = {key: str(result[key]) for key in ("dataset", "sampler", "classifier", "noise", "rho")}
        (child,) = [child.data for child in children if child.data.params == place]
        assert child.tags.get("reason") == result["reason"]
        for name in ("accuracy", "g_mean", "baseline_accuracy", "sampling_ratio"):
            assert child.metrics.get(name) == result[name]
    files = {file.path for file in client.list_artifacts(found["run_id"])}
    assert files == {"cells.csv", "comparison.json", "report.html"}


def test_smote_on_a_class_of_two_is_shown_with_its_reason(found):
    clean = [result for result in found["results"] if result["noise"] == 0]
    failed = {(result["dataset"], result["sampler"]) for result in clean if result["accuracy"] is None}
    assert failed == {(AWKWARD, "smote")}
    page = Path(found["report"]).read_text(encoding="utf-8")
    assert "smote needs 6 training rows in each class" in page
    assert AWKWARD not in page and AWKWARD in unescape(page)


def test_the_command_on_the_page_repeats_the_comparison_from_finished_cells(found, command):
    page = Path(found["report"]).read_text(encoding="utf-8")
    words = shlex.split(unescape(page.partition("<pre>")[2].partition("</pre>")[0]))
    printed = command(*words[1:])
    assert found["recommendation"] in printed.stdout and "cannot run" in printed.stdout
    again = printed.stdout.partition("Report")[2].split()[0]
    assert Path(again).read_text(encoding="utf-8") == page.replace(found["run_id"], Path(again).parent.name)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--samplers gbabs,smot", "Did you mean 'smote'"),
        ("--noise 0,a", "not a valid float"),
        ("--folds 1", "greater than or equal to 2"),
        ("--set params.dt.max_dept=3", "params.dt: dt takes no parameter"),
    ],
)
def test_bad_flags_are_usage_errors(document, flags, message):
    assert message in document("compare", "rows.csv", "--target", "label", *flags.split(), status=2)["error"]


def test_every_setting_has_a_flag_or_is_documented():
    manual = (ROOT / "docs" / "reference" / "settings.md").read_text(encoding="utf-8").partition("gbflow compare\n")[2]
    names = ComparisonSettings.model_fields.keys() - {"format_version"}
    assert names - {parameter.name for parameter in compare.params} == {"params", "read"}
    assert "- `params`" in manual and "- `read`" in manual


def test_the_papers_settings_follow_its_protocol():
    loaded = [load_comparison(config, {"data": "tables"}) for config in PAPER]
    assert len(loaded) == 5
    assert {(s.folds, s.repeats, s.encoding, s.test_labels) for s in loaded} == {(5, 5, "ordinal", "noisy")}


@pytest.mark.slow
@pytest.mark.parametrize("config", PAPER, ids=lambda config: config.stem)
def test_the_papers_settings_run_and_are_tabulated(document, tmp_path, config):
    folder = write_tables(tmp_path, ["banana", "dry_bean"])
    noise = ["--noise", "0.2"] * (len(load_comparison(config, {"data": "."}).noise) > 1)
    found = document("compare", folder, "--config", config, "--folds", 2, "--repeats", 1, *noise)
    section = runpy.run_path(str(ROOT / "benchmarks" / "reproduction.py"))["render"](found)
    assert "2 data sets, 1 × 2-fold" in section and "| --- |" in section and "nan " not in section


@pytest.mark.slow
def test_a_killed_comparison_resumes(tmp_path):
    def stored():
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{cells}?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM records WHERE record LIKE '%accuracy%'").fetchone()[0]
        return 0

    cells = tmp_path / "home" / "comparisons" / "cells.sqlite"
    table = write_tables(tmp_path, ["rows"]) / "rows.csv"
    words = [sys.executable, "-m", "gbflow", "compare", table, "--target", "label", "--json"]
    words += ["--samplers", "enn", "--classifiers", "rf", "--repeats", "4"]
    env = {**os.environ, "GBFLOW_HOME": str(tmp_path / "home"), "PREFECT_HOME": str(tmp_path / "prefect")}
    with subprocess.Popen(words, env=env, stdout=subprocess.DEVNULL, start_new_session=True) as first:
        while stored() < 3 and first.poll() is None:
            time.sleep(0.05)
        os.killpg(first.pid, 9)
    finished = stored()
    second = subprocess.run(words, env=env, capture_output=True, text=True, check=True)
    found = json.loads(second.stdout)
    assert 3 <= finished <= found["reused_cells"] < 40 and found["computed_cells"] == 40 - found["reused_cells"]
    assert "40 of 40 cells" in second.stderr
    client = MlflowClient(f"sqlite:///{next((tmp_path / 'home').rglob('mlflow.db'))}")
    runs = client.search_runs([client.get_run(found["run_id"]).info.experiment_id])
    assert len(runs) == 3 and "RUNNING" not in {run.info.status for run in runs}


@pytest.mark.slow
@pytest.mark.parametrize("width", [390, 1100])
def test_the_page_fits_the_window_and_loads_nothing(found, width):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, requests = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path(found["report"]).as_uri())
        assert len(requests) == 1 and page.evaluate("document.documentElement.scrollWidth") <= width
        assert [page.locator(f"#{part} svg[role=img]").count() for part in ("noise", "spread", "rho")] == [2, 2, 2]
        assert AWKWARD in page.inner_text("#ranks")
