import re
from pathlib import Path

import pytest
from distributed import LocalCluster

import gbflow
from gbcomponents import tracking
from gbcomponents.tracking.experiments import search_runs
from tests.gbcomponents.histories import history

pytestmark = pytest.mark.slow

FLAGS = ["--target", "label", "--id", "key", "--time", "at", "--classifier", "logistic", "--no-guard", "--n-jobs", 1]


def test_a_backtest_writes_one_page_and_one_run_and_gives_the_same_on_dask(table, command):
    frame = history(90).replace("yes", "<b>yes")
    frame.to_csv(table, index=False)
    shown = command("backtest", table, *FLAGS, "--every", "20d", "--periods", 3).stdout
    assert "does not show that retraining pays" in " ".join(shown.split())
    store = tracking.open_store()
    (run,) = search_runs(store, table.stem, "attributes.status = 'FINISHED'", 10)
    assert tracking.champion_version(store, table.stem) is None
    page = Path(re.search(r"Report +(\S+)", shown)[1]).read_text()
    assert "<svg" in page and "<b>yes" not in page

    settings = {"id": "key", "training": {"classifier": "logistic"}, "guard": {"enabled": False}}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        found = gbflow.backtest(
            frame, "label", time="at", every="20d", periods=3, scheduler=cluster.scheduler_address, settings=settings
        )
    assert found["in_use"]["roc_auc"] == pytest.approx(run.data.metrics["in_use.roc_auc"])
    assert [each["outcome"] for each in found["periods"]] == ["promoted"] * 3
