"""The faults of real tables: each is named, and holds a run that has a champion."""

import numpy as np
import pandas as pd
import pytest

from gbcomponents.changes import Accepted, compare_with
from gbcomponents.promotion.gate import Candidate
from gbcomponents.splitting.segments import segmenters_of
from gbcomponents.validation import Validation
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import profile_table
from gbcomponents.validation.problems import find_misleading_columns
from gbcomponents.versioning.run_input import correct_input
from tests.gbcomponents.made_tables import plain_model, settings_of, table_of

SETTINGS = settings_of(id="key", training={"classifier": "logistic"}, segments=["region"])
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "key": np.arange(1500),
        "amount": RNG.lognormal(5, 0.5, 1500),
        "age": RNG.normal(size=1500),
        "visits": RNG.normal(size=1500),
        "region": RNG.choice(["north", "south", "islands"], 1500),
    }
)
TRUTH = np.digitize(2 * np.log(ROWS["amount"]) - 10 + ROWS["age"] + 0.7 * RNG.normal(size=1500), [-0.5, 1.5])
ROWS["label"] = np.array(["low", "mid", "high"])[np.where(RNG.random(1500) < 0.15, RNG.integers(3, size=1500), TRUTH)]
IS_NEW = ROWS.index >= 1000


def validated(table, previous=None):
    return Validation((), {}, {}, find_misleading_columns(table, SETTINGS.table, previous, ["leakage", "repeated_key"]))


def holds(frame, before=ROWS[~IS_NEW], has_champion=True):
    old, table = table_of(before, SETTINGS), table_of(frame, SETTINGS)
    load = (lambda: Candidate(plain_model(old, SETTINGS), np.empty(0, np.uint64))) if has_champion else None
    accepted = Accepted(profile_table(old, validated(old), 0.1), Ledger.of(old), np.empty(0, np.uint64), load)
    run_input, segmenters = correct_input(table), segmenters_of(table, SETTINGS.segments)
    drift = compare_with(accepted, run_input, Ledger.of(table), validated(table, old.schema), 0.1, segmenters, SETTINGS)
    return " ".join(drift.holds)


def in_new_rows(column, values, where=IS_NEW):
    return ROWS.assign(**{column: ROWS[column].mask(where, values)})


LEAK = ROWS.assign(status=np.array(["open", "late", "closed"])[TRUTH])
FAULTS = {
    "leak under noise": (LEAK, "'status' alone gives the target away"),
    "partial leak": (ROWS.assign(paid=TRUTH + 0.45 * RNG.normal(size=1500), late=(TRUTH == 1) * 1.0), "may leak"),
    "repeated key": (ROWS.assign(client_id=ROWS["label"].rank(method="first") // 3), "Add --group client_id"),
    "class gone": (ROWS[ROWS["label"] != "high"], "The class 'high' has vanished"),
    "rows gone": (ROWS[:150], "has 150 labelled rows, and the last accepted one had 1,000"),
    "unit": (in_new_rows("amount", ROWS["amount"] * 100), r"In the 500 new rows, 'amount' is about \d+ times as large"),
    "unit everywhere": (ROWS.assign(age=ROWS["age"] * 60), r"In the 1,500 rows, 'age' is about \d+ times"),
    "emptied": (in_new_rows("age", np.nan), "'age' is missing in 500 of the 500 new rows, and in none before"),
    "changed world": (
        in_new_rows("label", np.where(ROWS["visits"] > 0, "high", "low")),
        r"The world seems to have changed.* The champion is right on \d+\.\d% of these rows",
    ),
    "swapped": (
        in_new_rows("label", ROWS["label"].replace({"low": "high", "high": "low"})),
        "classes were swapped, or the world has changed",
    ),
    "shuffled": (in_new_rows("label", RNG.permutation(ROWS["label"].tolist())), "look spoilt"),
    "one region": (in_new_rows("label", "low", IS_NEW & (ROWS["region"] == "islands")), "'region' is 'islands'"),
}


@pytest.mark.parametrize(("frame", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_holds_the_run(frame, message):
    assert pd.Series([found := holds(frame)]).str.contains(message).all(), found


def test_a_sound_night_and_a_harmless_new_column_are_not_held():
    assert holds(ROWS.assign(height=RNG.normal(size=1500))) == ""


def test_a_leak_holds_neither_without_a_champion_nor_once_it_is_accepted():
    assert holds(LEAK, has_champion=False) == holds(LEAK, before=LEAK[~IS_NEW]) == ""


def test_a_leak_that_shows_only_in_empty_cells():
    frame = ROWS.assign(
        label=ROWS["label"] == "low",
        closed_on=pd.Timestamp("2025-01-01") + pd.to_timedelta(RNG.integers(99, size=1500), "D"),
    )
    frame.loc[TRUTH != 0, "closed_on"] = pd.NaT
    found = validated(table_of(frame, SETTINGS)).misleading["leakage"]
    assert list(found) == ["closed_on"] and "Whether 'closed_on' is empty" in found["closed_on"]


def test_numbers_that_grow_gradually_are_no_change_of_unit():
    steady = ROWS.assign(price=RNG.normal(100, 5, 1500))
    season = steady.assign(price=steady["price"] * np.r_[np.ones(1000), np.geomspace(1, 9, 500)])
    assert "unit" not in holds(season, steady[~IS_NEW])
    assert "unit" in holds(steady.assign(price=steady["price"] * np.where(IS_NEW, 3, 1)), steady[~IS_NEW])


def test_five_calm_days_are_no_change_of_unit_but_a_tenfold_wind_is():
    days = ROWS.assign(
        wind=np.r_[np.tile(np.linspace(5, 15, 10), 10).repeat(10), np.repeat([3.2, 3.6, 4, 4.4, 4.8], 100)]
    )
    assert "unit" not in holds(days, days[~IS_NEW])
    assert "unit" in holds(days.assign(wind=days["wind"] * np.where(IS_NEW, 10, 1)), days[~IS_NEW])
