"""Batches of predictions: their outputs, their record, retries and retention."""

import multiprocessing
import os
import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
import sqlalchemy

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.predicting.batches import predict_batch, predict_plainly
from gbcomponents.settings.predicting import PredictSettings
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.tables.output import database
from gbcomponents.tracking import predictions, pruning
from gbcomponents.tracking.predictions import list_batches, read_batch
from tests.gbcomponents.publishing import compute, publish, stored_file, tiny_frame

MONDAY = datetime(2025, 3, 3, 6, tzinfo=UTC)
DAY = timedelta(days=1)


def customers(rows=30, seed=1):
    return tiny_frame(rows, seed).assign(customer=[f"{key:04d}" for key in range(rows)])


@pytest.fixture(scope="module")
def outcome():
    return compute(customers(120, 0), id="customer")


@pytest.fixture(scope="module")
def store():
    return tracking.open_store()


@pytest.fixture(scope="module")
def shared(store, outcome):
    publish(store, "predicting", outcome)
    return "predicting"


@pytest.fixture
def own(store, outcome, tmp_path):
    publish(store, tmp_path.name, outcome)
    return tmp_path.name


def predict(store, name, rows, out=None, *, time=MONDAY, job=None, **more):
    return predict_batch(store, name, PredictSettings(data=rows, out=out and str(out), **more), time=time, job=job)


def table_in(path):
    with closing(sqlite3.connect(path)) as connection:
        return pd.read_sql("SELECT * FROM predictions", connection)


def test_a_batch_has_the_cells_and_the_answers_that_were_written(store, own, outcome, tmp_path):
    rows = customers().drop(columns="label")
    rows.to_csv(data := tmp_path / "new.csv", index=False)
    result = predict(store, own, str(data), tmp_path / "recorded.csv", probabilities=True)
    predict_plainly(store, own, PredictSettings(data=str(data), out=str(tmp_path / "plain.csv"), probabilities=True))
    recorded, plain = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("recorded", "plain"))
    pd.testing.assert_frame_equal(recorded.drop(columns=["model_version", "predicted_at"]), plain)
    assert set(recorded["model_version"]) == {1} and set(pd.to_datetime(recorded["predicted_at"])) == {MONDAY}

    (batch,) = list_batches(store, own)
    assert (batch.id, batch.time, batch.model_version, batch.rows) == (result["batch"], MONDAY, 1, 30)
    kept = read_batch(store, batch)
    assert kept.rows.own_rows["customer"].tolist() == rows["customer"].tolist()
    assert kept.predictions.tolist() == plain["prediction"].tolist()
    pd.testing.assert_frame_equal(kept.probabilities, outcome.model.predict_proba(kept.rows.frame))
    assert tracking.read_history(store, own).events[-1].event == "predicted"

    stored_file(store, batch.run_id, "predictions/cells-0.parquet").write_text("cut")
    with pytest.raises(GbflowError, match="missing or damaged"):
        read_batch(store, batch)
    store.client.set_tag(batch.run_id, "gbflow.batch_format", 2)
    with pytest.raises(InputError, match="Upgrade gbflow"):
        list_batches(store, own)


@pytest.mark.parametrize("kind", ["folder", "database"])
def test_a_retry_replaces_its_rows_and_another_day_adds_to_them(store, own, tmp_path, monkeypatch, kind):
    out = tmp_path / "scores" if kind == "folder" else f"sqlite:///{tmp_path}/scores"
    read = pd.read_parquet if kind == "folder" else table_in

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(predictions, "record_batch", lambda *_, **__: signal.default_int_handler(2, None))
        predict(store, own, customers(), out, job="first")
    assert (len(read(tmp_path / "scores")), list_batches(store, own)) == (30, [])

    predict(store, own, customers(35), out, job="first", time=MONDAY + DAY)  # the source has grown meanwhile
    for rows in (customers(35), customers(35)[::-1]):
        predict(store, own, rows, out, time=MONDAY + 2 * DAY)
    assert read(tmp_path / "scores").groupby("predicted_at").size().tolist() == [35, 35]
    assert [batch.rows for batch in list_batches(store, own)] == [35, 35]


def test_the_files_of_a_folder_keep_their_types(store, shared, tmp_path):
    first = customers().assign(note="call back")
    later = first.assign(note=None, customer=range(1000, 1030), **{"age<30": 2.5})
    for day, rows in enumerate([first, later]):
        rows.to_csv(tmp_path / "new.csv", index=False)
        predict(store, shared, str(tmp_path / "new.csv"), tmp_path / "scores", time=MONDAY + day * DAY)
    last = pd.read_parquet(tmp_path / "scores").iloc[-1]
    assert (last["customer"], last["age<30"], last["predicted_on"]) == ("1029", 2.5, "2025-03-04")


