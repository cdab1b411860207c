"""What the monitor makes of late, partial and odd labels, and of recorded predictions."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gbflow
from gbcomponents import tracking
from gbcomponents.monitoring.champion import load_champion
from gbcomponents.monitoring.labels import with_labels
from gbcomponents.monitoring.sources import read_recent
from gbcomponents.monitoring.watching import watch
from gbcomponents.predicting.batches import predict_batch
from gbcomponents.settings import Settings
from gbcomponents.settings.predicting import PredictSettings

NAME = "orders"


def orders(rows=2000, *, first=10_000, seed=1, sign=1, spread=1.0):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(0, spread, (2, rows)).round(3)
    is_fraud = rng.random(rows) < expit(sign * (2 * a + 1.5 * b) - 2.5)
    cells = {"a": a, "b": b, "price": rng.lognormal(3, 0.4, rows).round(2)}
    return pd.DataFrame({"order": first + np.arange(rows), **cells, "outcome": np.where(is_fraud, "fraud", "fine")})


def train(name, rows, **more):
    return gbflow.retrain(rows, "outcome", name, classifier="linear", guard=False, settings={"id": "order", **more})


@pytest.fixture(scope="module")
def champion():
    train(NAME, orders(4000, first=0, seed=0))
    return load_champion(tracking.open_store(), NAME)


def look(champion, rows, labels=None, missing_labels=None, **monitor):
    rows = rows if labels is None else rows.drop(columns="outcome")
    settings = Settings(data=rows, target="", name=NAME, monitor={"labels": labels, **monitor})
    seen = read_recent(champion, settings.data, settings.read, settings.monitor.time)
    return watch(with_labels(seen, settings.monitor, missing_labels), settings)


@pytest.mark.parametrize("share_of_the_rest", [0.1, 0])
def test_frauds_that_are_reported_first_show_a_reversal_and_no_false_decay(champion, share_of_the_rest):
    def verdict_on(rows):
        has_label = (rows["outcome"] == "fraud") | (rows.index < share_of_the_rest * len(rows))
        return look(champion, rows, rows.loc[has_label, ["order", "outcome"]])

    sound = verdict_on(orders())
    assert sound["verdict"] == "cannot tell" and sound["metrics"]["accuracy"] < 0.75
    coverage = sound["label_coverage"]["by_predicted_class"]
    assert coverage["fraud"] > 2 * coverage["fine"] and "not the usual ones" in " ".join(sound["warnings"])
    assert verdict_on(orders(sign=-1))["verdict"] == "decayed"


def test_a_random_part_of_the_labels_gives_a_verdict(champion):
    assert look(champion, orders(), orders()[::3][["order", "outcome"]])["verdict"] == "fine"


def test_returning_ids_are_scored_and_the_models_own_rows_are_not(champion):
    assert look(champion, orders(4000, first=0, seed=0))["scored_rows"] == 0
    found = look(champion, orders(first=0, sign=-1))
    assert (found["scored_rows"], found["verdict"]) == (2000, "decayed")


def test_an_unknown_label_is_named_and_is_no_mistake(champion):
    rows = orders()
    rows.loc[::5, "outcome"] = "pending"
    found = look(champion, rows)
    assert (found["scored_rows"], found["decayed"]) == (1600, False)
    assert found["label_coverage"]["unknown_labels"] == {"pending": 400} and "'pending'" in found["finding"]


def test_an_empty_file_means_that_no_label_has_arrived(champion, tmp_path):
    (tmp_path / "late.csv").write_text("order,outcome\n")
    found = look(champion, orders(), str(tmp_path / "late.csv"))
    assert found["verdict"] == "cannot tell" and "none has arrived" in " ".join(found["warnings"])


def test_five_votes_are_one_row(champion):
    rows, rng = orders(800), np.random.default_rng(0)
    other = rows["outcome"].map({"fraud": "fine", "fine": "fraud"})
    votes = pd.concat(
        rows[["order"]].assign(annotator=f"p{at}", outcome=rows["outcome"].mask(rng.random(800) < 0.12, other))
        for at in range(5)
    )
    found = look(champion, rows, votes)
    assert (found["scored_rows"], found["decayed"]) == (800, False)


def test_a_vote_that_means_no_label_abstains(champion):
    rows = orders(400)
    real = rows[["order", "outcome"]].assign(annotator="first")
    votes = pd.concat([real, real.assign(annotator="second", outcome="pending")])
    assert look(champion, rows, votes, missing_labels=["pending"])["scored_rows"] == 400


def test_young_labels_are_not_scored(champion):
    rows = orders().assign(day=pd.Timestamp("2025-01-01") + pd.to_timedelta(np.arange(2000) // 50, "D"))
    rows.loc[1500:, "outcome"] = "fine"
    found = look(champion, rows, time="day", label_delay="10d")
    assert (found["scored_rows"], found["verdict"], found["label_coverage"]["young_rows"]) == (1500, "fine", 500)


def test_drift_is_an_alarm_only_if_it_is_expected_to_cost(champion):
    rows = orders(spread=0.6).drop(columns="outcome")
    easier, harder = (look(champion, rows.assign(a=rows["a"] + shift)) for shift in (-0.5, 1.2))
    assert "a" in [each["column"] for each in easier["moved"]] and not easier["drifted"]
    assert harder["drifted"] and harder["estimated_metrics"]["accuracy"] < easier["estimated_metrics"]["accuracy"] - 0.1


def test_a_broken_column_is_found_in_the_rows_of_known_ids(champion):
    known = orders(4000, first=0, seed=0)
    found = look(champion, pd.concat([known.assign(price=known["price"] * 100), orders(100)]))
    assert found["drifted"] and found["moved"][0]["is_broken"] and "Repair 'price'" in found["next_step"]


@pytest.mark.slow
def test_recorded_predictions_are_scored_for_the_model_that_made_them(command):
    store, name, start = tracking.open_store(), "recorded", datetime.now(UTC) - timedelta(days=20)
    days = [orders(500, first=10_000 + 500 * day, seed=day + 1) for day in range(4)]
    for day, rows in enumerate(days):
        if day % 2 == 0:
            train(name, orders(2000 + day, first=0, seed=0), gate={"compare": []})
        job = PredictSettings(data=rows.drop(columns="outcome"))
        predict_batch(store, name, job, time=start + timedelta(days=day))
    labels = pd.concat(days)[["order", "outcome"]]
    found = gbflow.monitor(name, labels=labels)
    assert [(each["model_version"], each["scored_rows"]) for each in found["models"]] == [(1, 1000), (2, 1000)]
    assert (found["verdict"], len(found["periods"])) == ("fine", 4)
    assert "Model 2 began to predict" in Path(found["report"]).read_text()

    swapped = labels.replace({"fraud": "fine", "fine": "fraud"})
    assert gbflow.monitor(name, labels=swapped)["decayed"]
    assert "nothing has resolved" in " ".join(command("monitor", name).output.split())
    assert gbflow.monitor(name, labels=labels)["attention"] is None
