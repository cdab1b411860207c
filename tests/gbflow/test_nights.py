"""Night after night, through the real flow."""

import shlex

import numpy as np
import pandas as pd
import pytest

from gbflow import load_version
from tests.gbflow.customers import customers

FLAGS = ["--target", "outcome", "--id", "customer", "--classifier", "logistic"]


@pytest.mark.slow
def test_ageing_rows_keep_their_side_and_a_spoilt_batch_is_held_until_accepted(table, command, document):
    def night(frame, days):
        frame.assign(months=frame["months"] + days / 30).to_csv(table, index=False)
        return document("run", table, *FLAGS)

    def tested(version):
        command("versions", "export", table.stem, version, "--part", "fates", "--out", table.with_name("fates.csv"))
        return set(pd.read_csv(table.with_name("fates.csv")).query("fate == 'test' and key <= 600")["key"])

    sound = pd.concat([customers(600), customers(120, seed=1, first_key=601)])
    batch = customers(140, seed=2, first_key=721)
    spoilt = pd.concat([sound, batch.assign(outcome=np.roll(batch["outcome"], 1))])
    night(sound[:600], 0)
    second = night(sound, 1)
    assert (second["promoted"], second["drifted"]) == (True, False) and tested(1) == tested(2)

    night(spoilt, 2)
    held = night(pd.concat([spoilt, customers(300, seed=3, first_key=861)]), 3)
    assert (held["held"], held["drifted"], held["promoted"]) == (True, True, False)
    assert "140 previously held rows (rows 721 to 860" in held["gate_reason"]
    command(*shlex.split(held["gate_reason"].rpartition("gbflow ")[2]))
    assert not night(pd.concat([spoilt, customers(300, seed=3, first_key=861)]), 4)["held"]


@pytest.mark.slow
def test_split_by_time_ships_a_model_that_knows_the_newest_rows(table, document):
    frame = customers(500).assign(day=np.arange(500) // 5)
    frame.loc[440:, ["plan", "outcome"]] = ["trial", "paused"]
    frame.loc[:2, ["plan", "outcome"]] = ["yearly", "paused"]
    frame.to_csv(table, index=False)
    flags = [*FLAGS, "--time", "day", "--role", "day=ignored", "--set", "split.label_delay=0"]  # the labels are final
    result = document("run", table, *flags)
    assert result["refitted"] and result["metrics"]["accuracy"] < 0.6
    document("predict", table.stem, table, "--out", table.with_name("answers.csv"))
    assert (pd.read_csv(table.with_name("answers.csv"))["prediction"][440:] == "paused").mean() > 0.9
    assert load_version(table.stem, weighted=True).index.max() == 499
    assert document("run", table, *flags, "--force")["promoted"]


def test_a_new_class_is_named_with_its_rows(table, document):
    document("run", table, *FLAGS)
    pd.concat([customers(), customers(60, seed=1, first_key=241).assign(outcome="paused")]).to_csv(table, index=False)
    result = document("run", table, *FLAGS)
    assert "New classes: 'paused' (60 rows)." in result["warnings"] and not result["held"]
    assert not any("expect_" in warning for warning in result["warnings"])


def test_the_weighted_rows_are_the_users_own_with_corrected_labels(table, document):
    result, out = document("run", table, *FLAGS), table.with_name("weighted.csv")
    document("versions", "export", table.stem, "--part", "weighted", "--out", out)
    rows, truth = load_version(table.stem, weighted=True), customers(wrong=0)["outcome"]
    assert list(rows)[-4:] == ["weight", "corrected_label", "belief_left", "belief_stayed"]
    assert (rows["outcome"] == customers()["outcome"][rows.index]).all()
    assert (rows["corrected_label"] == truth[rows.index]).mean() > (rows["outcome"] == truth[rows.index]).mean()
    assert rows["weight"].sum() == pytest.approx(result["metrics"]["input_rows"], rel=0.1)
    assert len(pd.read_csv(out)) == len(rows)
