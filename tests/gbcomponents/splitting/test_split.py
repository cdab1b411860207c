import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as runs
from hypothesis import strategies as st

from gbcomponents.errors import DataRejected, InputError
from gbcomponents.splitting import sides
from gbcomponents.splitting.sides import rows_to_score, split_table
from tests.gbcomponents.made_tables import blobs, settings_of, table_of


def split(frame, **given):
    settings = settings_of(**given)
    return split_table(table_of(frame, settings), settings.split, settings.seed)


def held_out(frame, **given):
    return set(split(frame, **given).test.frame["a"])


def test_a_row_keeps_its_side_when_the_table_grows_is_reordered_and_is_relabelled():
    frame = blobs((500, 500))
    before = held_out(frame)
    later = pd.concat([frame, blobs(seed=1)]).sample(frac=1, random_state=0).reset_index(drop=True)
    later.loc[::3, "label"] = "yes"
    assert held_out(later[["label", "b", "a"]]) & set(frame["a"]) == before
    assert 200 < len(before) < 300


def test_no_row_moves_when_a_constant_column_starts_to_vary():
    frame = blobs().assign(refund=0)
    later = pd.concat([frame, blobs(seed=1).assign(refund=5)], ignore_index=True)
    assert held_out(later) & set(frame["a"]) == held_out(frame)


def test_the_seed_and_the_size_are_honoured():
    frame = blobs((500, 500))
    assert len(held_out(frame) & held_out(frame, seed=1)) < 100
    assert held_out(frame) < held_out(frame, split={"test_size": 0.5})


def test_with_an_id_a_row_keeps_its_side_while_its_cells_change():
    frame = blobs().assign(key=range(200))
    aged = frame.assign(a=frame["a"] + 1)
    assert split(frame, id="key").test.keys.equals(split(aged, id="key").test.keys)
    assert "--group" in split(frame.assign(a=frame["a"].round(), b=frame["b"].round()), id="key").warnings[0]


def test_duplicates_share_a_side_whatever_their_labels():
    sides = split(pd.concat([blobs(), blobs().assign(label="no")], ignore_index=True))
    assert not set(sides.train.frame["a"]) & set(sides.test.frame["a"])


@runs(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3)), min_size=6, max_size=30), st.integers(0, 99))
def test_every_class_is_trained_on_and_some_row_is_tested(rows, seed):
    frame = pd.DataFrame(rows, columns=["a", "label"])
    sides = split(frame, seed=seed, read={"roles": {"a": "numeric"}})
    assert set(sides.train.labels) == set(frame["label"])
    assert len(sides.test.frame) > 0
    assert sorted([*sides.train.frame.index, *sides.test.frame.index]) == list(frame.index)


def test_a_class_of_one_row_is_trained_on_and_named_as_untested():
    sides = split(blobs((50, 50, 1)), split={"test_size": 0.9})
    assert "maybe" in set(sides.train.labels)
    assert any("'maybe'" in warning for warning in sides.warnings)


def test_one_row_a_class_cannot_be_split():
    with pytest.raises(DataRejected, match="test_data"):
        split(blobs((1, 1, 1)))


def test_a_group_stays_on_one_side():
    sides = split(blobs().assign(shop=np.arange(200) % 40), split={"group": "shop"})
    assert not set(sides.train.frame["shop"]) & set(sides.test.frame["shop"])


def test_the_latest_rows_are_held_out():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(200) % 20, unit="D")
    sides = split(blobs().assign(day=days), split={"time": "day"})
    assert sides.train.frame["day"].max() < sides.test.frame["day"].min()
    assert len(sides.test.frame) == 50


def test_a_time_column_of_words_is_refused():
    with pytest.raises(InputError, match="numbers or dates"):
        split(blobs().assign(day=["early", "late"] * 100), split={"time": "day"})


def test_a_test_table_leaves_all_rows_for_training_and_overlap_is_reported():
    train, test = table_of(blobs()), table_of(pd.concat([blobs().head(7), blobs(seed=1)], ignore_index=True))
    sides = split_table(train, settings_of().split, 0, test)
    assert len(sides.train.frame) == 200
    assert sides.warnings[0].startswith("7 of the test rows")


def test_of_very_many_test_rows_whole_groups_and_the_checked_rows_are_scored(monkeypatch):
    settings = settings_of(split={"group": "shop"})
    test = table_of(blobs((500, 500)).assign(shop=np.arange(1000) // 5), settings)
    assert rows_to_score(test, settings.split, 0, pd.Index([])) is test

    monkeypatch.setattr(sides, "MOST_SCORED_ROWS", 300)
    scored = rows_to_score(test, settings.split, 0, pd.Index([])).load().frame
    assert 220 < len(scored) < 380 and set(scored["shop"].value_counts()) == {5}
    checked = test.frame.index.difference(scored.index)[:3]
    assert set(rows_to_score(test, settings.split, 0, checked).labels.index) == {*scored.index, *checked}
