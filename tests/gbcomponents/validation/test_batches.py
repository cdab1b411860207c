import numpy as np
import pandas as pd
import pytest

from gbcomponents.validation.batches import Ledger, judge_batch
from tests.gbcomponents.made_tables import settings_of, table_of

OLD, NEW = 1000, 200


def rows(count, first=0, centre=0.0, rule=lambda frame: frame["a"] + frame["b"]):
    rng = np.random.default_rng(first)
    frame = pd.DataFrame(rng.normal(size=(count, 3)), columns=["a", "b", "c"]).assign(c=lambda each: each["c"] + centre)
    label = np.where(rule(frame) + 0.5 * rng.normal(size=count) > 0, "yes", "no")
    return frame.assign(key=[f"k{first + n}" for n in range(count)], label=label)


def judged(*parts, held=None, key="key"):
    before, table = (table_of(pd.concat(each, ignore_index=True), settings_of(id=key)) for each in ([rows(OLD)], parts))
    held = np.empty(0, np.uint64) if held is None else held
    return judge_batch(table, Ledger.of(table), Ledger.of(before), held, lambda: None, seed=0, n_jobs=1)


def spoilt(change):
    batch = rows(NEW, OLD)
    return batch.assign(label=change(batch["label"].to_numpy()))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda labels: np.roll(labels, 1), "shifted by one row"),
        (lambda labels: np.random.default_rng(0).permutation(labels), "look spoilt"),
        (lambda labels: np.where(labels == "yes", "no", "yes"), "swapped"),
        (lambda labels: "no", "look spoilt"),
    ],
)
def test_a_spoilt_batch_is_held_and_its_rows_are_named(change, words):
    batch = judged(rows(OLD), spoilt(change))
    assert len(batch.held) == NEW
    assert words in batch.message and "rows 1,001 to 1,200; key 'k1000'" in batch.message


@pytest.mark.parametrize(
    "batch", [rows(NEW, OLD), rows(NEW, OLD, centre=6), rows(400, OLD, 6, lambda frame: 2 * (frame["c"] - 6))]
)
def test_sound_rows_pass_also_where_the_features_have_moved(batch):
    assert not judged(rows(OLD), batch).is_held


def test_later_sound_rows_do_not_dilute_a_held_batch():
    bad = spoilt(lambda labels: labels[::-1])
    again = judged(rows(OLD), bad, rows(900, 5000), held=judged(rows(OLD), bad).held)
    assert len(again.held) == NEW and "previously held" in again.message


def test_a_repaired_batch_is_judged_whole_and_passes():
    hard = rows(NEW, OLD)
    is_surprising = (hard["a"] + hard["b"] > 0) != (hard["label"] == "yes")
    is_left = is_surprising | ((hard["a"] + hard["b"]).abs() < 0.15)
    bad = hard.assign(label=hard["label"].where(is_left, hard["label"].map({"yes": "no", "no": "yes"})))
    held = judged(rows(OLD), bad).held
    assert is_left.sum() >= 30 and len(held) == NEW
    assert not judged(rows(OLD), hard, held=held).is_held


def test_old_rows_whose_labels_were_overwritten_are_held():
    old = rows(OLD)
    old.loc[:399, "label"] = old["label"][:400].to_numpy()[::-1]
    assert "relabelled rows" in judged(old).message and judged(old).is_held


def test_cells_that_age_ask_for_an_id():
    aged = rows(OLD).assign(c=lambda frame: frame["c"] + 1)
    assert not judged(aged).warnings
    assert "--id" in judged(aged, key=None).warnings[0]


@pytest.mark.parametrize("is_spoilt", [True, False])
def test_a_batch_of_customers_with_five_rows_each_is_judged_by_customers(is_spoilt):
    def visits(customers):
        repeated = customers.loc[customers.index.repeat(5)].assign(customer=lambda each: each["key"])
        noise = np.random.default_rng(1).normal(0, 0.05, (len(repeated), 3))
        repeated[["a", "b", "c"]] += noise
        return repeated.assign(key=repeated["key"] + "-" + (np.arange(len(repeated)) % 5).astype(str))

    settings, new = settings_of(id="key", split={"group": "customer"}), rows(70, OLD)
    new["label"] = np.random.default_rng(0).permutation(new["label"].tolist()) if is_spoilt else new["label"]
    old = visits(rows(250))
    before, table = (table_of(pd.concat(each, ignore_index=True), settings) for each in ([old], [old, visits(new)]))
    ledgers, nothing = (Ledger.of(table), Ledger.of(before)), np.empty(0, np.uint64)
    batch = judge_batch(table, *ledgers, nothing, lambda: None, seed=0, n_jobs=1, split=settings.split)
    assert ("look spoilt" in batch.message) == batch.is_held == is_spoilt
