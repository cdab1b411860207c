import mlflow
import pandas as pd
import pytest

import gbcomponents as gb
from gbcomponents import tracking
from gbcomponents.versioning.kept_input import read_kept_input, write_input
from tests.gbcomponents.publishing import stored_file
from tests.gbflow.customers import customers

QUICK = {"id": "customer", "classifier": "rf", "guard": {"enabled": False}, "n_jobs": 1}


def publish(source, name, **settings):
    train, test = gb.split(gb.read(source, "outcome", **QUICK | settings))
    return gb.publish(gb.evaluate(gb.train(gb.sample(gb.granulate(gb.audit(train)))), test), name)


def copies(name):
    store = tracking.open_store()
    runs = store.client.search_runs([store.find_experiment(name)])
    return [path for run in runs if (path := stored_file(store, run.info.run_id, "input/table/rows.parquet")).exists()]


def test_the_source_must_be_as_it_was_but_its_review_file_may_grow(table, command, document):
    review = table.with_name("review.csv")
    review.write_text("key,decision\n00001,left\n00002,left\n00003,stayed\n")
    published = publish(table, table.stem, corrections=str(review))
    review.write_text("key,decision\n00004,left\n00005,stayed\n")
    assert document("reproduce", table.stem, 1)["matches"]

    table.rename(copy := table.with_name("copy.csv"))
    assert "keep_input" in command("reproduce", table.stem, 1, status=2).output
    customers(seed=1).to_csv(table, index=False)
    assert "is not the input of model 1" in command("reproduce", table.stem, 1, status=2).output

    run = tracking.open_store().client.get_run(published.run_id)
    assert len(pd.read_parquet(mlflow.data.get_source(run.inputs.dataset_inputs[0]).load())) > 0
    settings = stored_file(tracking.open_store(), published.run_id, "settings.json")
    settings.write_text(settings.read_text().replace('"seed": 0', '"seed": 1'))
    assert "do not match" in command("reproduce", table.stem, 1, copy, status=1).stdout


def test_a_kept_input_comes_back_with_its_votes_decisions_test_table_and_spelling(table, tmp_path):
    frame = customers().assign(zip=[f"{n % 50:04d}" for n in range(240)], note=["1.5", "n/k"] * 120, annotator="a")
    frame.loc[::20, "outcome"] = None
    pd.concat([frame, frame[:50].assign(annotator="b")]).to_csv(table, index=False)
    frame[1:20].assign(customer=lambda rows: "9" + rows["customer"]).to_csv(tmp_path / "test.csv", index=False)
    (tmp_path / "review.csv").write_text("key,decision\n00002,left\n00003,stayed\n")
    more = {"annotator": "annotator", "corrections": tmp_path / "review.csv", "test_data": tmp_path / "test.csv"}
    given = gb.read(table, "outcome", id="customer", **more).run_input
    write_input(tmp_path / "input", given)
    kept = read_kept_input(tmp_path / "input")
    pd.testing.assert_frame_equal(kept.table.own_rows, given.table.own_rows)
    pd.testing.assert_frame_equal(kept.table.votes, given.table.votes)
    assert (len(kept.test), kept.table.unlabelled_rows, len(kept.labels_before_review)) == (19, 12, 2)


@pytest.mark.slow
def test_a_kept_input_is_stored_once_and_outlives_the_model_that_brought_it(table, command, document):
    name, frame = table.stem, customers().assign(day=pd.date_range("2025-01-01", periods=240))
    frame.loc[::20, "outcome"] = None
    never = {"keep_input": True, "time": "day", "gate": {"minimum": {"accuracy": 1}}}
    for seed in (0, 1):
        publish(frame, name, seed=seed, **never)
    command("versions", "prune", name, "--keep", 1, "--yes")
    assert len(copies(name)) == 1
    found = document("reproduce", name, 2)
    assert (found["matches"], found["input"], found["rows"]) == (True, "stored", 228)

    (stored,) = copies(name)
    pd.read_parquet(stored).assign(fee=1.0).to_parquet(stored)
    assert "has changed" in command("reproduce", name, 2, status=1).output
    publish(frame[:200], name, **never)
    command("versions", "prune", name, "--keep", 1, "--yes")
    assert stored not in copies(name)
