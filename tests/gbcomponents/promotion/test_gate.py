import pandas as pd

from gbcomponents.promotion.gate import judge, training_hashes
from gbcomponents.tables.encoding import Encoder
from gbcomponents.training import train_model
from tests.gbcomponents.made_tables import blobs, settings_of, table_of

TEST = blobs(spread=2, seed=1)


def trained(frame, classifier="logistic"):
    table = table_of(frame)
    model = train_model(
        table, Encoder.fit(table.frame, table.schema), settings_of(training={"classifier": classifier}).training, 0, 1
    )
    return model, training_hashes(table)


def gate(new, champion=(None, None), **given):
    return judge(new[0], *champion, table_of(TEST), settings_of(gate=given).gate, new[1])


def test_the_first_model_needs_only_the_minimum_scores():
    assert gate(trained(blobs())).passed
    refused = gate(trained(blobs()), minimum={"g_mean": 0.99})
    assert not refused.passed
    assert "g_mean" in refused.reason


def test_a_regression_passes_only_within_the_tolerance():
    good, bad = trained(blobs()), trained(blobs((100, 3)))
    assert gate(good, bad).passed
    assert gate(good, good, tolerance=0).passed
    assert not gate(bad, good).passed
    assert gate(bad, good, tolerance=0.6).passed


def test_rows_that_either_model_learned_by_heart_are_left_out():
    by_heart = trained(pd.concat([blobs(spread=2), TEST[::2]], ignore_index=True), "dt")
    result = gate(trained(blobs(spread=2)), by_heart)
    assert result.passed
    assert result.reason.startswith("On 100 test rows")
    assert gate(by_heart, trained(blobs())).reason.startswith("On 100 test rows")


def test_the_champion_stays_when_the_two_cannot_be_compared():
    assert "every test row" in gate(trained(blobs()), trained(TEST)).reason
    needs_more = gate(trained(blobs()), trained(blobs().assign(height=blobs(seed=2)["a"])))
    assert not needs_more.passed
    assert "'height'" in needs_more.reason