def test_a_table_gains_new_columns_whatever_their_names(store, shared, tmp_path):
    pytest.importorskip("sqlalchemy", "2.1")  # an older one takes %(x)s in a name for a parameter, and gbflow refuses
    out, odd = f"sqlite:///{tmp_path}/scores", 'share %(x)s :a "b"; ?'
    predict(store, shared, customers(), out)
    predict(store, shared, customers().assign(**{odd: "'); --"}), out, probabilities=True)
    table = table_in(tmp_path / "scores")
    assert table[odd].value_counts().to_dict() == {"'); --": 30}
    assert table["probability_>50K"].count() == 30


def test_a_failed_insert_leaves_the_table_as_it_was(store, shared, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_ROWS_AT_ONCE", 10)
    out = f"sqlite:///{tmp_path}/scores"
    predict(store, shared, customers(), out, job="kept")
    before = table_in(tmp_path / "scores")
    with pytest.raises(InputError, match="Writing the table 'predictions'"):
        predict(store, shared, customers().assign(huge=pd.array([1] * 29 + [2**63], "uint64")), out, job="kept")
    pd.testing.assert_frame_equal(table_in(tmp_path / "scores"), before)


def test_a_query_is_read_from_the_database_that_is_written_and_may_find_nothing(store, shared, tmp_path):
    url = f"sqlite:///{tmp_path}/shop"
    with closing(sqlite3.connect(tmp_path / "shop")) as connection:
        customers().to_sql("customers", connection, index=False)
    with pytest.raises(InputError, match="does not hold gbflow's predictions"):
        predict(store, shared, url, url, query="SELECT * FROM customers", table="customers")
    assert predict(store, shared, url, url, query="SELECT * FROM customers")["rows"] == 30
    quiet = predict(store, shared, url, url, query="SELECT * FROM customers WHERE 0")
    assert (quiet["rows"], quiet["batch"], len(table_in(tmp_path / "shop"))) == (0, None, 30)
    assert "has no rows" in quiet["warnings"][-1]


def test_outputs_that_would_do_harm_are_refused(store, shared, tmp_path):
    with pytest.raises(InputError, match="is part of the input"):
        predict(store, shared, str(tmp_path), tmp_path / "scores")
    with pytest.raises(InputError, match="pass --record"):
        predict_plainly(store, shared, PredictSettings(data=customers(), out=str(tmp_path / "scores")))


def test_retention_deletes_old_batches_but_not_those_that_await_labels(store, own):
    now = datetime.now(UTC)
    for age in (30, 20, 3, 0):
        predict(store, own, customers(), time=now - age * DAY)
    oldest = list_batches(store, own)[0]
    pruning.prune_predictions(store, own, RetentionSettings(older_than="25d"))
    assert len(list_batches(store, own)) == 3 and not stored_file(store, oldest.run_id, "predictions").exists()

    dated = customers(120, 2).assign(day=pd.date_range("2024-01-01", periods=120))
    publish(store, own, compute(dated, id="customer", split={"time": "day", "label_delay": "2d"}))
    done = pruning.prune(store, pruning.plan_pruning(store, own, RetentionSettings(keep=1)))
    assert [(now - batch.time).days for batch in list_batches(store, own)] == [3, 0]
    assert len(done.run_bytes) == 1 and 1 in done.protected_models


def _die_while_writing(environment, name, out):
    os.environ.update(environment)
    database._ROWS_AT_ONCE, inserts = 10, []

    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    @sqlalchemy.event.listens_for(sqlalchemy.Engine, "after_cursor_execute")
    def after_two_blocks(_connection, _cursor, statement, *_):
        inserts.extend([statement] * statement.startswith("INSERT INTO predictions"))
        return len(inserts) == 2 and die()

    if "://" not in out:
        sync = os.fsync
        os.fsync = lambda file: die() if os.path.exists(out) else sync(file)
    predict(tracking.open_store(), name, customers(), out)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["folder", "database"])
def test_a_kill_leaves_no_row_and_the_next_run_writes_each_once(store, own, tmp_path, kind):
    place = tmp_path / "scores"
    out = str(place) if kind == "folder" else f"sqlite:///{place}"
    environment = {"GBFLOW_HOME": os.environ["GBFLOW_HOME"]}
    process = multiprocessing.get_context("spawn").Process(target=_die_while_writing, args=(environment, own, out))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL and list_batches(store, own) == []
    if kind == "folder":
        assert pd.read_parquet(place).empty
    else:
        with pytest.raises(pd.errors.DatabaseError, match="no such table"):
            table_in(place)
    predict(store, own, customers(), out)
    assert len((pd.read_parquet if kind == "folder" else table_in)(place)) == 30
